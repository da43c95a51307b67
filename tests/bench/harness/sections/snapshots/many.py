"""Passes over trees with many read-only snapshots, which are all older than the first pass.

One small file changes between two snapshots. The peak is also that of the first two passes.
"""

import random
from collections.abc import Iterator

from ... import subvolumes
from ...measure import Figures
from ...plan import Plan
from ...results import Case, Results
from ...tables import print_cases
from ...volume import Volume, copy_of, mounted
from .common import CACHES, FS, timed_pass, workloads, worst_status

SECTION = "snapshots-many"
NONE, OUTSIDE, INSIDE = "none", "outside the paths", "inside the paths"
FOLDERS = {NONE: "", OUTSIDE: "snapshots", INSIDE: "data/.snapshots"}
CHANGED_BYTES = 16384


def take_snapshots(volume: Volume, place: str, count: int) -> None:
    subvolumes.create(folder := volume.root / place)
    dice = random.Random(0)
    for number in range(count):
        (volume.data / "changing").write_bytes(dice.randbytes(CHANGED_BYTES))
        subvolumes.snapshot(volume.data, folder / f"{number}/snapshot")


def unchanged_passes(plan: Plan, volume: Volume) -> Iterator[tuple[str, Figures]]:
    first, second = timed_pass(plan, volume), timed_pass(plan, volume)
    for cache in CACHES * plan.runs:
        figures = timed_pass(plan, volume, cache)
        yield cache, figures | {
            "first_seconds": first["seconds"],
            "peak_rss_mib": max(each["peak_rss_mib"] for each in (first, second, figures)),
            "status": worst_status([first, second, figures]),
        }


def collect(plan: Plan, results: Results) -> None:
    for workload in workloads(plan, "trees"):
        title = f"{workload.name}, {plan.snapshots:,} snapshots"
        with workload.image(FS, is_subvolume=True) as original:
            for name, place in FOLDERS.items():
                with copy_of(original) as image, mounted(image) as volume:
                    if place:
                        take_snapshots(volume, place, plan.snapshots)
                    for cache, figures in unchanged_passes(plan, volume):
                        results.add(Case(SECTION, f"{title}, {cache}", FS, name), figures)


def show(results: Results) -> None:
    columns = ["seconds", "cpu_seconds", "read_mib", "first_seconds", "peak_rss_mib"]
    print_cases("An unchanged pass", results.section(SECTION), "Snapshots", columns)
