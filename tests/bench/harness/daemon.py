"""A daemon that serves one volume."""

import contextlib
import json
import subprocess
from pathlib import Path
from typing import Any

from .process import BUILD, background, run, seconds_until
from .volume import Volume


class Daemon:
    def __init__(self, volume: Volume, *settings: str) -> None:
        self.config = volume.work / "dedupd.conf"
        lines = ["[daemon]", f"socket = {volume.work}/control", "min-age = 1s"]
        lines += ["[volume bench]", f"path = {volume.data}", *settings]
        self.config.write_text("\n".join(lines) + "\n")

    def running(
        self, *launcher: str | Path
    ) -> contextlib.AbstractContextManager[subprocess.Popen[bytes]]:
        return background(*launcher, BUILD / "dedupd", "--quiet", "--config", self.config)

    def status(self) -> Any:
        report = run(BUILD / "dedupctl", "status", "--json", "--config", self.config)
        return json.loads(report)["volumes"][0]

    def is_idle(self) -> bool:
        status = self.status()
        pending = status["pending_files"] + status["pending_blocks"] + status["pending_events"]
        return status["state"] == "idle" and status["last_pass"] is not None and pending == 0

    def wait_idle(self) -> None:
        seconds_until(self.is_idle, 0.5)
