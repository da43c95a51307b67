"""Saving against fragments, for each min-run."""

from ..contenders import CAT, dedupctl
from ..files import count_extents, regular_files
from ..measure import Figures, measure, time_command
from ..plan import Plan
from ..results import Case, Results
from ..tables import print_cases
from ..volume import Image, copy_of, mounted
from ..workload import Workload

UNTOUCHED = "no pass"
SIZES = ["4K", "8K", "16K", "32K", "64K", "128K"]


def point(plan: Plan, workload: Workload, original: Image, size: str) -> Figures:
    figures: Figures = {}
    with copy_of(original) as image:
        if size != UNTOUCHED:
            with mounted(image) as volume:
                contender = dedupctl(size, f"{plan.options} --min-run {size}")
                figures = measure(volume, contender, workload)
        with mounted(image, "ro") as volume:
            reading = time_command(volume, CAT, volume.data)
            extents = sum(map(count_extents, regular_files(volume.data)))
    status = figures.get("status") or reading["status"]
    return figures | {"status": status, "read_seconds": reading["seconds"], "extents": extents}


def collect(plan: Plan, results: Results) -> None:
    for workload in plan.chosen("vms"):
        for fs in plan.fs:
            with workload.image(fs) as original:
                for size in plan.interleave([UNTOUCHED, *SIZES]):
                    case = Case("min-run", workload.name, fs, size)
                    results.add(case, point(plan, workload, original, size))


def show(results: Results) -> None:
    columns = ["freed_mib", "extents", "seconds", "read_seconds"]
    print_cases("Saving against fragments", results.section("min-run"), "min-run", columns)
