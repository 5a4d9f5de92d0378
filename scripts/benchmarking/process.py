"""Time one whole command, and find the peak memory of its largest process."""

from __future__ import annotations

import ast
import json
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

GGVNN = Path(sys.executable).with_name("ggvnn")
SUPERVISOR = Path(__file__).with_name("supervisor.py")


class MeasurementFailed(Exception):
    pass


@dataclass(frozen=True)
class Finished:
    output: str
    errors: str
    status: int  # negative if a signal ended it
    seconds: float
    cpu_seconds: float  # of all its processes
    peak_bytes: int  # resident, of the largest
    stopped: bool  # it reached its limit
    left_behind: int  # processes that outlived it, and had to be killed

    @property
    def complaint(self) -> str:
        lines = self.errors.strip().splitlines()
        return lines[-1] if lines else f"exit status {self.status}"

    def answer(self) -> dict[str, Any]:
        """What a ggvnn command printed with `--json`."""
        if self.status != 0:
            raise MeasurementFailed(f"ggvnn failed: {self.complaint}")
        return json.loads(self.output)


def run(
    command: Sequence[object], limit: float = 3600, stop: int = signal.SIGKILL, terminal: int | None = None
) -> Finished:
    """Run a command to its end. After `limit` seconds, its first process alone is sent `stop`.

    Standard error goes to the file descriptor `terminal`, if there is one.
    """
    with (
        tempfile.TemporaryFile("w+", errors="replace") as output,
        tempfile.TemporaryFile("w+", errors="replace") as errors,
        tempfile.TemporaryFile("w+") as account,
    ):
        arguments = [sys.executable, "-IS", SUPERVISOR, account.fileno(), limit, int(stop), *command]
        subprocess.run(
            list(map(str, arguments)),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors if terminal is None else terminal,
            pass_fds=[account.fileno()],
        )
        for file in (output, errors, account):
            file.seek(0)
        figures = account.read()
        if not figures:
            raise MeasurementFailed(errors.read().strip() or "interrupted")
        return Finished(output.read(), errors.read(), *ast.literal_eval(figures))
