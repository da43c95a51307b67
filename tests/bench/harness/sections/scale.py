"""Ten sets of a workload against one. Two images exist at a time: 50 GiB for the reference ones."""

from ..contenders import ours
from ..plan import Plan
from ..results import Results
from ..tables import print_cases
from ..workload import Workload
from .race import COLUMNS, compare


def collect(plan: Plan, results: Results) -> None:
    for base in plan.chosen("vms", "trees"):
        sizes = [Workload(base.source, sets) for sets in (1, 10)]
        for fs in plan.fs:
            for workload in sizes:
                compare(plan, results, "scale", workload, fs, ours(plan.options))


def show(results: Results) -> None:
    print_cases("Ten times the data", results.section("scale"), "Command", COLUMNS)
