"""What the daemon is like to live beside. The program of the same name explains the figures."""

import contextlib
import fcntl
import os
import random
import struct
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

from .daemon import Daemon
from .process import BUILD, background, run, seconds_until
from .volume import MIB, Volume, fresh_volume

NO_BACKING_OFF = "max-io-pressure = none"
BLOCK = 4096
LARGE_MIB = 512
CGROUP_MIB = 256
FS_IOC_FIEMAP = 0xC020660B
FIEMAP_EXTENT_SHARED = 0x2000


def write_noise(mib: int, *paths: Path) -> None:
    for path in paths:
        source = random.Random(mib)
        with path.open("wb") as file:
            for _ in range(mib):
                file.write(source.randbytes(MIB))


def ends_shared(path: Path) -> bool:
    """Whether the last block is shared. Unlike filefrag -s, this writes nothing back."""
    request = bytearray(struct.pack("=QQIII4x56x", path.stat().st_size - BLOCK, BLOCK, 0, 0, 1))
    with path.open("rb") as file:
        fcntl.ioctl(file, FS_IOC_FIEMAP, request)
    return bool(struct.unpack_from("=I", request, 72)[0] & FIEMAP_EXTENT_SHARED)


def promptness(volume: Volume) -> dict[str, object]:
    original, copy = volume.data / "original", volume.data / "copy"
    write_noise(64, original)
    volume.chill()
    daemon = Daemon(volume)
    with daemon.running() as process:
        daemon.wait_idle()
        before = volume.available()
        write_noise(64, copy)
        share = seconds_until(lambda: ends_shared(copy))
        daemon.wait_idle()
        original.unlink()
        copy.unlink()
        reclaim = seconds_until(lambda: volume.available() >= before + 60 * MIB)
        daemon.wait_idle()
        pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
    resident = round(pages * os.sysconf("SC_PAGESIZE") / MIB, 1)
    return {"share_s": share, "reclaim_s": reclaim, "idle_rss_mib": resident}


def longest_stall(path: Path, done: Event) -> float:
    """Reads anywhere, and writes what is there already, so that the file stays a duplicate."""
    longest = 0.0
    blocks = path.stat().st_size // BLOCK
    with path.open("r+b", buffering=0) as file:
        while not done.wait(0.005):
            offset = random.randrange(blocks) * BLOCK
            start = time.monotonic()
            block = os.pread(file.fileno(), BLOCK, offset)
            middle = time.monotonic()
            if random.random() < 0.1:
                os.pwrite(file.fileno(), block, offset)
            longest = max(longest, middle - start, time.monotonic() - middle)
    return round(longest * 1000, 1)


def stall_during(path: Path, action: Callable[[], object]) -> float:
    done = Event()
    with ThreadPoolExecutor() as pool:
        longest = pool.submit(longest_stall, path, done)
        try:
            action()
        finally:
            done.set()
    return longest.result()


def stalls(volume: Volume) -> dict[str, object]:
    def share() -> None:
        with daemon.running():
            seconds_until(lambda: daemon.status()["bytes_saved"] > 0.8 * LARGE_MIB * MIB, 1)
            seconds_until(lambda: daemon.status()["state"] == "idle", 1)

    daemon = Daemon(volume, NO_BACKING_OFF)
    used = volume.data / "used"
    write_noise(LARGE_MIB, volume.data / "other", used)
    volume.chill()
    start = time.monotonic()
    beside = stall_during(used, share)
    seconds = time.monotonic() - start
    volume.chill()
    alone = stall_during(used, lambda: time.sleep(seconds))
    return {"stall_ms": {"daemon": beside, "alone": alone}}


@contextlib.contextmanager
def memory_cgroup(limit: int) -> Iterator[Sequence[str | Path]]:
    """Yields the words that start a command in it."""
    lines = Path("/proc/self/cgroup").read_text().splitlines()
    own = {names: path for _, names, path in (line.split(":", 2) for line in lines)}
    if "memory" in own:
        parent, setting = Path("/sys/fs/cgroup/memory" + own["memory"]), "memory.limit_in_bytes"
    else:  # in version 2, a group that has processes cannot give its children limits
        parent, setting = Path("/sys/fs/cgroup" + os.path.dirname(own[""])), "memory.max"
    group = parent / f"neighbours-{os.getpid()}"
    group.mkdir()
    try:
        (group / setting).write_text(str(limit))
        yield ("sh", "-c", 'echo $$ >"$0" && exec "$@"', group / "cgroup.procs")
    finally:
        group.rmdir()


def cache_survival(volume: Volume) -> dict[str, object]:
    """The application has read its file once, which leaves it the easiest to evict."""

    def by_daemon(launcher: Sequence[str | Path]) -> None:
        with daemon.running(*launcher):
            daemon.wait_idle()

    def by_run(launcher: Sequence[str | Path]) -> None:
        run(*launcher, BUILD / "dedupctl", "run", "--min-age=0", "--config", daemon.config)

    def by_cat(launcher: Sequence[str | Path]) -> None:
        subprocess.run([*launcher, "cat", *files], check=True, stdout=subprocess.DEVNULL)

    daemon = Daemon(volume, NO_BACKING_OFF)
    own = volume.root / "application"
    files = [volume.data / name for name in "ab"]
    write_noise(CGROUP_MIB // 2, own)
    kept = {}
    for name, reader in ("daemon", by_daemon), ("run", by_run), ("cat", by_cat):
        if reader is not by_cat:
            run("rm", "-rf", volume.state, *files)
            write_noise(2 * CGROUP_MIB, *files)
        volume.chill()
        with memory_cgroup(CGROUP_MIB * MIB) as launcher:
            subprocess.run([*launcher, "cat", own], check=True, stdout=subprocess.DEVNULL)
            reader(launcher)
            cached = int(run("fincore", "--bytes", "--noheadings", "--output=RES", own))
        kept[name] = round(cached / own.stat().st_size, 3)
    return {"cache_kept": kept}


def stalled_seconds() -> float:
    return int(Path("/proc/pressure/io").read_text().split()[4].removeprefix("total=")) / 1e6


def watch_pass(daemon: Daemon, seconds: int) -> dict[str, float]:
    start, stalled = time.monotonic(), stalled_seconds()
    samples = []
    while time.monotonic() - start < seconds:
        samples.append(daemon.status())
        time.sleep(0.3)
    elapsed = time.monotonic() - start
    done = [sample["activity"]["done"] for sample in samples if sample["activity"]]
    return {
        "host": round((stalled_seconds() - stalled) / elapsed, 2),
        "backing_off": round(sum(s["state"] == "backing_off" for s in samples) / len(samples), 2),
        "mib_per_s": round((max(done, default=0) - min(done, default=0)) / MIB / elapsed, 1),
    }


def backing_off(volume: Volume) -> dict[str, object]:
    other = volume.root / "other"
    write_noise(64, other)
    write_noise(256, volume.data / "large")
    volume.chill()
    daemon = Daemon(volume, "max-read-rate = 8M")
    load = ["--name=load", f"--filename={other}", "--readonly", "--rw=randread", "--bs=1M"]
    load += ["--direct=1", "--numjobs=8", "--thread", "--time_based", "--runtime=60"]
    with daemon.running():
        seconds_until(lambda: daemon.status()["activity"])
        alone = watch_pass(daemon, 8)
        with background("fio", *load):
            loaded = watch_pass(daemon, 12)
    return {"pressure": {"alone": alone, "loaded": loaded}}


MEASURES = {each.__name__: each for each in (promptness, stalls, cache_survival, backing_off)}


def measure_all(kind: str, names: Sequence[str] = ()) -> dict[str, object]:
    result: dict[str, object] = {"fs": kind, "load_average": round(os.getloadavg()[0], 1)}
    for name in names or MEASURES:
        with fresh_volume(kind) as volume:
            result |= MEASURES[name](volume)
    return result
