"""Printing results, as tables that are also Markdown."""

from collections.abc import Sequence

from .results import Case, Series

HEADINGS = {
    "freed_mib": "Freed, MiB",
    "reclaimable_mib": "Reclaimable",
    "seconds": "Seconds (min-max)",
    "read_seconds": "Cold read, s (min-max)",
    "mib_per_s": "MiB/s (min-max)",
    "alone_mib_per_s": "Alone, MiB/s",
    "percent": "Beside it, %",
    "margin_points": "Margin, points",
    "pairs": "Pairs of periods",
    "cpu_seconds": "CPU, s",
    "peak_rss_mib": "Peak, MiB",
    "read_mib": "Read, MiB",
    "written_mib": "Written, MiB",
    "grown_mib": "df grew by, MiB",
    "state_mib": "State, MiB",
    "extents": "Extents",
    "data_mib": "Data, MiB",
    "store_mib": "Store, MiB",
    "fetched_mib": "Fetched, MiB",
    "next_read_mib": "Next pass reads, MiB",
    "estimated_mib": "Estimate, MiB",
    "distinct_mib": "Distinct, MiB",
    "waste_percent": "Waste, %",
    "worst_waste_percent": "Worst, second half",
    "drift_points": "Drift, points",
    "rewritten_per_byte": "Rewritten per byte",
    "saved_mib": "Saved, MiB",
    "most_spent_mib": "Most above no passes, MiB",
    "rewritten_mib": "Rewritten, MiB",
    "state_growth_mib": "State grew by, MiB",
    "first_seconds": "First pass, s",
    "full_stream_mib": "Full stream, MiB",
    "stream_mib": "Day 1: stream",
    "receiver_mib": "Receiver grew by",
    "next_stream_mib": "Day 2: stream",
    "next_receiver_mib": "Receiver grew by",
}
WITH_RANGE = ("seconds", "read_seconds", "mib_per_s")


def number(value: float) -> str:
    decimals = 0 if abs(value) >= 100 or value == int(value) else 1 if abs(value) >= 20 else 2
    return f"{value:,.{decimals}f}"


def cell(series: Series, key: str, with_range: bool) -> str:
    values = series.values(key)
    if not values:
        return ""
    spread = f" ({number(min(values))}-{number(max(values))})" if with_range else ""
    return number(series.median(key)) + spread


def print_table(title: str, headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    if not rows:
        return
    columns = [column for column in zip(headings, *rows) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    lines = [" | ".join(map(str.ljust, row, widths)) for row in zip(*columns)]
    lines.insert(1, " | ".join("-" * width for width in widths))
    print(f"\n## {title}\n", *(f"| {line} |" for line in lines), "", sep="\n", flush=True)


def print_cases(title: str, cases: dict[Case, Series], subject: str, keys: Sequence[str]) -> None:
    """A row of medians for each case."""
    rows = []
    for case, series in cases.items():
        figures = [cell(series, key, key in WITH_RANGE) for key in keys]
        rows.append([case.workload, case.fs, case.name, *figures, series.problem()])
    print_table(title, ["Workload", "FS", subject, *(HEADINGS[key] for key in keys), "Note"], rows)


def print_figures(title: str, cases: dict[Case, Series]) -> None:
    """A row for each figure, whatever they are, and a column for each filesystem."""
    keys = dict.fromkeys(key for series in cases.values() for run in series.runs for key in run)
    rows = [[key, *(cell(series, key, True) for series in cases.values())] for key in keys]
    print_table(title, ["Figure", *(f"{case.fs} (min-max)" for case in cases)], rows)
