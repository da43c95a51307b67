"""What the daemon is like to live beside. `neighbours` without arguments explains the figures."""

from collections.abc import Mapping

from ..measure import Figures
from ..neighbours import measure_all
from ..plan import Plan
from ..results import Case, Results
from ..tables import print_figures


def flatten(nested: Mapping[str, object], prefix: str = "") -> Figures:
    figures: Figures = {}
    for key, value in nested.items():
        if isinstance(value, dict):
            figures |= flatten(value, f"{prefix}{key}.")
        elif isinstance(value, (int, float)):
            figures[prefix + key] = value
    return figures


def collect(plan: Plan, results: Results) -> None:
    for fs in plan.interleave(plan.fs):
        results.add(Case("neighbours", "", fs, ""), flatten(measure_all(fs)))


def show(results: Results) -> None:
    print_figures("Living beside the daemon", results.section("neighbours"))
