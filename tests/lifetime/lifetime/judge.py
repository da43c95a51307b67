"""Plays a history, and holds what two more passes leave against a fresh copy of the files."""

from typing import NamedTuple

from harness.process import run
from harness.volume import MIB

from .failure import Failure
from .history import History
from .host import Host, Program, new_host
from .operations import OPERATIONS, make_room, remove_tree

TOLERANCE = {"btrfs": 0.08, "xfs": 0.03}


class Space(NamedTuple):
    """In bytes."""

    used: int
    state: int
    fresh: int
    distinct: int

    def __str__(self) -> str:
        used, state, fresh, distinct = (f"{size / MIB:.1f}" for size in self)
        over = (self.used - self.state) / max(self.fresh, 1) - 1
        return f"{over:+.1%}: {used} MiB with {state} of state, fresh {fresh}, distinct {distinct}"


def play(host: Host, history: History) -> None:
    for step in history.steps:
        if host.program.is_verbose:
            print(step, flush=True)
        operation = OPERATIONS[step.name]
        if operation.needs_room:
            make_room(host)
        operation.play(host, **step.arguments)
    make_room(host)
    remove_tree(host.outside)


def used_by_fresh_copy(aged: Host, history: History) -> int:
    """On a filesystem of the same size and options, with the same holes and hard links."""
    with new_host(history.kind, history.mount_options, aged.program) as fresh:
        run("cp", "--archive", "--no-target-directory", "--reflink=never", aged.data, fresh.data)
        fresh.volume.chill()
        fresh.run_pass()
        return fresh.used()


def check_space(kind: str, space: Space) -> None:
    # A program that frees nothing would otherwise meet the standard that it sets itself.
    if space.fresh > space.distinct * 1.25 + space.state + MIB:
        raise Failure("fresh", f"the fresh copy is far above its distinct data: {space}")
    excess = space.used - space.state - int(space.fresh * (1 + TOLERANCE[kind]))
    if excess > 0:
        raise Failure("space", str(space), excess)


def check_at_rest(host: Host) -> None:
    report = host.run_pass()
    if work := {key: report[key] for key in ("bytes_read", "dedupe_calls") if report[key]}:
        raise Failure("restless", f"a third pass had work to do: {work}")


def judge(history: History, program: Program) -> Space:
    """Raises Failure if the program falls short."""
    with new_host(history.kind, history.mount_options, program) as host:
        play(host, history)
        host.run_pass()
        host.run_pass()
        used, state = host.used(), host.state_bytes()
        space = Space(used, state, used_by_fresh_copy(host, history), host.witness.distinct_bytes())
        check_space(history.kind, space)
        check_at_rest(host)
        return space
