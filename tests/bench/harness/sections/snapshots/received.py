"""The first pass over a backup target that has received each of the trees, beside duperemove."""

import contextlib
from collections.abc import Iterator

from ... import subvolumes
from ...contenders import DUPEREMOVE_OPTIONS, Contender, Role
from ...files import fingerprint
from ...measure import measure
from ...plan import Plan
from ...process import run
from ...results import Case, Results
from ...tables import print_cases
from ...volume import Image, blank_image, copy_of, fresh_volume, mounted
from ...workload import Workload
from ..race import COLUMNS, is_left_out
from .common import FS, sharing, workloads

SECTION = "snapshots-received"
PEER = "duperemove"
# Without -A it opens files for writing, which a read-only subvolume refuses.
PEER_COMMAND = f"duperemove -q -r -d -A {DUPEREMOVE_OPTIONS['trees']} {{}}"


@contextlib.contextmanager
def backup_target(workload: Workload) -> Iterator[Image]:
    with blank_image(FS) as image:
        with mounted(image) as target, fresh_volume(FS) as clients:
            for tree in sorted(workload.source.iterdir()):
                subvolumes.create(live := clients.data / tree.name)
                run("cp", "-aT", "--reflink=never", "--sparse=auto", tree, live)
                sent = subvolumes.snapshot(live, clients.root / "snapshots" / tree.name)
                subvolumes.transfer(sent, target.data, clients.work / "stream")
            workload.fingerprint = workload.fingerprint or fingerprint(target.data)
        yield image


def collect(plan: Plan, results: Results) -> None:
    everyone = [sharing(plan), Contender(PEER, PEER_COMMAND, Role.PEER, plan.limit)]
    contenders = [contender for contender in everyone if not is_left_out(plan, contender)]
    for workload in workloads(plan, "trees"):
        with backup_target(workload) as original:
            for contender in plan.interleave(contenders):
                with copy_of(original) as image, mounted(image) as volume:
                    before = {path: subvolumes.identity(path) for path in volume.data.iterdir()}
                    volume.chill()
                    figures = measure(volume, contender, workload)
                    for path, was in before.items():
                        figures["files_changed"] += subvolumes.identity(path) != was
                results.add(Case(SECTION, workload.name, FS, contender.name), figures)


def show(results: Results) -> None:
    print_cases("Received subvolumes", results.section(SECTION), "Command", COLUMNS)
