"""One timed run of a command."""

import contextlib
import dataclasses
import json
import mmap
import os
import shlex
import sys
import time
from pathlib import Path

from .contenders import Contender, Role
from .files import changed_files, state_bytes
from .process import GRACE_SECONDS, background, run
from .volume import MIB, Volume
from .workload import Workload

Figures = dict[str, float]
MADV_POPULATE_WRITE = 23


def touch_free_memory(size: int) -> None:
    """A guest reports free pages to its host after two seconds, and their next use then costs ten
    times the CPU time. Without this, a command's time depends on how soon it follows the last."""
    size = min(size, os.sysconf("SC_AVPHYS_PAGES") * mmap.PAGESIZE // 2)
    with mmap.mmap(-1, max(size, MIB), mmap.MAP_PRIVATE) as memory:
        with contextlib.suppress(OSError):  # a kernel without transparent huge pages
            memory.madvise(mmap.MADV_HUGEPAGE)
        memory.madvise(MADV_POPULATE_WRITE)


def time_command(volume: Volume, contender: Contender, target: Path) -> Figures:
    """What it costs, up to the end of a final sync."""
    usage, log = volume.work / "usage", volume.work / "log"
    # time ignores SIGINT, so it still reports on a command that reaches its limit.
    words = ["timeout", "-s", "INT", "-k", str(GRACE_SECONDS), str(contender.limit_seconds)]
    words += ["/usr/bin/time", "-q", "-f", "%U %S %M", "-o", str(usage)]
    words += ["sh", "-c", contender.command.replace("{}", shlex.quote(str(target)))]
    touch_free_memory(volume.used() * 3 // 2)
    with log.open("wb") as output:
        read, written = volume.traffic()
        start = time.monotonic()
        with background(*words, stdout=output.fileno(), stderr=output.fileno()) as process:
            status = process.wait()
    is_late = status != 0 and time.monotonic() - start >= contender.limit_seconds
    run("sync", "--file-system", volume.root)
    seconds = time.monotonic() - start
    read_after, written_after = volume.traffic()
    user, system, peak_kib = map(float, usage.read_text().split() or ["0"] * 3)
    is_stopped = is_late and contender.role is Role.PEER
    if contender.is_shown or (status and not is_stopped):
        print(log.read_text(errors="replace"), end="", file=sys.stderr)
    return {
        "status": 0 if is_stopped else status,
        "stopped": int(is_stopped),
        "seconds": round(seconds, 3),
        "cpu_seconds": round(user + system, 2),
        "peak_rss_mib": round(peak_kib / 1024, 1),
        "read_mib": round((read_after - read) / MIB, 1),
        "written_mib": round((written_after - written) / MIB, 1),
    }


def time_and_report(volume: Volume, contender: Contender) -> tuple[Figures, Figures]:
    """Of a dedupctl command: what it costs, and its own JSON report, which is empty if it fails."""
    report = volume.work / "report"
    command = f"{contender.command} --json >{shlex.quote(str(report))}"
    figures = time_command(volume, dataclasses.replace(contender, command=command), volume.data)
    return figures, {} if figures["status"] else json.loads(report.read_text())


def measure(volume: Volume, contender: Contender, workload: Workload) -> Figures:
    """What it costs and frees on a volume that was just mounted, and whether it changed a file."""
    used = volume.used()
    figures = time_command(volume, contender, volume.data)
    volume.chill()
    figures["freed_mib"] = round((used - volume.used()) / MIB, 1)
    if volume.state.exists():
        figures["state_mib"] = round(state_bytes(volume.state) / MIB, 3)
    figures["files_changed"] = changed_files(volume.data, workload.fingerprint)
    return workload.facts() | figures


def has_failed(figures: Figures) -> bool:
    return bool(figures.get("status") or figures.get("files_changed"))
