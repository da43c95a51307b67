"""What `dedupctl estimate` predicts, beside what the pass then frees. One trial each."""

import contextlib
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ..contenders import OURS, dedupctl, estimator
from ..measure import Figures, measure, time_and_report
from ..plan import Plan
from ..results import Case, Results
from ..tables import print_cases
from ..volume import MIB, SCRATCH, ZSTD, mounted
from ..workload import Workload

BLOCK = 4096
SHUFFLED_MIB = 320


@contextlib.contextmanager
def shuffled_copy() -> Iterator[Workload]:
    """A file, and its blocks in random order. That reaches btrfs's cap on references."""
    with tempfile.TemporaryDirectory(prefix="dedupd-bench.", dir=SCRATCH) as work:
        folder, dice = Path(work) / "shuffled", random.Random(0)
        folder.mkdir()
        blocks = [dice.randbytes(BLOCK) for _ in range(SHUFFLED_MIB * MIB // BLOCK)]
        for name in "original", "shuffled":
            (folder / name).write_bytes(b"".join(blocks))
            dice.shuffle(blocks)
        yield Workload(folder)


def predict_and_run(plan: Plan, workload: Workload, fs: str, *options: str) -> Figures:
    with workload.image(fs, *options) as image, mounted(image, *options) as volume:
        estimate, report = time_and_report(volume, estimator(plan.options))
        volume.chill()
        figures = measure(volume, dedupctl(OURS, plan.options), workload)
    return figures | {
        "estimated_mib": report.get("bytes_reclaimable", 0) / MIB,
        "peak_rss_mib": max(estimate["peak_rss_mib"], figures["peak_rss_mib"]),
        "status": estimate["status"] or figures["status"],
    }


def collect(plan: Plan, results: Results) -> None:
    def add(workload: Workload, fs: str, *options: str) -> None:
        case = Case("estimate", " ".join([workload.name, *options]), fs, OURS)
        results.add(case, predict_and_run(plan, workload, fs, *options))

    for workload in plan.chosen("vms", "trees"):
        for fs in plan.fs:
            add(workload, fs)
        if "btrfs" in plan.fs:
            add(workload, "btrfs", ZSTD)
    if "btrfs" in plan.fs:
        with shuffled_copy() as workload:
            add(workload, "btrfs")


def show(results: Results) -> None:
    columns = ["estimated_mib", "freed_mib", "peak_rss_mib"]
    print_cases("Estimate against the pass", results.section("estimate"), "Command", columns)
