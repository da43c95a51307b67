"""The parts of the benchmark. Each adds its runs to the results, and can print them."""

from collections.abc import Callable
from typing import NamedTuple

from ..plan import Plan
from ..results import Results
from . import aged, compressed, cow_hint, disks, estimate, fio, index, min_run, neighbours, race
from . import reading, scale, transfer
from .snapshots import held, many, new, received, rotated, send


class Section(NamedTuple):
    collect: Callable[[Plan, Results], None]
    show: Callable[[Results], None]


SECTIONS = {
    "race": Section(race.collect, race.show),
    disks.FAST: Section(disks.collect_fast, disks.show_fast),
    disks.SLOW: Section(disks.collect_slow, disks.show_slow),
    "compressed": Section(compressed.collect, compressed.show),
    "aged": Section(aged.collect, aged.show),
    "estimate": Section(estimate.collect, estimate.show),
    "scale": Section(scale.collect, scale.show),
    "fio": Section(fio.collect, fio.show),
    "cow-hint": Section(cow_hint.collect, cow_hint.show),
    "reading": Section(reading.collect, reading.show),
    "min-run": Section(min_run.collect, min_run.show),
    "index": Section(index.collect, index.show),
    "transfer": Section(transfer.collect, transfer.show),
    "neighbours": Section(neighbours.collect, neighbours.show),
    held.SECTION: Section(held.collect, held.show),
    received.SECTION: Section(received.collect, received.show),
    rotated.SECTION: Section(rotated.collect, rotated.show),
    new.SECTION: Section(new.collect, new.show),
    many.SECTION: Section(many.collect, many.show),
    send.SECTION: Section(send.collect, send.show),
}
GROUPS = {"snapshots": [name for name in SECTIONS if name.startswith("snapshots-")]}
