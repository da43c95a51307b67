"""Guest disks that age, with a pass after each round. One trial each, whatever the runs."""

import statistics
from collections.abc import Iterator

from ..contenders import OURS, RELEASE, RELEASE_PROGRAM, Contender, dedupctl, estimator
from ..files import state_bytes
from ..guests import Guests
from ..measure import Figures, time_and_report
from ..plan import Plan
from ..results import Case, Results
from ..tables import print_cases
from ..volume import MIB, Volume, fresh_volume

MAX_WASTES = ["2%", "4%", "16%", "32%"]  # around the default
SUMMED = ["freed_mib", "estimated_mib", "seconds"]


def contenders(plan: Plan, fs: str) -> Iterator[Contender]:
    yield dedupctl(OURS, plan.options)
    for waste in MAX_WASTES if fs == "btrfs" and "curve" not in plan.without else ():
        yield dedupctl(f"max-waste {waste}", f"{plan.options} --max-waste {waste}")
    if "peers" not in plan.without:
        yield dedupctl(RELEASE, "", RELEASE_PROGRAM)


def one_pass(volume: Volume, contender: Contender) -> Figures:
    volume.chill()
    before = volume.used()
    figures, report = time_and_report(volume, contender)
    volume.chill()
    return figures | {
        "freed_mib": (before - volume.used()) / MIB,
        "rewritten_mib": report.get("bytes_rewritten", 0) / MIB,
    }


def summary(rounds: list[Figures], changed_mib: float) -> Figures:
    def total(key: str) -> float:
        return sum(figures[key] for figures in rounds)

    late = [figures["waste_percent"] for figures in rounds[len(rounds) // 2 :]]
    third, fourth = late[: (len(late) + 1) // 2], late[len(late) // 2 :]
    return {key: rounds[-1][key] for key in ("distinct_mib", "state_mib", "waste_percent")} | {
        "worst_waste_percent": max(late),
        "drift_points": statistics.mean(fourth) - statistics.mean(third),
        "rewritten_per_byte": total("rewritten_mib") / changed_mib,
        **{key: total(key) for key in SUMMED if key in rounds[0]},
    }


def lifetime(plan: Plan, volume: Volume, contender: Contender) -> Figures:
    volume.chill()
    empty = volume.used()
    guests = Guests(volume.data)
    commands, rounds = [one_pass(volume, contender)], []
    for _ in range(plan.rounds):
        guests.age()
        figures: Figures = {}
        if contender.name == OURS:
            volume.chill()
            estimate, report = time_and_report(volume, estimator(plan.options))
            figures["estimated_mib"] = report.get("bytes_reclaimable", 0) / MIB
            commands.append(estimate)
        figures |= one_pass(volume, contender)
        state, distinct = state_bytes(volume.state), guests.distinct_bytes()
        figures["waste_percent"] = 100 * ((volume.used() - empty - state) / distinct - 1)
        rounds.append(figures | {"state_mib": state / MIB, "distinct_mib": distinct / MIB})
    return summary(rounds, guests.changed_bytes / MIB) | {
        "peak_rss_mib": max(each["peak_rss_mib"] for each in commands + rounds),
        "status": max((each["status"] for each in commands + rounds), key=abs),
        "files_changed": guests.changed_files(),
    }


def collect(plan: Plan, results: Results) -> None:
    for fs in plan.fs:
        for contender in contenders(plan, fs):
            with fresh_volume(fs) as volume:
                case = Case("aged", f"{plan.rounds} rounds", fs, contender.name)
                results.add(case, lifetime(plan, volume, contender))


def show(results: Results) -> None:
    columns = ["distinct_mib", "state_mib", "waste_percent", "worst_waste_percent", "drift_points"]
    columns += ["rewritten_per_byte", "freed_mib", "estimated_mib", "peak_rss_mib"]
    print_cases("Aged guest disks", results.section("aged"), "Command", columns)
