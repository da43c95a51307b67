"""The pass after a new read-only snapshot of trees inside the paths, beside an unchanged pass."""

import itertools

from ... import subvolumes
from ...files import state_bytes
from ...measure import Figures
from ...plan import Plan
from ...results import Case, Results
from ...tables import print_cases
from ...volume import MIB, Volume, mounted
from .common import CACHES, FS, timed_pass, workloads, worst_status

SECTION = "snapshots-new"
NEW, UNCHANGED = "a new snapshot", "nothing"


def one_pass(plan: Plan, volume: Volume, cache: str) -> Figures:
    before = state_bytes(volume.state)
    figures = timed_pass(plan, volume, cache)
    return figures | {"state_growth_mib": (state_bytes(volume.state) - before) / MIB}


def collect(plan: Plan, results: Results) -> None:
    for workload in workloads(plan, "trees"):
        with workload.image(FS, is_subvolume=True) as image, mounted(image) as volume:
            subvolumes.create(folder := volume.data / ".snapshots")  # as snapper has it
            if status := worst_status([timed_pass(plan, volume) for _ in range(2)]):
                results.fail(f"{SECTION}: exit status {status} before the first snapshot")
            for name, run, cache in itertools.product([UNCHANGED, NEW], range(plan.runs), CACHES):
                if name == NEW:
                    subvolumes.snapshot(volume.data, folder / f"{cache}{run}/snapshot")
                case = Case(SECTION, f"{workload.name}, {cache}", FS, name)
                results.add(case, one_pass(plan, volume, cache))


def show(results: Results) -> None:
    columns = ["seconds", "cpu_seconds", "read_mib", "state_growth_mib", "peak_rss_mib"]
    print_cases("A new snapshot", results.section(SECTION), "Pass after", columns)
