"""fio writing beside a daemon that is idle, and beside one that makes its first pass over trees.

The machine's speed drifts by more than the effect. So fio writes without a break, while the daemon
is stopped and continued in short periods, and each pair of periods gives one comparison. Their
order is random: a fixed one could fall into step with the disk's own stalls.
"""

import contextlib
import itertools
import math
import os
import random
import signal
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from ..daemon import Daemon
from ..plan import Plan, load
from ..process import background, seconds_until
from ..results import Case, Results
from ..tables import print_cases
from ..volume import MIB, Image, Volume, blank_image, copy_of, mounted

IDLE, WORKING = "idle", "working"
PERIOD_SECONDS = 0.2
PAIRS_PER_STATUS = 5
MARGIN_POINTS = 5
TRIALS_PER_RUN = 2  # at most: they end when the margin is reached
DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
JOBS = {
    # Like a running machine's disk. The daemon hears nothing of these writes.
    "one open file": "--rw=randwrite --bs=64k --direct=1 --ioengine=libaio --iodepth=16",
    # The daemon hashes each file a second after it is closed, whatever the window.
    "closed files": "--rw=write --bs=1M --nrfiles=64 --openfiles=1 --create_on_open=1"
    " --file_service_type=sequential --fsync_on_close=1",
}

Pair = tuple[float, float]  # bytes a second, beside the daemon and alone


def written(fio: subprocess.Popen[bytes]) -> int:
    lines = Path(f"/proc/{fio.pid}/io").read_text().splitlines()
    return int(dict(line.split(": ") for line in lines)["write_bytes"])


def speed(fio: subprocess.Popen[bytes], daemon: subprocess.Popen[bytes], runs: bool) -> float:
    os.killpg(daemon.pid, signal.SIGCONT if runs else signal.SIGSTOP)
    start, before = time.monotonic(), written(fio)
    time.sleep(PERIOD_SECONDS)
    return (written(fio) - before) / (time.monotonic() - start)


def measure_pair(fio: subprocess.Popen[bytes], daemon: subprocess.Popen[bytes]) -> Pair:
    speeds = {runs: speed(fio, daemon, runs) for runs in random.sample((True, False), 2)}
    return speeds[True], speeds[False]


@contextlib.contextmanager
def writing(plan: Plan, volume: Volume, job: str) -> Iterator[subprocess.Popen[bytes]]:
    """Yields once fio has written its files for the first time."""
    words = ["--name=write", f"--directory={volume.data}", f"--size={plan.fio_mib}M", "--thread"]
    words += ["--time_based", "--runtime=1h", "--refill_buffers"]
    with background("fio", *words, *JOBS[job].split(), stderr=subprocess.DEVNULL) as fio:
        seconds_until(lambda: fio.poll() is not None or written(fio) >= plan.fio_mib * MIB)
        yield fio


def has_started(daemon: Daemon) -> bool:
    """Whether its first pass has created the state, and ended: only then is a scan scheduled."""
    status = daemon.status()
    return status["uuid"] is not None and status["next_scan"] is not None


def measure_pairs(plan: Plan, volume: Volume, job: str, state: str) -> Iterator[Pair]:
    """An idle daemon is measured once it has created its state. A working one is measured until its
    pass ends, and is not allowed to give way."""
    closed = f"window = {DAYS[(time.localtime().tm_wday + 3) % 7]}"
    daemon = Daemon(volume, closed if state == IDLE else "max-io-pressure = none")
    with writing(plan, volume, job) as fio, daemon.running() as process:
        seconds_until((volume.work / "control").exists)
        seconds_until(lambda: state == WORKING or has_started(daemon), 0.2)
        for _ in range(math.ceil(plan.fio_seconds / (2 * PERIOD_SECONDS * PAIRS_PER_STATUS))):
            try:
                pairs = [measure_pair(fio, process) for _ in range(PAIRS_PER_STATUS)]
            finally:
                os.killpg(process.pid, signal.SIGCONT)
            yield from pairs
            status = daemon.status()
            if status["state"] == "failed" or fio.poll() is not None:
                raise ChildProcessError("fio or the daemon failed")
            if state == WORKING and status["last_pass"]:
                break


def summarize(pairs: list[Pair]) -> dict[str, float]:
    """The margin is half the width of the ratio's 95% confidence interval."""
    beside, alone = (statistics.mean(side) for side in zip(*pairs))
    ratio = beside / alone
    spread = statistics.stdev(first - ratio * second for first, second in pairs) / alone
    return {
        "alone_mib_per_s": round(alone / MIB),
        "percent": round(100 * ratio, 1),
        "margin_points": round(196 * spread / math.sqrt(len(pairs)), 1),
        "pairs": len(pairs),
    }


def measure_until_precise(plan: Plan, fs: str, trees: Image, job: str, state: str) -> list[Pair]:
    pairs: list[Pair] = []
    for _ in range(plan.runs * TRIALS_PER_RUN):
        with copy_of(trees) if state == WORKING else blank_image(fs) as image:
            with mounted(image) as volume:
                pairs += measure_pairs(plan, volume, job, state)
        if summarize(pairs)["margin_points"] <= MARGIN_POINTS:
            break
    return pairs


def collect(plan: Plan, results: Results) -> None:
    for fs in plan.fs:
        with load(plan.corpus, "trees").image(fs) as trees:
            for job, state in itertools.product(JOBS, (IDLE, WORKING)):
                pairs = measure_until_precise(plan, fs, trees, job, state)
                results.add(Case("fio", job, fs, state), summarize(pairs))


def show(results: Results) -> None:
    columns = ["alone_mib_per_s", "percent", "margin_points", "pairs"]
    print_cases("Writing beside the daemon", results.section("fio"), "Daemon", columns)
