"""What the figures were measured on, and with."""

import os
import platform
import re
import subprocess
import time
from pathlib import Path

from .process import BUILD, SCRIPTS
from .volume import GIB, SCRATCH


def first_line(*command: str | Path) -> str:
    try:
        done = subprocess.run(command, check=False, capture_output=True, text=True)
    except FileNotFoundError:
        return "not installed"
    return " ".join((done.stdout or done.stderr).partition("\n")[0].split())


def describe() -> dict[str, str]:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    disk = first_line("findmnt", "--noheadings", "--output=FSTYPE,SOURCE", "--target", SCRATCH)
    return {
        "Date": time.strftime("%Y-%m-%d %H:%M %Z"),
        "Processors": f"{len(os.sched_getaffinity(0))} x {model[1] if model else 'unknown'}",
        "Memory": f"{memory / GIB:.1f} GiB",
        "Virtualization": first_line("systemd-detect-virt"),
        "Disk": f"loop devices with direct I/O, on {disk}",
        "Load average": f"{os.getloadavg()[0]:.1f}",
        "Kernel": platform.release(),
        "Commit": first_line("git", "-C", SCRIPTS, "describe", "--always", "--dirty"),
        "dedupctl": first_line(BUILD / "dedupctl", "--version"),
        "jdupes": first_line("jdupes", "--version"),
        "duperemove": first_line("duperemove", "--version"),
        "fio": first_line("fio", "--version"),
        "mkfs.xfs": first_line("mkfs.xfs", "-V"),
        "mkfs.btrfs": first_line("mkfs.btrfs", "--version"),
    }
