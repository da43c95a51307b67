"""The index of 1 TiB of blocks. index_scale measures itself, and prints an object of numbers."""

import json

from ..contenders import HANG_SECONDS
from ..measure import Figures
from ..plan import Plan
from ..process import BUILD, background
from ..results import Case, Results
from ..tables import print_figures
from ..volume import GIB, Volume, fresh_volume


def measure(volume: Volume) -> Figures:
    # Started straight from here, it would inherit this process's ru_maxrss.
    words = ["timeout", str(HANG_SECONDS), str(BUILD / "tests/bench/index_scale"), str(volume.data)]
    report = volume.work / "report"
    with report.open("wb") as output, background(*words, stdout=output.fileno()) as process:
        if process.wait():
            raise ChildProcessError(f"index_scale ended with exit status {process.returncode}")
    return dict(json.loads(report.read_text()))


def collect(plan: Plan, results: Results) -> None:
    for _ in range(plan.runs):
        with fresh_volume("xfs", 24 * GIB) as volume:
            results.add(Case("index", "", "xfs", ""), measure(volume))


def show(results: Results) -> None:
    print_figures("The index of 1 TiB", results.section("index"))
