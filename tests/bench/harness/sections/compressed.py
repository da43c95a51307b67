"""The first pass on btrfs with compression, beside jdupes and release 1.0.0."""

from ..contenders import OURS, RELEASE, RELEASE_PROGRAM, dedupctl, peers
from ..plan import Plan
from ..results import Results
from ..tables import print_cases
from ..volume import ZSTD
from .race import compare


def collect(plan: Plan, results: Results) -> None:
    for workload in plan.chosen("vms", "trees") if "btrfs" in plan.fs else ():
        contenders = [dedupctl(OURS, plan.options)]
        contenders += [peer for peer in peers(workload.name, plan.limit) if peer.name == "jdupes"]
        if "peers" not in plan.without:
            contenders.append(dedupctl(RELEASE, "", RELEASE_PROGRAM))
        compare(plan, results, "compressed", workload, "btrfs", contenders, ZSTD)


def show(results: Results) -> None:
    columns = ["freed_mib", "seconds", "peak_rss_mib", "read_mib", "written_mib", "state_mib"]
    print_cases(f"The first pass with {ZSTD}", results.section("compressed"), "Command", columns)
