"""fio writing on a fresh volume: alone, and beside a daemon whose window is closed."""

import contextlib
import json
import time
from collections.abc import Iterator

from ..daemon import Daemon
from ..plan import Plan
from ..process import run, seconds_until
from ..results import Case, Results
from ..tables import print_cases
from ..volume import MIB, Volume, fresh_volume

DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
JOBS = {
    # Like a running machine's disk. The daemon hears nothing of these writes.
    "one open file": "--rw=randwrite --bs=64k --direct=1 --ioengine=libaio --iodepth=16",
    # The daemon hashes each file a second after it is closed, whatever the window.
    "closed files": "--rw=write --bs=1M --nrfiles=64 --openfiles=1 --create_on_open=1"
    " --file_service_type=sequential --fsync_on_close=1",
}


@contextlib.contextmanager
def daemon_outside_window(volume: Volume) -> Iterator[None]:
    daemon = Daemon(volume, f"window = {DAYS[(time.localtime().tm_wday + 3) % 7]}")
    with daemon.running() as process:
        seconds_until(
            lambda: process.poll() is not None or daemon.status()["state"] == "outside_window"
        )
        yield
        if process.poll() is not None or daemon.status()["state"] == "failed":
            raise ChildProcessError("the daemon failed beside fio")


def throughput(plan: Plan, volume: Volume, job: str) -> float:
    words = ["--name=write", f"--directory={volume.data}", f"--size={plan.fio_mib}M", "--thread"]
    words += ["--time_based", f"--runtime={plan.fio_seconds}", "--end_fsync=1", "--refill_buffers"]
    report = json.loads(run("fio", "--output-format=json", *words, *JOBS[job].split()))
    return round(float(report["jobs"][0]["write"]["bw_bytes"]) / MIB, 1)


def collect(plan: Plan, results: Results) -> None:
    for job in JOBS:
        for fs in plan.fs:
            for name in plan.interleave(["alone", "beside"]):
                with fresh_volume(fs) as volume, contextlib.ExitStack() as stack:
                    if name == "beside":
                        stack.enter_context(daemon_outside_window(volume))
                    speed = throughput(plan, volume, job)
                results.add(Case("fio", job, fs, name), {"mib_per_s": speed})


def show(results: Results) -> None:
    print_cases("Writing beside the daemon", results.section("fio"), "fio", ["mib_per_s"])
