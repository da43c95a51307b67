"""Plays a history, and holds what two more passes leave against a fresh copy of the files."""

import contextlib
from typing import NamedTuple

from harness.process import run
from harness.volume import MIB

from .failure import Failure
from .history import History, Step
from .host import Host, Program, new_host
from .operations import OPERATIONS, dedupe, fill, make_room, remove_tree
from .snapshot_operations import expire
from .twin import Twin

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


def play_step(host: Host, step: Step) -> None:
    operation = OPERATIONS[step.name]
    if operation.needs_room:
        make_room(host)
    operation.play(host, **step.arguments)


def play_beside(twin: Twin, step: Step) -> None:
    operation = OPERATIONS[step.name]
    if operation.is_pass:
        with twin.around_pass(is_whole=operation.play is dedupe):
            play_step(twin.ours, step)
        return
    play_step(twin.ours, step)
    if operation.play is not fill:
        play_step(twin.host, step)


def play(host: Host, history: History) -> None:
    """Ends with nothing but the live files on the volume."""
    with contextlib.ExitStack() as stack:
        twin = None
        if history.snapshots:
            other = new_host(history.kind, history.mount_options, host.program, history.snapshots)
            twin = Twin(host, stack.enter_context(other))
        for step in history.steps:
            if host.program.is_verbose:
                print(step, flush=True)
            if twin:
                play_beside(twin, step)
            else:
                play_step(host, step)
    make_room(host)
    remove_tree(host.outside)
    expire(host, keep=0)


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
    if work := {key: report[key] for key in ("bytes_hashed", "dedupe_calls") if report[key]}:
        raise Failure("restless", f"a third pass had work to do: {work}")


def judge(history: History, program: Program) -> Space:
    """Raises Failure if the program falls short."""
    with new_host(history.kind, history.mount_options, program, history.snapshots) as host:
        play(host, history)
        host.run_pass()
        host.run_pass()
        used, state = host.used(), host.state_bytes()
        space = Space(used, state, used_by_fresh_copy(host, history), host.witness.distinct_bytes())
        check_space(history.kind, space)
        check_at_rest(host)
        return space
