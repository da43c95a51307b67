"""A day of changes to a workload. The same day of the same files always changes them alike."""

import os
import random
from pathlib import Path

from .files import regular_files
from .process import run
from .volume import MIB

BLOCK = 4096
RANDOM_WRITES = 256
PACKAGES = 8
PACKAGE_BYTES = MIB // 2
UPGRADED_FILES = 150
EDITED_FILES = 50


def change_images(folder: Path, dice: random.Random) -> None:
    """Each image gets 1 MiB of random writes, the same upgrade of 4 MiB, and a trim of 1 MiB."""
    upgrade = [dice.randbytes(PACKAGE_BYTES) for _ in range(PACKAGES)]
    for path in regular_files(folder):
        with open(path, "r+b", buffering=0) as image:
            size = os.fstat(image.fileno()).st_size
            for data in [dice.randbytes(BLOCK) for _ in range(RANDOM_WRITES)] + upgrade:
                os.pwrite(image.fileno(), data, dice.randrange(0, size - len(data), BLOCK))
        run("fallocate", "--punch-hole", f"-o{dice.randrange(0, size, MIB)}", f"-l{MIB}", path)


def replace(path: Path, data: bytes) -> None:
    new = path.with_name(f"{path.name}.new")
    new.write_bytes(data)
    new.rename(path)


def change_trees(folder: Path, dice: random.Random) -> None:
    """An upgrade replaces files alike in all trees that have them. Each also changes its own."""
    names = {
        tree: [path.removeprefix(f"{tree}/") for path in regular_files(tree)]
        for tree in sorted(folder.iterdir())
    }
    for name in dice.choices(sorted(set[str]().union(*names.values())), k=UPGRADED_FILES):
        paths = [tree / name for tree in names if name in names[tree]]
        data = dice.randbytes(paths[0].stat().st_size)
        for path in paths:
            replace(path, data)
    for tree, own in names.items():
        for name in dice.choices(own, k=EDITED_FILES):
            replace(tree / name, dice.randbytes((tree / name).stat().st_size))
        with (tree / "log").open("ab") as log:
            log.write(dice.randbytes(MIB // 4))


def change(workload: str, folder: Path, day: int) -> None:
    {"vms": change_images, "trees": change_trees}[workload](folder, random.Random(day))
