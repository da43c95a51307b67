"""What dedupd aims for, beside what was measured. Times are medians; sizes are the worst run's."""

import operator
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from .contenders import OURS, OURS_SMALL, READERS, RELEASE, peer_commands
from .results import Case, Results, Series
from .sections import disks, fio
from .sections.snapshots import held, many, new, received, rotated
from .sections.transfer import COPY, DOWNLOAD, IMPORT, PULL
from .tables import print_table
from .volume import MIB

Findings = Iterator[tuple[str, float]]  # where, and the figure there
Finder = Callable[[Results], Findings]
RELATIONS = {
    "at most": operator.le, "at least": operator.ge, "above": operator.gt, "under": operator.lt
}


class Target(NamedTuple):
    measure: str
    relation: str
    bound: float
    find: Finder


class Verdict(NamedTuple):
    measure: str
    where: str
    target: str
    measured: float | None
    verdict: str


def sound_cases(results: Results, name: str, *sections: str) -> Iterator[tuple[Case, Series]]:
    for case, series in results.series.items():
        if case.section in sections and case.name == name and not series.problem():
            yield case, series


def where(case: Case) -> str:
    return ", ".join(filter(None, [case.workload, case.fs]))


def over(section: str, workload: str, name: str, rivals: Iterable[str], key: str) -> Finder:
    """The median of `name` over the lowest of its rivals', on one workload or with "" on each."""

    def find(results: Results) -> Findings:
        for case, series in sound_cases(results, name, section):
            others = {rival: results.sound(case._replace(name=rival)) for rival in rivals}
            medians = [(other.median(key), rival) for rival, other in others.items() if other]
            if medians and workload in ("", case.workload):
                lowest, rival = min(medians)
                if lowest > 0:
                    yield f"{where(case)}, over {rival}", series.median(key) / lowest

    return find


def race(workload: str, rivals: Iterable[str], key: str = "seconds") -> Finder:
    return over("race", workload, OURS, rivals, key)


def growth(results: Results) -> Findings:
    for name in OURS, OURS_SMALL:
        for case, large in sound_cases(results, name, "scale"):
            small = results.sound(case._replace(workload=case.workload.removesuffix("0")))
            if small and case.workload.endswith(" x10"):
                yield f"{where(case)}, {name}", large.median("seconds") / small.median("seconds")


def worst(key: str, name: str, *sections: str) -> Finder:
    def find(results: Results) -> Findings:
        for case, series in sound_cases(results, name, *sections):
            if series.values(key):
                yield where(case), series.highest(key)

    return find


def state_share(results: Results) -> Findings:
    for case, series in sound_cases(results, OURS, "race", "scale"):
        allowed = series.median("data_mib") * 0.005 + series.median("files") * 150 / MIB
        if allowed:
            yield where(case), series.highest("state_mib") / allowed


def merge_time(results: Results) -> Findings:
    for case, series in sound_cases(results, "", "index"):
        if series.values("merge_over_copy"):
            yield where(case), series.median("merge_over_copy")


def import_writes(results: Results) -> Findings:
    for case, series in sound_cases(results, IMPORT, "import"):
        distinct = series.median("data_mib") - series.median("reclaimable_mib")
        yield where(case), series.highest("written_mib") / distinct


def store_share(results: Results) -> Findings:
    for case, series in results.section("store").items():
        yield where(case), series.median("store_mib") / series.median("data_mib")


def only(fs: str, find: Finder) -> Finder:
    return lambda results: (found for found in find(results) if found[0].endswith(fs))


def reclaimed_share(section: str, name: str) -> Finder:
    def find(results: Results) -> Findings:
        if series := results.sound(case := Case(section, "vms", "btrfs", name)):
            yield where(case), min(series.values("freed_mib")) / series.median("reclaimable_mib")

    return find


def new_snapshot_time(results: Results) -> Findings:
    for case, series in sound_cases(results, new.NEW, new.SECTION):
        yield where(case), series.median("seconds")


def estimate_error(results: Results) -> Findings:
    for case, series in sound_cases(results, OURS, "estimate", "aged"):
        if freed := series.median("freed_mib"):
            yield where(case), 100 * abs(series.median("estimated_mib") / freed - 1)


def compressed(workload: str, rival: str) -> Finder:
    return over("compressed", workload, OURS, [rival], "freed_mib")


def many_snapshots(place: str) -> list[Target]:
    peak = worst("peak_rss_mib", place, many.SECTION)
    slowdown = over(many.SECTION, "", place, [many.NONE], "seconds")
    return [
        Target(f"Snapshots {place}: peak MiB", "at most", 64, peak),
        Target(f"Snapshots {place}: unchanged pass", "at most", 2, slowdown),
    ]


def over_reading(section: str, workload: str, name: str, fs: str) -> Finder:
    find = over(section, workload, name, READERS, "seconds")
    return lambda results: (found for found in find(results) if f", {fs}," in found[0])


def unique_read_share(results: Results) -> Findings:
    if series := results.sound(case := Case(disks.SLOW, "unique", "btrfs", OURS)):
        yield where(case), 100 * series.highest("read_mib") / series.median("data_mib")


def reading_targets() -> list[Target]:
    bounds = [
        ("race", "unique", OURS, "btrfs", 0.3),
        ("race", "unique", OURS, "xfs", 1.5),
        (disks.FAST, "vms", disks.ESTIMATE, "btrfs", 0.5),
        (disks.SLOW, "unique", OURS, "btrfs", 0.15),
        (disks.SLOW, "unique", OURS, "xfs", 1.05),
        (disks.SLOW, "tenth", OURS, "btrfs", 0.4),
        (disks.SLOW, "vms", disks.ESTIMATE, "btrfs", 0.15),
    ]
    return [
        Target(f"{section}, {name}: time over the fastest read", "at most", bound, find)
        for section, workload, name, fs, bound in bounds
        for find in [over_reading(section, workload, name, fs)]
    ] + [
        Target("slow-disk: unique data read, %", "under", 1, unique_read_share),
        *(
            Target(f"slow-disk: {name}, per second", "at most", 150, find)
            for name in disks.PROBES
            for find in [worst("per_second", name, disks.LIMITS)]
        ),
    ]


AGED_WASTE = worst("worst_waste_percent", OURS, "aged")
LATER_PEAK = worst("peak_rss_mib", OURS, "compressed", "aged", "estimate")
FASTER_PEER = race("copies", peer_commands("copies"))
HELD_SHARE = reclaimed_share(held.SECTION, held.HELD)
HELD_TIME = over(held.SECTION, "", held.HELD, [held.ALONE], "seconds")
RECEIVED_FREED = over(received.SECTION, "", OURS, [received.PEER], "freed_mib")
RECEIVED_TIME = over(received.SECTION, "", OURS, [received.PEER], "seconds")
ROTATED_SAVING = over(rotated.SECTION, "", rotated.ROTATED, [rotated.ALONE], "saved_mib")
NEW_STATE = worst("state_growth_mib", new.NEW, new.SECTION)
TARGETS = [
    *reading_targets(),
    Target("vms: time over cat", "at most", 2, race("vms", ["cat"])),
    Target("qcow2: time over cat", "at most", 2, race("qcow2", ["cat"])),
    Target("copies: time over the faster peer", "at most", 0.9, FASTER_PEER),
    Target("third: time over the faster peer", "at most", 0.9, race("third", peer_commands(""))),
    Target("trees: time over jdupes", "at most", 0.6, race("trees", ["jdupes"])),
    Target("trees: freed over jdupes", "above", 1, race("trees", ["jdupes"], "freed_mib")),
    Target("vms: freed over reclaimable", "at least", 0.97, reclaimed_share("race", OURS)),
    Target("vms with zstd: freed over 1.0.0", "at least", 1.05, compressed("vms", RELEASE)),
    Target("trees with zstd: freed over jdupes", "above", 1, compressed("trees", "jdupes")),
    Target("Aged btrfs: worst waste, %", "at most", 8, only("btrfs", AGED_WASTE)),
    Target("Aged XFS: worst waste, %", "at most", 3, only("xfs", AGED_WASTE)),
    Target("Aged: drift, points", "at most", 1, worst("drift_points", OURS, "aged")),
    Target("Aged: rewritten per byte", "at most", 6, worst("rewritten_per_byte", OURS, "aged")),
    Target("estimate: error, %", "at most", 3, estimate_error),
    Target("zstd, aged, estimate: peak MiB", "at most", 64, LATER_PEAK),
    Target("Ten sets: time over one", "at most", 11, growth),
    Target("Ten sets and one: peak MiB", "at most", 64, worst("peak_rss_mib", OURS, "scale")),
    Target(
        "--memory 32M: peak MiB", "at most", 32, worst("peak_rss_mib", OURS_SMALL, "race", "scale")
    ),
    Target("State over 0.5% + 150 B a file", "at most", 1, state_share),
    Target("Index: peak MiB", "at most", 64, worst("peak_rss_mib", "", "index")),
    Target("Index: merge time over copy", "at most", 2, merge_time),
    Target("Index: MiB of I/O to add 1 MiB", "at most", 16, worst("small_add_io_mib", "", "index")),
    Target("fio beside an idle daemon, %", "at least", 97, worst("percent", fio.IDLE, "fio")),
    Target("fio, idle daemon: margin", "at most", 5, worst("margin_points", fio.IDLE, "fio")),
    Target("fio, working daemon: margin", "at most", 5, worst("margin_points", fio.WORKING, "fio")),
    Target(
        "Cold read afterwards", "at most", 1.1, over("reading", "", "after", ["before"], "seconds")
    ),
    Target("import: written over distinct data", "at most", 1.05, import_writes),
    Target("import: time over cp, run", "at most", 1, over("import", "", IMPORT, [COPY], "seconds")),
    Target("import: MiB left to read", "at most", 0, worst("next_read_mib", IMPORT, "import")),
    Target("Store over data", "at most", 0.23, store_share),
    Target("pull: time over curl", "at most", 1.03, over("pull", "", PULL, [DOWNLOAD], "seconds")),
    Target(
        "pull: fetched second", "at most", 0.3, over("fetch", "", "second", ["alone"], "fetched_mib")
    ),
    Target("vms in snapshots: freed over reclaimable", "at least", 0.93, HELD_SHARE),
    Target("vms in snapshots: time", "at most", 8, HELD_TIME),
    Target("Received trees: freed", "at least", 1, RECEIVED_FREED),
    Target("Received trees: time", "under", 1, RECEIVED_TIME),
    Target("Rotating snapshots: saving", "at least", 0.85, ROTATED_SAVING),
    Target("A new snapshot: seconds", "under", 1, new_snapshot_time),
    Target("A new snapshot: MiB of state", "under", 0.1, NEW_STATE),
    *many_snapshots(many.OUTSIDE),
    *many_snapshots(many.INSIDE),
]


def judge(results: Results) -> list[Verdict]:
    verdicts = []
    for measure, relation, bound, find in TARGETS:
        target, holds = f"{relation} {bound}", RELATIONS[relation]
        found = [
            Verdict(measure, at, target, value, "met" if holds(value, bound) else "MISSED")
            for at, value in find(results)
        ]
        verdicts += found or [Verdict(measure, "", target, None, "not measured")]
    return verdicts


def print_verdicts(verdicts: list[Verdict]) -> None:
    rows = [
        [measure, at, target, "" if value is None else f"{value:.3f}", verdict]
        for measure, at, target, value, verdict in verdicts
    ]
    print_table("Targets", ["Measure", "Where", "Target", "Measured", "Verdict"], rows)
