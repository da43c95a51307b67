"""Makes the history of a seed, from a table of events. An event is one or more steps."""

import itertools
import math
import random
from collections.abc import Callable
from typing import NamedTuple

from .content import ZEROS
from .history import History, Step
from .operations import COMMON_BLOCKS, COMMON_STREAMS

FILES = 8
FEWEST_FILES = 5  # keeps enough data that a percent of it is far above a block of metadata
MOST_BLOCKS = 4096
EVENT_COUNT = 36
# With compress=, one write that does not compress ends all compression of its file. A fresh copy
# would not have that attribute, and no pass may remove it.
COMPRESSED = "compress-force=zstd:1"
SNAPSHOT_SETTINGS = ("", "keep", "share")  # in turn, by seed
SNAPSHOT_SHARE = 0.3
MOST_SNAPSHOTS = 4  # more might not fit on the volume
KILL_POINTS = {"fiemap": 30, "dedupe": 100, "clone": 30, "sync": 30, "rename": 4}


class Dice(random.Random):
    """Also knows which files and snapshots exist."""

    def __init__(self, seed: str) -> None:
        super().__init__(seed)
        self.files: set[int] = set()
        self.streams = itertools.count(100)
        self.snapshots: dict[int, set[int]] = {}  # with the files of each
        self.numbers = itertools.count(1)

    def new_snapshot(self) -> int:
        number = next(self.numbers)
        self.snapshots[number] = set(self.files)
        return number

    def flag(self, chance: float) -> int:
        return int(self.random() < chance)

    def file(self) -> int:
        return self.choice(sorted(self.files))

    def target(self) -> int:
        """A file that is about to be made or replaced; an absent one if possible."""
        file = self.choice(sorted(set(range(FILES)) - self.files) or range(FILES))
        self.files.add(file)
        return file

    def victim(self) -> int:
        file = self.file()
        self.files.remove(file)
        return file

    def stream(self) -> int:
        return next(self.streams)

    def position(self) -> int:
        return self.randrange(MOST_BLOCKS)

    def up_to(self, most: int) -> int:
        """Each order of magnitude is equally likely."""
        return round(math.pow(most, self.random()))


def step(name: str, **arguments: int | str) -> list[Step]:
    return [Step(name, arguments)]


def create(dice: Dice) -> list[Step]:
    blocks, common = dice.randint(MOST_BLOCKS // 2, MOST_BLOCKS), dice.choice([0, 10, 50, 50, 90])
    return step(
        "create", file=dice.target(), blocks=blocks, run=4 * dice.up_to(256), common=common,
        stream=dice.stream(),
    )


def unpack(dice: Dice) -> list[Step]:
    return step("unpack", tree=dice.randrange(3), files=dice.randrange(150), stream=dice.stream())


def write(dice: Dice) -> list[Step]:
    """The same data into up to three files, as an upgrade writes it."""
    stream = dice.choice([ZEROS, *COMMON_STREAMS, dice.stream(), dice.stream()])
    data = {"blocks": 8 * dice.up_to(192), "stream": stream, "start": dice.randrange(COMMON_BLOCKS)}
    places = [{"file": dice.file(), "at": dice.position()} for _ in range(dice.randint(1, 3))]
    return [Step("write", {**place, **data}) for place in places]


def scatter(dice: Dice) -> list[Step]:
    blocks = dice.choice([1, 1, 4, 16])
    writes = dice.randint(64, 1024) // blocks
    return step("scatter", file=dice.file(), writes=writes, blocks=blocks, stream=dice.stream())


def append(dice: Dice) -> list[Step]:
    size = dice.choice([65536, dice.randint(1, 65536)])
    stream = dice.choice([*COMMON_STREAMS, dice.stream()])
    return step("append", file=dice.file(), pieces=dice.up_to(32), piece_bytes=size, stream=stream)


def trim(dice: Dice) -> list[Step]:
    return step("trim", file=dice.file(), at=dice.position(), blocks=16 * dice.up_to(128))


def reflink_range(dice: Dice) -> list[Step]:
    return step(
        "reflink_range", file=dice.file(), start=dice.position(), blocks=dice.up_to(2048),
        to=dice.file(), at=dice.position(),
    )


def kill(dice: Dice) -> list[Step]:
    call = dice.choice(list(KILL_POINTS))
    return step("kill", call=call, number=dice.up_to(KILL_POINTS[call]))


def window(dice: Dice) -> list[Step]:
    return step("window", milliseconds=2 * dice.up_to(100)) * dice.randint(1, 2)


def dedupe(_: Dice) -> list[Step]:
    return step("dedupe")


def fill(dice: Dice) -> list[Step]:
    spare = dice.choice([0, dice.up_to(2048)])
    return step("fill", spare=spare) + dice.choice([dedupe, dedupe, window, kill])(dice)


def on_files(name: str) -> Callable[[Dice], list[Step]]:
    """On one file, or on every file, so that no copy stays as it was."""

    def draw(dice: Dice) -> list[Step]:
        files = sorted(dice.files) if dice.random() < 0.3 else [dice.file()]
        return [Step(name, {"file": file}) for file in files]

    return draw


def to_file(name: str) -> Callable[[Dice], list[Step]]:
    return lambda dice: step(name, file=dice.file(), to=dice.target())


def expire(dice: Dice, keep: int) -> list[Step]:
    dice.snapshots = dict(sorted(dice.snapshots.items(), reverse=True)[:keep])
    return step("expire", keep=keep)


def snapshot(dice: Dice, writable: int = 0) -> list[Step]:
    return step("snapshot", number=dice.new_snapshot(), inside=dice.flag(0.5), writable=writable)


def rotate_snapshots(dice: Dice) -> list[Step]:
    return snapshot(dice, dice.flag(0.15)) + expire(dice, dice.randint(1, 3))


def container(dice: Dice) -> list[Step]:
    return snapshot(dice, writable=1) + step(
        "write_snapshot", number=max(dice.snapshots), file=dice.file(), at=dice.position(),
        blocks=8 * dice.up_to(192), stream=dice.choice([*COMMON_STREAMS, dice.stream()]),
    )


def delete_snapshot(dice: Dice) -> list[Step]:
    if not dice.snapshots:
        return snapshot(dice)
    del dice.snapshots[number := dice.choice(sorted(dice.snapshots))]
    return step("delete_snapshot", number=number)


def roll_back(dice: Dice) -> list[Step]:
    if not dice.snapshots:
        return snapshot(dice)
    number, aside = dice.choice(sorted(dice.snapshots)), dice.new_snapshot()
    dice.files = set(dice.snapshots[number])
    return step("roll_back", number=number, aside=aside)


def receive(dice: Dice) -> list[Step]:
    """Often two backups, with a change and a pass between them."""

    def one(incremental: int) -> list[Step]:
        return step("receive", number=dice.new_snapshot(), inside=inside, incremental=incremental)

    inside = dice.flag(0.7)
    steps = one(dice.flag(0.7))
    return steps + write(dice) + dedupe(dice) + one(1) if dice.flag(0.5) else steps


def crowd(dice: Dice) -> list[Step]:
    """So little is free that a tenth of it is less than a pass could rewrite."""
    return rotate_snapshots(dice) + step("fill", spare=4096 * dice.up_to(8)) + dedupe(dice)


class Event(NamedTuple):
    weight: int
    draw: Callable[[Dice], list[Step]]
    only_on: str = ""


CHANGES = [
    Event(3, create),
    Event(2, unpack),
    Event(6, write),
    Event(5, scatter),
    Event(2, append),
    Event(4, trim),
    Event(2, lambda dice: step("truncate", file=dice.file(), percent=dice.randint(30, 130))),
    Event(3, to_file("copy")),
    Event(3, on_files("restore")),
    Event(2, on_files("restore_in_place")),
    Event(2, to_file("reflink")),
    Event(2, reflink_range),
    Event(2, lambda dice: step("back_up", file=dice.file())),
    Event(2, lambda dice: step("rename", file=dice.victim(), to=dice.target())),
    Event(1, lambda dice: step("rename_folder", file=dice.file(), to=dice.randrange(3, 100))),
    Event(4, lambda dice: step("delete", file=dice.victim())),
    Event(2, lambda dice: step("rotate", keep=dice.randrange(3))),
    Event(3, on_files("defragment")),
    Event(1, lambda _: step("balance"), "btrfs"),
    Event(3, lambda _: step("sync")),
    Event(2, lambda _: step("remount")),
]
PASSES = [Event(7, dedupe), Event(1, window), Event(2, kill), Event(1, fill)]
PASS_SHARE = 0.3
SNAPSHOTS = [
    Event(3, snapshot),
    Event(6, rotate_snapshots),
    Event(2, container),
    Event(2, delete_snapshot),
    Event(2, roll_back),
    Event(2, receive),
    Event(2, crowd),
]


def generate(kind: str, seed: int) -> History:
    """A seed leaves out some kinds of change, so that the others recur and meet more often."""
    dice = Dice(f"{kind} {seed}")
    changes = [each for each in CHANGES if each.only_on in ("", kind) and dice.random() < 0.7]
    setting = SNAPSHOT_SETTINGS[seed % len(SNAPSHOT_SETTINGS)] if kind == "btrfs" else ""
    steps: list[Step] = []
    for _ in range(EVENT_COUNT):
        while len(dice.files) < FEWEST_FILES:
            steps += create(dice)
        events = PASSES if dice.random() < PASS_SHARE else changes
        if setting and events is changes and dice.random() < SNAPSHOT_SHARE:
            events = SNAPSHOTS
        steps += dice.choices(events, [event.weight for event in events])[0].draw(dice)
        if len(dice.snapshots) > MOST_SNAPSHOTS:
            steps += expire(dice, MOST_SNAPSHOTS)
    return History(kind, [COMPRESSED] if kind == "btrfs" and seed % 4 == 0 else [], steps, setting)
