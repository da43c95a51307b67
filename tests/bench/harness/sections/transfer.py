"""Bringing the disk images onto an empty volume: by import, and by a pull from nginx."""

import json
import shlex
import tempfile
from pathlib import Path
from typing import Any

from ..contenders import Contender
from ..files import digest
from ..measure import time_command
from ..plan import Plan
from ..process import BUILD, run
from ..results import Case, Results
from ..tables import print_cases
from ..volume import MIB, SCRATCH, fresh_volume, mounted
from ..web import serving
from ..workload import Workload

ALONE = ["--config", "/dev/null", "--socket", "/dev/null/no-daemon"]
DEDUPCTL = shlex.join([str(BUILD / "dedupctl"), *ALONE])
IMPORT, COPY = "import", "cp, run"
PULL, DOWNLOAD = "image pull", "curl, zstd"
FIRST, SECOND = "web.img", "mail.img"


def ask(*arguments: str | Path) -> Any:
    return json.loads(run(BUILD / "dedupctl", *ALONE, "--json", *arguments))


def differs(original: Path, copy: Path) -> bool:
    return digest(str(original), with_facts=False) != digest(str(copy), with_facts=False)


def compare_imports(plan: Plan, results: Results, workload: Workload, fs: str) -> None:
    with workload.image(fs) as original:
        for name in plan.interleave([IMPORT, COPY]):
            with mounted(original, "ro") as source, fresh_volume(fs) as volume:
                files = sorted(source.data.iterdir())
                quoted = [shlex.quote(str(file)) for file in files]
                steps = [f"cp {' '.join(quoted)} {{}}", f"{DEDUPCTL} run {{}}"]
                if name == IMPORT:
                    steps = [f"{DEDUPCTL} import {q} {{}}/{f.name}" for q, f in zip(quoted, files)]
                figures = time_command(volume, Contender(name, " && ".join(steps)), volume.data)
                figures["next_read_mib"] = ask("run", volume.data)["bytes_hashed"] / MIB
                volume.chill()
                figures["files_changed"] = sum(differs(f, volume.data / f.name) for f in files)
            results.add(Case("import", workload.name, fs, name), workload.facts() | figures)


def fill_store(results: Results, workload: Workload, root: Path) -> None:
    pushes = [
        ask("image", "push", file, root / "store", file.name)
        for file in sorted(workload.source.iterdir())
    ]
    figures = {
        "seconds": sum(push["seconds"] for push in pushes),
        "data_mib": sum(push["data_bytes"] for push in pushes) / MIB,
        "store_mib": ask("image", "list", root / "store")["store_bytes"] / MIB,
    }
    results.add(Case("store", workload.name, "", "image push"), figures)
    run("zstd", "-q", workload.source / FIRST, "-o", root / "image.zst")


def compare_pulls(plan: Plan, results: Results, workload: Workload, fs: str, url: str) -> None:
    commands = {
        PULL: f"{DEDUPCTL} image pull {url}/store {FIRST} {{}}/image",
        DOWNLOAD: f"curl -sSf {url}/image.zst | zstd -q -d --sparse -o {{}}/image",
    }
    for name in plan.interleave(list(commands)):
        with fresh_volume(fs) as volume:
            figures = time_command(volume, Contender(name, commands[name]), volume.data)
            volume.chill()
            figures["files_changed"] = differs(workload.source / FIRST, volume.data / "image")
        results.add(Case("pull", FIRST, fs, name), figures)


def compare_fetches(results: Results, workload: Workload, fs: str, url: str) -> None:
    for name, images in ("alone", [SECOND]), ("second", [FIRST, SECOND]):
        with fresh_volume(fs) as volume:
            for image in images:
                pull = ask("image", "pull", f"{url}/store", image, volume.data / image)
            figures = {"seconds": pull["seconds"], "fetched_mib": pull["bytes_fetched"] / MIB}
            figures["files_changed"] = differs(workload.source / SECOND, volume.data / SECOND)
        results.add(Case("fetch", SECOND, fs, name), figures)


def pull_eight(results: Results, workload: Workload, fs: str, url: str) -> None:
    files = (sorted(workload.source.iterdir()) * 8)[:8]
    pairs = " ".join(f"{file.name} {{}}/{number}" for number, file in enumerate(files))
    command = f"printf '%s\\0' {pairs} | xargs -0 -P8 -n2 {DEDUPCTL} image pull {url}/store"
    with fresh_volume(fs) as volume:
        figures = time_command(volume, Contender("", command), volume.data)
        volume.chill()
        figures["files_changed"] = sum(
            differs(file, volume.data / str(number)) for number, file in enumerate(files)
        )
    results.add(Case("pull", workload.name, fs, "eight pulls at once"), figures)


def collect(plan: Plan, results: Results) -> None:
    for workload in plan.chosen("vms"):
        for fs in plan.fs:
            compare_imports(plan, results, workload, fs)
        with tempfile.TemporaryDirectory(prefix="dedupd-bench.", dir=SCRATCH) as root:
            fill_store(results, workload, Path(root))
            with serving(Path(root)) as url:
                for fs in plan.fs:
                    compare_pulls(plan, results, workload, fs, url)
                    compare_fetches(results, workload, fs, url)
                    pull_eight(results, workload, fs, url)


def show(results: Results) -> None:
    costs = ["seconds", "cpu_seconds", "peak_rss_mib", "written_mib"]
    print_cases("Importing", results.section("import"), "Command", [*costs, "next_read_mib"])
    print_cases("Pushing", results.section("store"), "Command", ["seconds", "data_mib", "store_mib"])
    print_cases("Pulling", results.section("pull"), "Command", costs)
    print_cases("Fetching", results.section("fetch"), "Pulled", ["seconds", "fetched_mib"])
