"""A first pass and an estimate beside plain reading, where few data are duplicates.

It is measured on the machine's own disk, and on a slow one, which shows what most users wait for.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager

from ..contenders import OURS, READERS, Contender, Role, dedupctl, estimator
from ..files import changed_files
from ..measure import time_command
from ..plan import Plan, load
from ..results import Case, Results
from ..slow_disk import mounted_slowly
from ..tables import print_cases
from ..volume import MIB, Volume, blank_image, copy_of, mounted
from ..workload import Workload

FAST, SLOW, LIMITS = "fast-disk", "slow-disk", "slow-disk-limits"
ESTIMATE = "estimate"
MOUNTERS: dict[str, Callable[..., AbstractContextManager[Volume]]] = {
    FAST: mounted,
    SLOW: mounted_slowly,
}
SECTION_READERS = {FAST: list(READERS), SLOW: ["cat", "dd direct"]}

# The filesystem's own threads do the first, and the second needs an operation for each block.
WRITEBACK, SCATTERED = "writeback of 300 MiB", "300 scattered reads"
PROBES = {
    WRITEBACK: "dd if=/dev/zero of={}/file bs=1M count=300 status=none",
    SCATTERED: "fio --name=read --filename={}/file --rw=randread --bs=4k --direct=1"
    " --number_ios=300 --ioengine=libaio --iodepth=16",
}


def check_limits(results: Results, fs: str) -> None:
    with blank_image(fs) as image, mounted_slowly(image) as volume:
        for name, command in PROBES.items():
            figures = time_command(volume, Contender(name, command), volume.data)
            figures["per_second"] = 300 / figures["seconds"]
            results.add(Case(LIMITS, "", fs, name), figures)


def compare(
    plan: Plan, results: Results, section: str, workload: Workload, fs: str, ours: Contender
) -> None:
    readers = [Contender(name, READERS[name], Role.READER) for name in SECTION_READERS[section]]
    with workload.image(fs) as original:
        for contender in plan.interleave([ours, *readers]):
            with copy_of(original) as image:
                with mounted(image) as volume:
                    used = volume.used()
                with MOUNTERS[section](image) as volume:
                    figures = workload.facts() | time_command(volume, contender, volume.data)
                if contender.name == OURS:
                    with mounted(image) as volume:
                        figures["freed_mib"] = round((used - volume.used()) / MIB, 1)
                        figures["files_changed"] = changed_files(volume.data, workload.fingerprint)
            results.add(Case(section, workload.name, fs, contender.name), figures)


def collect_fast(plan: Plan, results: Results) -> None:
    for workload in plan.chosen("vms") if "btrfs" in plan.fs else []:
        compare(plan, results, FAST, workload, "btrfs", estimator(plan.options))


def collect_slow(plan: Plan, results: Results) -> None:
    run = dedupctl(OURS, plan.options)
    for fs in plan.fs:
        check_limits(results, fs)
        for workload in plan.chosen("unique"):
            compare(plan, results, SLOW, workload, fs, run)
            if fs == "btrfs":
                compare(plan, results, SLOW, load(plan.corpus, "tenth"), fs, run)
        for workload in plan.chosen("vms") if fs == "btrfs" else []:
            compare(plan, results, SLOW, workload, fs, estimator(plan.options))


COLUMNS = ["freed_mib", "seconds", "cpu_seconds", "peak_rss_mib", "read_mib", "written_mib"]


def show_fast(results: Results) -> None:
    print_cases("An estimate beside reading", results.section(FAST), "Command", COLUMNS)


def show_slow(results: Results) -> None:
    print_cases("The slow disk's limits", results.section(LIMITS), "Probe", ["seconds"])
    print_cases("On the slow disk", results.section(SLOW), "Command", COLUMNS)
