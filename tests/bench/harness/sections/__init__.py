"""The parts of the benchmark. Each adds its runs to the results, and can print them."""

from collections.abc import Callable
from typing import NamedTuple

from ..plan import Plan
from ..results import Results
from . import cow_hint, fio, index, min_run, neighbours, race, reading, scale, transfer


class Section(NamedTuple):
    collect: Callable[[Plan, Results], None]
    show: Callable[[Results], None]


SECTIONS = {
    "race": Section(race.collect, race.show),
    "scale": Section(scale.collect, scale.show),
    "fio": Section(fio.collect, fio.show),
    "cow-hint": Section(cow_hint.collect, cow_hint.show),
    "reading": Section(reading.collect, reading.show),
    "min-run": Section(min_run.collect, min_run.show),
    "index": Section(index.collect, index.show),
    "transfer": Section(transfer.collect, transfer.show),
    "neighbours": Section(neighbours.collect, neighbours.show),
}
