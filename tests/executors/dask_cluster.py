"""A real Dask scheduler and worker processes, all on loopback."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.toys import PLUGIN, eventually

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, workers, threads=1):
        self._folder = tempfile.TemporaryDirectory(prefix="dask-")
        self._file = Path(self._folder.name, "scheduler.json")
        self._processes = []
        self.scheduler = self._start("scheduler", "--port", "0")
        self.workers = [self.add_worker(threads) for _ in range(workers)]
        eventually(lambda: self._file.exists() and self._file.read_text().endswith("}"), 60)
        self.address = json.loads(self._file.read_text())["address"]
        self.url = self.address.replace("tcp://", "dask://")

    def add_worker(self, threads=1, *flags):
        return self._start("worker", "--no-nanny", "--nthreads", str(threads), *flags)

    def client(self, workers):
        """Connected, once there are so many workers."""
        from distributed import Client

        client = Client(self.address, set_as_default=False)
        client.wait_for_workers(workers, timeout=60)
        return client

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()
        self._folder.cleanup()

    def _start(self, role, *flags):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *flags]
        environment = {
            **os.environ,
            "PYTHONPATH": str(PLUGIN),
            "DASK_TEMPORARY_DIRECTORY": self._folder.name,
            "DASK_LOGGING__DISTRIBUTED": "warning",
        }
        process = subprocess.Popen([*command, "--scheduler-file", self._file], env=environment)
        self._processes.append(process)
        return process
