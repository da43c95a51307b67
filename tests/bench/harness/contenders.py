"""The commands that are compared. In each, {} stands for the folder that holds the workload."""

import enum
import shlex
from dataclasses import dataclass
from pathlib import Path

from .process import BUILD

OURS = "dedupctl"
OURS_SMALL = "dedupctl 32M"
RELEASE = "1.0.0"
PROGRAM = BUILD / "dedupctl"
RELEASE_PROGRAM = BUILD / "tests" / RELEASE / "build/dedupctl"  # see tests/migration/rules.mk
HANG_SECONDS = 3600


class Role(enum.Enum):
    OURS = enum.auto()
    PEER = enum.auto()  # may run into its time limit without failing the benchmark
    READER = enum.auto()  # gets a read-only volume


@dataclass(frozen=True)
class Contender:
    name: str
    command: str
    role: Role = Role.OURS
    limit_seconds: float = HANG_SECONDS
    is_shown: bool = False  # whether its output is printed even if it succeeds


def dedupctl(name: str, options: str, program: Path = PROGRAM, command: str = "run") -> Contender:
    """It ignores the host's own configuration and daemon."""
    alone = "--config /dev/null --socket {}/no-daemon"
    return Contender(name, f"{shlex.quote(str(program))} {command} {alone} {options} {{}}")


def estimator(options: str) -> Contender:
    return dedupctl("estimate", options, command="estimate --brief")


def ours(options: str) -> list[Contender]:
    return [dedupctl(OURS, options), dedupctl(OURS_SMALL, f"{options} --memory 32M")]


# Its default blocks of 128K suit whole large files. Smaller files are skipped, and disk images
# match only in parts of extents.
DUPEREMOVE_OPTIONS = {
    "trees": "-b 4k",
    "vms": "-b 4k --dedupe-options=partial,same",
    "qcow2": "-b 4k --dedupe-options=partial,same",
}


def peer_commands(workload: str) -> dict[str, str]:
    return {
        "jdupes": "jdupes -q -r -B {}",
        "duperemove": f"duperemove -q -r -d {DUPEREMOVE_OPTIONS.get(workload, '')} {{}}",
    }


def peers(workload: str, limit_seconds: float) -> list[Contender]:
    commands = peer_commands(workload).items()
    return [Contender(name, command, Role.PEER, limit_seconds) for name, command in commands]


EACH_FILE = "find {} -type f -print0 | xargs -0"
DD = "-I@ dd if=@ of=/dev/null status=none"
READERS = {
    "cat": f"{EACH_FILE} cat >/dev/null",
    "cat x2": f"{EACH_FILE} -P2 -n1 cat >/dev/null",
    "cat x8": f"{EACH_FILE} -P8 -n1 cat >/dev/null",
    "dd": f"{EACH_FILE} {DD} bs=1M",
    "dd direct": f"{EACH_FILE} {DD} bs=8M iflag=direct",
    "dd direct x8": f"{EACH_FILE} -P8 {DD} bs=1M iflag=direct",
    "fio io_uring": "fio --readonly --name=read --opendir={} --rw=read --bs=1M --direct=1"
    " --ioengine=io_uring --iodepth=32 --file_service_type=sequential --thread",
}
CAT = Contender("cat", READERS["cat"], Role.READER)


def readers(workload: str) -> list[Contender]:
    if workload != "unique":
        return [CAT]
    return [Contender(name, command, Role.READER) for name, command in READERS.items()]
