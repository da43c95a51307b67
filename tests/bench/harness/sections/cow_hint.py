"""What XFS's cowextsize hint costs a guest that overwrites a shared disk, and what it saves."""

import json
import os

from ..contenders import CAT
from ..files import count_extents
from ..measure import Figures, time_command
from ..neighbours import write_noise
from ..plan import Plan
from ..process import BUILD, run
from ..results import Case, Results
from ..tables import print_cases
from ..volume import MIB, Volume, fresh_volume

DISK_MIB = 1024
WRITTEN_MIB = 128
JOBS = {
    "4K random": "--rw=randwrite --bs=4k",
    "4K sequential": "--rw=write --bs=4k",
    "64K random": "--rw=randwrite --bs=64k",
}
UNSHARED = "not shared"


def overwrite(volume: Volume, job: str, setting: str) -> Figures:
    disk = volume.data / "disk"
    write_noise(DISK_MIB, volume.data / "template", disk)
    with disk.open("r+b"):  # as a running guest holds it
        if setting != UNSHARED:
            run(BUILD / "dedupctl", "run", "--quiet", "--cow-hint", setting, volume.data)
        os.sync()
        before = volume.used()
        words = ["--name=guest", f"--filename={disk}", f"--io_size={WRITTEN_MIB}M", "--direct=1"]
        words += ["--ioengine=libaio", "--iodepth=16", "--end_fsync=1", "--refill_buffers"]
        report = json.loads(run("fio", "--output-format=json", *words, *JOBS[job].split()))
        grown = volume.used() - before
    volume.chill()
    return {
        "mib_per_s": round(float(report["jobs"][0]["write"]["bw_bytes"]) / MIB, 1),
        "grown_mib": round(grown / MIB, 1),
        "extents": count_extents(disk),
        "read_seconds": time_command(volume, CAT, disk)["seconds"],
    }


def collect(plan: Plan, results: Results) -> None:
    for job in JOBS if "xfs" in plan.fs else ():
        for setting in plan.interleave([UNSHARED, "no", "auto"]):
            with fresh_volume("xfs") as volume:
                results.add(Case("cow-hint", job, "xfs", setting), overwrite(volume, job, setting))


def show(results: Results) -> None:
    columns = ["mib_per_s", "grown_mib", "extents", "read_seconds"]
    print_cases("Overwriting a shared disk", results.section("cow-hint"), "cow-hint", columns)
