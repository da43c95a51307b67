"""The first pass over each workload, beside the peers and beside merely reading it."""

import contextlib
from collections.abc import Sequence

from ..contenders import OURS, Contender, Role, ours, peers, readers
from ..measure import measure, time_command
from ..plan import Plan
from ..results import Case, Results
from ..tables import print_cases
from ..volume import copy_of, mounted
from ..workload import Workload

COLUMNS = ["reclaimable_mib", "freed_mib", "seconds", "cpu_seconds", "peak_rss_mib"]
COLUMNS += ["read_mib", "written_mib", "state_mib"]


def is_left_out(plan: Plan, contender: Contender) -> bool:
    group = {Role.PEER: "peers", Role.READER: "readers"}.get(contender.role)
    return group in plan.without or contender.name.removeprefix(f"{OURS} ") in plan.without


def compare(
    plan: Plan,
    results: Results,
    section: str,
    workload: Workload,
    fs: str,
    everyone: Sequence[Contender],
    *options: str,
) -> None:
    contenders = [contender for contender in everyone if not is_left_out(plan, contender)]
    stopped = set()  # one run up to the time limit says enough
    with workload.image(fs, *options) as original, contextlib.ExitStack() as stack:
        # The readers get a copy too, as the host may lay that out better than the original.
        has_readers = any(contender.role is Role.READER for contender in contenders)
        for_readers = stack.enter_context(copy_of(original)) if has_readers else original
        for contender in plan.interleave(contenders):
            if contender in stopped:
                continue
            if contender.role is Role.READER:
                with mounted(for_readers, "ro") as volume:
                    figures = time_command(volume, contender, volume.data)
            else:
                with copy_of(original) as image, mounted(image, *options) as volume:
                    figures = measure(volume, contender, workload)
            results.add(Case(section, workload.name, fs, contender.name), figures)
            if figures["stopped"]:
                stopped.add(contender)


def collect(plan: Plan, results: Results) -> None:
    for workload in plan.chosen():
        contenders = ours(plan.options) + [Contender(*extra) for extra in plan.command]
        contenders += peers(workload.name, plan.limit) + readers(workload.name)
        for fs in plan.fs:
            compare(plan, results, "race", workload, fs, contenders)


def show(results: Results) -> None:
    print_cases("The first pass", results.section("race"), "Command", COLUMNS)
