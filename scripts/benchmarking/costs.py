"""The coordinator's processor time for what a simulation leaves out, measured on the real code."""

from __future__ import annotations

import asyncio
import os
import statistics
import threading
import time
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from unittest.mock import patch

from ggvnn.executors.aws_lambda import LambdaExecutor
from ggvnn.executors.aws_lambda_function import temporary_name
from ggvnn.executors.local import LocalExecutor
from ggvnn.store import open_store
from ggvnn.thunks.registry import find
from ggvnn.thunks.task import Task
from ggvnn.thunks.thunk import Thunk, address_of

from . import engine

_REPEATS = 200
_BYTES = 1000  # of a request or a blob, about as in a real proof


class Costs(NamedTuple):
    """In seconds."""

    s3_request: float
    lambda_call: float
    framed_call: float


def measure() -> Costs:
    return Costs(*_aws_requests(), asyncio.run(_framed_call()))


class _Agreeable(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self) -> None:
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b"{}" * (self.command == "POST")
        self.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))

    do_POST = do_PUT = do_GET


def _aws_requests() -> tuple[float, float]:
    """To sign and send one of each, and read its reply, from a server on loopback."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Agreeable) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        settings = {
            "AWS_ACCESS_KEY_ID": "dummy",
            "AWS_SECRET_ACCESS_KEY": "dummy",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}",
        }
        others = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
        with patch.dict(os.environ, others | settings, clear=True):
            store = open_store("s3://bucket/prefix")
            function = LambdaExecutor("ggvnn", store, jobs=1, max_invocations=None)
            function.prepare()
            task = Task(Thunk("any", bytes(_BYTES)), 1)
            seconds = (
                _median(lambda: store.remember(f"{task.thunk.address}-1", bytes(_BYTES))),
                _median(lambda: function.call(task, temporary_name())),
            )
        server.shutdown()
    return seconds


def _median(request: Callable[[], object]) -> float:
    seconds = []
    for _ in range(_REPEATS):
        start = time.thread_time()
        request()
        seconds.append(time.thread_time() - start)
    return statistics.median(seconds)


async def _framed_call() -> float:
    """To send a task with a new blob down a link, and hear the reply. SSH has the same link."""

    async def fetch(address: str) -> bytes:
        return blob

    executor, seconds = LocalExecutor(1), []
    try:
        for _ in range(_REPEATS):
            blob = os.urandom(_BYTES)
            thunk = Thunk(engine.SUM, [0, 1], (address_of(blob),))
            start, hurry = time.thread_time(), asyncio.get_running_loop().create_future()
            await executor.run(Task(thunk, find(engine.SUM).epoch), fetch, hurry)
            seconds.append(time.thread_time() - start)
    finally:
        await executor.close()
    return statistics.median(seconds)
