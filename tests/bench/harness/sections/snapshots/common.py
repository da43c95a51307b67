"""What the parts with snapshots have in common."""

from collections.abc import Iterable

from ...contenders import OURS, Contender, dedupctl
from ...measure import Figures, time_command
from ...plan import Plan
from ...volume import Volume
from ...workload import Workload

FS = "btrfs"
COLD, WARM = CACHES = "cold", "warm"


def workloads(plan: Plan, *among: str) -> list[Workload]:
    return plan.chosen(*among) if FS in plan.fs else []


def keeping(plan: Plan) -> Contender:
    return dedupctl(OURS, plan.options)


def sharing(plan: Plan) -> Contender:
    return dedupctl(OURS, f"--snapshots share {plan.options}")


def timed_pass(plan: Plan, volume: Volume, cache: str = COLD) -> Figures:
    """A warm cache is as the last pass left it."""
    if cache == COLD:
        volume.chill()
    return time_command(volume, keeping(plan), volume.data)


def worst_status(commands: Iterable[Figures]) -> float:
    return max((figures["status"] for figures in commands), key=abs, default=0)
