"""What passes do to incremental `btrfs send` streams. One trial each, whatever the runs.

The receiver has a snapshot from before the first pass. On each of two days, the files change, a
pass runs, and a new snapshot is sent with the last as its parent.
"""

from ... import days, subvolumes
from ...contenders import Contender
from ...files import changed_files, fingerprint
from ...measure import Figures, time_command
from ...plan import Plan
from ...results import Case, Results
from ...tables import print_cases
from ...volume import MIB, Volume, blank_image, copy_of, mounted
from .common import FS, keeping, sharing, workloads, worst_status

SECTION = "snapshots-send"


def back_up(sender: Volume, receiver: Volume, day: int) -> Figures:
    receiver.chill()
    before = receiver.used()
    new = subvolumes.snapshot(sender.data, sender.root / f"snapshots/{day}")
    parent = new.with_name(str(day - 1)) if day else None
    size = subvolumes.transfer(new, receiver.data, sender.work / "stream", parent)
    receiver.chill()
    return {"stream_mib": size / MIB, "receiver_mib": (receiver.used() - before) / MIB}


def two_days(name: str, sender: Volume, receiver: Volume, ours: Contender | None) -> Figures:
    passes, backups = [], []
    for day in 1, 2:
        days.change(name, sender.data, day)
        sender.chill()
        if ours:
            passes.append(time_command(sender, ours, sender.data))
        backups.append(back_up(sender, receiver, day))
    return backups[0] | {f"next_{key}": value for key, value in backups[1].items()} | {
        "status": worst_status(passes),
        "files_changed": changed_files(receiver.data / "2", fingerprint(sender.data)),
    }


def collect(plan: Plan, results: Results) -> None:
    passes = {"none": None, "keep": keeping(plan), "share": sharing(plan)}
    for workload in workloads(plan, "vms", "trees"):
        with workload.image(FS, is_subvolume=True) as source, blank_image(FS) as target:
            with mounted(source) as sender, mounted(target) as receiver:
                full = back_up(sender, receiver, 0)
            for name, ours in passes.items():
                with (
                    copy_of(source) as source_copy, mounted(source_copy) as sender,
                    copy_of(target) as target_copy, mounted(target_copy) as receiver,
                ):
                    figures = two_days(workload.name, sender, receiver, ours)
                figures["full_stream_mib"] = full["stream_mib"]
                results.add(Case(SECTION, workload.name, FS, name), figures)


def show(results: Results) -> None:
    columns = ["full_stream_mib", "stream_mib", "receiver_mib"]
    columns += ["next_stream_mib", "next_receiver_mib"]
    print_cases("Incremental streams", results.section(SECTION), "Passes", columns)
