"""A history, and its text: a line for the volume, then a line for each step.

    volume btrfs compress-force=zstd:1
    create file=0 blocks=2048 run=16 common=50 stream=100
    dedupe
"""

import inspect
from dataclasses import dataclass

from harness.volume import MKFS

from .operations import OPERATIONS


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

    def without(self, names: list[str]) -> "History":
        steps = [step for step in self.steps if step.name not in names]
        return History(self.kind, self.mount_options, steps)

    def __str__(self) -> str:
        lines = [" ".join(["volume", self.kind, *self.mount_options]), *map(str, self.steps)]
        return "".join(f"{line}\n" for line in lines)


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
    return History(lines[0][1], lines[0][2:], [parse_step(*words) for words in lines[1:]])
