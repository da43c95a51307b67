"""What was asked for, and the workloads that it needs."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from .process import SCRIPTS, run
from .workload import Workload

Item = TypeVar("Item")
REFERENCE_WORKLOADS = ["unique", "vms", "qcow2", "copies", "third", "trees"]


@functools.cache
def load(corpus: Path, name: str) -> Workload:
    if not (corpus / name).is_dir():
        run(SCRIPTS / "make-corpus", corpus, name)
    return Workload(corpus / name)


@dataclass(frozen=True)
class Plan:
    corpus: Path
    workloads: list[str]
    fs: list[str]
    runs: int
    options: str
    without: list[str]
    command: list[tuple[str, str]]
    limit: float
    fio_seconds: int
    fio_mib: int
    rounds: int
    days: int
    snapshots: int

    def chosen(self, *among: str) -> list[Workload]:
        """The workloads that were asked for, or the named ones of them. Builds absent ones."""
        return [load(self.corpus, name) for name in self.workloads if not among or name in among]

    def interleave(self, items: Sequence[Item]) -> Iterator[Item]:
        """Each item once in every round. A round starts one further on, so none is always first."""
        for first in range(self.runs):
            for step in range(len(items)):
                yield items[(first + step) % len(items)]
