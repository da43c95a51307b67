"""The first pass with `snapshots = share` over vms, which 20 read-only snapshots hold."""

from ... import subvolumes
from ...files import changed_files
from ...measure import Figures, measure
from ...plan import Plan
from ...results import Case, Results
from ...tables import print_cases
from ...volume import Volume, copy_of, mounted
from ...workload import Workload
from .common import FS, sharing, workloads

SECTION = "snapshots-held"
HELD, ALONE = "20 snapshots", "no snapshots"
COUNTS = {HELD: 20, ALONE: 0}


def first_pass(plan: Plan, volume: Volume, workload: Workload, count: int) -> Figures:
    """Of the snapshots, only the oldest and the newest are read back."""
    paths = [volume.root / f"snapshots/{number}" for number in range(count)]
    before = {path: subvolumes.identity(subvolumes.snapshot(volume.data, path)) for path in paths}
    volume.chill()
    figures = measure(volume, sharing(plan), workload)
    changed = sum(changed_files(path, workload.fingerprint) for path in paths[:1] + paths[-1:])
    changed += sum(subvolumes.identity(path) != was for path, was in before.items())
    return figures | {"files_changed": figures["files_changed"] + changed}


def collect(plan: Plan, results: Results) -> None:
    for workload in workloads(plan, "vms"):
        with workload.image(FS, is_subvolume=True) as original:
            for name in plan.interleave(list(COUNTS)):
                with copy_of(original) as image, mounted(image) as volume:
                    figures = first_pass(plan, volume, workload, COUNTS[name])
                results.add(Case(SECTION, workload.name, FS, name), figures)


def show(results: Results) -> None:
    columns = ["reclaimable_mib", "freed_mib", "seconds", "cpu_seconds", "peak_rss_mib"]
    columns += ["read_mib", "written_mib", "state_mib"]
    print_cases("Sharing in snapshots", results.section(SECTION), "Held by", columns)
