"""A history, and its text: a line for the volume, then a line for each step.

If the steps may use snapshots, the second line gives that setting.

    volume btrfs compress-force=zstd:1
    snapshots keep
    create file=0 blocks=2048 run=16 common=50 stream=100
    dedupe
"""

import dataclasses
import inspect
from dataclasses import dataclass

from harness.volume import MKFS

from . import snapshot_operations
from .operations import OPERATIONS
from .snapshots import SETTINGS


@dataclass(frozen=True)
class Step:
    name: str
    arguments: dict[str, int | str]

    def __str__(self) -> str:
        return " ".join([self.name, *(f"{key}={value}" for key, value in self.arguments.items())])


@dataclass(frozen=True)
class History:
    kind: str
    mount_options: list[str]
    steps: list[Step]
    snapshots: str = ""

    def uses_snapshots(self) -> bool:
        return any(step.name in snapshot_operations.NAMES for step in self.steps)

    def without(self, names: list[str]) -> "History":
        steps = [step for step in self.steps if step.name not in names]
        return dataclasses.replace(self, steps=steps)

    def __str__(self) -> str:
        lines = [" ".join(["volume", self.kind, *self.mount_options])]
        lines += [f"snapshots {self.snapshots}"] if self.snapshots else []
        return "".join(f"{line}\n" for line in [*lines, *self.steps])


def parse_step(name: str, *words: str) -> Step:
    if name not in OPERATIONS:
        raise ValueError(f"{name} is none of {', '.join(OPERATIONS)}")
    _, *wanted = inspect.signature(OPERATIONS[name].play).parameters.values()
    given = {key: value for key, _, value in (word.partition("=") for word in words)}
    if given.keys() != {each.name for each in wanted}:
        raise ValueError(f"{name} takes {', '.join(each.name for each in wanted) or 'nothing'}")
    return Step(name, {each.name: each.annotation(given[each.name]) for each in wanted})


def parse(text: str) -> History:
    """Ignores blank lines, and comments after #."""
    lines = [words for line in text.splitlines() if (words := line.partition("#")[0].split())]
    if not lines or lines[0][:2] not in [["volume", kind] for kind in MKFS]:
        raise ValueError(f"a history begins with `volume` and one of {', '.join(MKFS)}")
    (_, kind, *options), *rest = lines
    setting = " ".join(rest.pop(0)[1:]) if rest and rest[0][0] == "snapshots" else ""
    history = History(kind, options, [parse_step(*words) for words in rest], setting)
    if (setting or history.uses_snapshots()) and (kind != "btrfs" or setting not in SETTINGS):
        raise ValueError("snapshots need btrfs, and then `snapshots keep` or `snapshots share`")
    return history
