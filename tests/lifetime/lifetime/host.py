"""A scratch volume with the program under test. Every pass on it is checked."""

import contextlib
import functools
import json
import os
import re
import signal
import subprocess
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from harness.files import state_bytes
from harness.process import BUILD, HANG_SECONDS
from harness.volume import GIB, MIB, Volume, blank_image, mounted

from .client import Client
from .failure import Failure
from .snapshots import Snapshots
from .witness import Witness

Report = dict[str, int]
INTERVENE = BUILD / "tests/fixtures/preload_intervene.so"
# XFS's speculative preallocation would stay in the holes of sparse files. A pass cannot tell it
# from preallocation that was asked for, which it must keep, and a copy has neither.
MOUNT_OPTIONS: dict[str, list[str]] = {"xfs": ["allocsize=4k"], "btrfs": []}


@dataclass(frozen=True)
class Program:
    path: Path
    is_verbose: bool = False  # whether each step and each report is printed


class Host:
    def __init__(self, kind: str, volume: Volume, program: Program, snapshots: str) -> None:
        self.kind, self.volume, self.program = kind, volume, program
        self.data = volume.data
        self.outside = volume.root / "outside"  # on the volume, but not served
        self.filler = volume.root / "filler"
        self.snapshots = Snapshots(volume, snapshots)
        self.witness = Witness([self.data, self.snapshots.outside] if snapshots else [self.data])
        self.cleanup = contextlib.ExitStack()
        volume.chill()
        self.empty = volume.used()

    @functools.cached_property
    def client(self) -> Client:
        return Client(self.cleanup.enter_context(new_volume("btrfs", [])))

    def used(self) -> int:
        """The filesystem's own figure, metadata and state included, above the empty volume's."""
        self.snapshots.settle()
        self.volume.chill()
        return self.volume.used() - self.empty

    def state_bytes(self) -> int:
        return state_bytes(self.volume.state)

    def filler_bytes(self) -> int:
        return sum(path.stat().st_blocks * 512 for path in self.filler.glob("*"))

    def invoke(
        self, *words: str, environment: Mapping[str, str] | None = None
    ) -> subprocess.CompletedProcess[str]:
        alone = ["--config", "/dev/null", "--socket", str(self.volume.work / "no-daemon")]
        try:
            done = subprocess.run(
                [str(self.program.path), *words, *alone, str(self.data)],
                env={**os.environ, "TMPDIR": str(self.volume.work), **(environment or {})},
                stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=HANG_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired as error:
            raise Failure("hang", f"`{words[0]}` took over {HANG_SECONDS} s") from error
        if self.program.is_verbose:
            print(f"  {words[0]}, exit {done.returncode}:", *(done.stdout + done.stderr).split())
        return done

    def check_state(self) -> None:
        done = self.invoke("check", "--quiet")
        # On a full btrfs, SQLite cannot even roll back the journal of a pass that has failed.
        if done.returncode and not self.lacks_room(done.stderr):
            raise Failure("check", (done.stdout + done.stderr).strip())

    def has_state(self) -> bool:
        return (self.volume.state / "volume").exists()

    def lacks_room(self, errors: str) -> bool:
        """Whether the pass has said how much space its state needs, and less than that is free."""
        needed = re.search(r"the state needs \D+([0-9.]+) MiB, so free", errors)
        if not needed or not self.filler.exists():
            return False
        self.volume.chill()
        space = os.statvfs(self.data)
        return space.f_bavail * space.f_frsize < float(needed[1]) * MIB

    def run_pass(self, *options: str, environment: Mapping[str, str] | None = None) -> Report:
        """The report is empty if `environment` had the pass killed, or if the disk stays full."""
        self.witness.remember()
        self.snapshots.remember()
        setting = ["--snapshots", self.snapshots.setting] if self.snapshots.setting else []
        done = self.invoke("run", "--json", *setting, *options, environment=environment)
        self.witness.compare()
        self.snapshots.compare()
        is_killed = environment and done.returncode == -signal.SIGKILL
        is_cut_short = is_killed or (done.returncode == 1 and self.lacks_room(done.stderr))
        if done.returncode and not is_cut_short:
            raise Failure("failed", f"exit status {done.returncode}: {done.stderr.strip()}")
        report: Report = {} if is_cut_short else json.loads(done.stdout)
        if report.get("repairs"):
            raise Failure("repaired", f"a pass found its state damaged: {done.stderr.strip()}")
        if report and not options and not report["complete"]:
            raise Failure("failed", f"a pass did not complete: {done.stderr.strip()}")
        if self.has_state():
            self.check_state()
        return report

    def kill_pass(self, call: str, number: int) -> None:
        """Sends SIGKILL before that call, if the pass gets there."""
        INTERVENE.stat()  # the loader would only warn
        self.run_pass(environment={
            "LD_PRELOAD": str(INTERVENE),
            "INTERVENE_CALL": call,
            "INTERVENE_AT": str(number),
            "INTERVENE_COMMAND": "kill -s KILL $PPID",
        })


@contextlib.contextmanager
def new_volume(kind: str, options: list[str]) -> Iterator[Volume]:
    with (
        blank_image(kind, GIB) as image,
        mounted(image, *MOUNT_OPTIONS[kind], *options, needs_direct_io=False) as volume,
    ):
        yield volume


@contextlib.contextmanager
def new_host(
    kind: str, options: list[str], program: Program, snapshots: str = ""
) -> Iterator[Host]:
    with new_volume(kind, options) as volume:
        host = Host(kind, volume, program, snapshots)
        with host.cleanup:
            yield host
