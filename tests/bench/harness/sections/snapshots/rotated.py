"""Days of changes under rotating snapshots, with `snapshots = keep`. One trial, whatever the runs.

Each day has changes, then a snapshot, the expiry of the oldest, and a pass. So a snapshot holds all
data before a pass sees it. The saving is the space that the same days take without passes, less
the space with them. It is measured at the end, while the last snapshots still exist.
"""

from typing import NamedTuple

from ... import days, subvolumes
from ...contenders import Contender
from ...files import Fingerprint, differences, fingerprint, state_bytes
from ...measure import Figures, time_and_report
from ...plan import Plan
from ...results import Case, Results
from ...tables import print_cases
from ...volume import MIB, Image, copy_of, mounted
from .common import FS, keeping, workloads, worst_status

SECTION = "snapshots-rotated"
ROTATED, ALONE = "7 snapshots", "no snapshots"
KEPT = {ROTATED: 7, ALONE: 0}


class Outcome(NamedTuple):
    used: list[int]  # at the end of each day
    passes: list[Figures]
    state: int
    contents: list[Fingerprint]  # of the live files, and of the oldest snapshot


def play(original: Image, name: str, last_day: int, kept: int, ours: Contender | None) -> Outcome:
    used, passes, snapshots = [], [], []
    with copy_of(original) as image, mounted(image) as volume:
        for day in range(last_day + 1):
            if day:
                days.change(name, volume.data, day)
            if kept:
                snapshots.append(subvolumes.snapshot(volume.data, volume.root / f"snapshots/{day}"))
            if len(snapshots) > kept:
                subvolumes.delete(snapshots.pop(0))
            subvolumes.wait_for_cleaner(volume.root)
            if ours:
                figures, report = time_and_report(volume, ours)
                passes.append(figures | {"rewritten_mib": report.get("bytes_rewritten", 0) / MIB})
            volume.chill()
            used.append(volume.used())
        contents = [fingerprint(path, with_facts=False) for path in [volume.data, *snapshots[:1]]]
        return Outcome(used, passes, state_bytes(volume.state), contents)


def summary(ours: Outcome, twin: Outcome) -> Figures:
    savings = [(without - used) / MIB for used, without in zip(ours.used, twin.used)]
    return {
        "saved_mib": savings[-1],
        "most_spent_mib": max(0, -min(savings)),
        "state_mib": ours.state / MIB,
        **{key: sum(each[key] for each in ours.passes) for key in ("seconds", "rewritten_mib")},
        "peak_rss_mib": max(each["peak_rss_mib"] for each in ours.passes),
        "status": worst_status(ours.passes),
        "files_changed": sum(map(differences, twin.contents, ours.contents)),
    }


def collect(plan: Plan, results: Results) -> None:
    for workload in workloads(plan, "vms", "trees"):
        with workload.image(FS, is_subvolume=True) as original:
            for name, kept in KEPT.items():
                ours = play(original, workload.name, plan.days, kept, keeping(plan))
                twin = play(original, workload.name, plan.days, kept, None)
                case = Case(SECTION, f"{workload.name}, {plan.days} days", FS, name)
                results.add(case, summary(ours, twin))


def show(results: Results) -> None:
    columns = ["saved_mib", "most_spent_mib", "rewritten_mib", "seconds", "peak_rss_mib"]
    print_cases("Rotating snapshots", results.section(SECTION), "Kept", [*columns, "state_mib"])
