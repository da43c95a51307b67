"""Reading each disk image from start to end with a cold cache, before a pass and after."""

from ..contenders import CAT, OURS, dedupctl
from ..files import count_extents
from ..measure import measure, time_command
from ..plan import Plan
from ..results import Case, Results
from ..tables import print_cases
from ..volume import copy_of, mounted
from ..workload import Workload


def compare(plan: Plan, results: Results, workload: Workload, fs: str) -> None:
    with workload.image(fs) as original, copy_of(original) as before, copy_of(original) as after:
        with mounted(after) as volume:
            figures = measure(volume, dedupctl(OURS, plan.options), workload)
        results.add(Case("reading-pass", workload.name, fs, OURS), figures)
        for file in sorted(path.name for path in workload.source.iterdir() if path.is_file()):
            for name, image in plan.interleave([("before", before), ("after", after)]):
                with mounted(image, "ro") as volume:
                    figures = time_command(volume, CAT, volume.data / file)
                    figures["extents"] = count_extents(volume.data / file)
                results.add(Case("reading", file, fs, name), figures)


def collect(plan: Plan, results: Results) -> None:
    for workload in plan.chosen("vms"):
        for fs in plan.fs:
            compare(plan, results, workload, fs)


def show(results: Results) -> None:
    columns = ["seconds", "read_mib", "extents"]
    print_cases("Reading an image", results.section("reading"), "When", columns)
