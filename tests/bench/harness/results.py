"""Every run so far. The tables and the targets are made from these alone."""

import statistics
import sys
from dataclasses import dataclass, field
from typing import NamedTuple

from .measure import Figures, has_failed


class Case(NamedTuple):
    section: str
    workload: str
    fs: str
    name: str

    def __str__(self) -> str:
        return ", ".join(filter(None, self))


@dataclass
class Series:
    """The runs of one case."""

    runs: list[Figures] = field(default_factory=list)

    def values(self, key: str) -> list[float]:
        return [run[key] for run in self.runs if key in run]

    def median(self, key: str) -> float:
        return statistics.median(self.values(key))

    def highest(self, key: str) -> float:
        return max(self.values(key), default=0)

    def problem(self) -> str:
        if self.highest("files_changed"):
            return "CHANGED FILES"
        if any(self.values("status")):
            return "FAILED"
        return "stopped" if self.highest("stopped") else ""


class Results:
    def __init__(self) -> None:
        self.series: dict[Case, Series] = {}
        self.failures: list[str] = []

    def add(self, case: Case, figures: Figures) -> None:
        series = self.series.setdefault(case, Series())
        series.runs.append(figures)
        seconds = f": {figures['seconds']:.2f} s" if "seconds" in figures else ""
        print(f"  {case}, run {len(series.runs)}{seconds}", file=sys.stderr)
        if has_failed(figures):
            changed = figures.get("files_changed", 0)
            self.fail(f"{case}: exit status {figures['status']}, files changed: {changed}")

    def fail(self, message: str) -> None:
        self.failures.append(message)
        print(f"  FAILED: {message}", file=sys.stderr)

    def section(self, name: str) -> dict[Case, Series]:
        return {case: series for case, series in self.series.items() if case.section == name}

    def sound(self, case: Case) -> Series | None:
        """Its runs, if there are any and all of them came to a good end."""
        series = self.series.get(case)
        return series if series and not series.problem() else None

    def raw(self) -> list[dict[str, object]]:
        return [
            {**case._asdict(), "run": number, **figures}
            for case, series in self.series.items()
            for number, figures in enumerate(series.runs, 1)
        ]
