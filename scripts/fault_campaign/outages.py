"""Runs during which S3 or Lambda is out of service. Both are the tests' stand-ins, on loopback."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from tests.executors.lambda_stand_in import Lambda, refusal
from tests.store.s3_server import S3Server, error

from ..benchmarking import process
from ..benchmarking.process import GGVNN, Finished
from .trial import PATIENCE, Trial, require, verify

SECONDS = 30.0  # of an outage
TIMEOUT = 4.0  # seconds
LEEWAY = 1.0  # seconds past `--timeout`, with the interpreter's start

# What is out of service and how, and whether the run is on Lambda.
OUTAGES = [
    ("S3 answers 503", False),
    ("S3 answers 503 to writes", False),
    ("S3 is silent", False),
    ("S3 answers 503", True),
    ("Lambda throttles", True),
    ("Lambda answers 500", True),
    ("Lambda hangs up", True),
    ("Lambda loses its replies", True),
]


def outlasted(trial: Trial) -> str:
    """S3 or Lambda is out of service for 30 s, from a random point of the search."""
    with _services(trial) as cloud:
        executed = trial.right(cloud.verify())["thunks"]["executed"]
        require(cloud.began < math.inf, "the run ended before the outage")
        require(executed <= cloud.results(), f"{executed} thunks ran, and {cloud.results()} were stored")
        require(trial.right(cloud.verify())["thunks"]["executed"] == 0, "a later run had work left to do")
        cloud.require_clean()
        return f"{cloud.name}: the right verdict, and every result stored"


def timed_out(trial: Trial) -> str:
    """`--timeout` comes during such an outage."""
    with _services(trial) as cloud:
        finished = cloud.verify("--timeout", TIMEOUT)
        late = finished.seconds - TIMEOUT
        require(late < LEEWAY, f"it ended {late:.1f} s after its time")
        if finished.status != 0 or finished.answer()["result"] != "timed-out":
            trial.right(finished)
        if finished.answer()["thunks"]["executed"] > cloud.results():
            require(cloud.name.startswith("S3"), "finished work was lost")
            require("could not be stored" in finished.errors, "it did not say that work was lost")
        cloud.end_outage()
        trial.right(cloud.verify())
        cloud.require_clean()
        return f"{cloud.name}: at most {max(0.0, math.ceil(late * 10) / 10)} s late"


class _Cloud:
    """One trial's services. The outage begins once the store has been sent a few results."""

    def __init__(self, trial: Trial, stack: ExitStack) -> None:
        self._trouble, on_lambda = OUTAGES[trial.number % len(OUTAGES)]
        self.name = self._trouble + " under Lambda" * (on_lambda and self._trouble.startswith("S3"))
        self.began = math.inf
        self._query, self._results_first = trial.reference.query, trial.rng.randint(1, 4)
        self._over = threading.Event()
        self._s3 = stack.enter_context(closing(S3Server()))
        self._store = self._s3.new_store()
        self._s3.outage = self._s3_response
        self._flags: list[str] = []
        environment = dict(self._s3.environment)
        if on_lambda:
            service = stack.enter_context(closing(Lambda(self._s3.url)))
            service.environment.update(environment)
            service.otherwise = self._lambda_response
            environment["AWS_ENDPOINT_URL_LAMBDA"] = service.url
            self._flags = ["--executor", "lambda://ggvnn"]
        self._wrapper = ["env", *(f"{name}={value}" for name, value in environment.items())]

    def verify(self, *flags: object) -> Finished:
        return verify(self._query, self._store, [*self._flags, *flags], self._wrapper)

    def results(self) -> int:
        return len(self._s3.keys(f"{self._store}/reductions/"))

    def require_clean(self) -> None:
        finished = process.run([*self._wrapper, GGVNN, "store", "fsck", "--store", self._store], PATIENCE)
        require(finished.status == 0, f"fsck says: {finished.output}{finished.errors}")

    def end_outage(self) -> None:
        self._over.set()

    def _suffers(self, service: str) -> bool:
        if self._over.is_set() or self._results_first > 0 or not self._trouble.startswith(service):
            return False
        self.began = min(self.began, time.monotonic())
        return time.monotonic() < self.began + SECONDS

    def _s3_response(self, request: dict[str, Any]) -> Any:
        writes = request["REQUEST_METHOD"] == "PUT"
        if not self._suffers("S3") or (self._trouble.endswith("writes") and not writes):
            self._results_first -= writes and "/reductions/" in request["PATH_INFO"]
            return None
        if self._trouble.endswith("silent"):
            self._over.wait(self.began + SECONDS - time.monotonic())
        return error(503, "SlowDown")

    def _lambda_response(self, invoke: Callable[[], Any]) -> Any:
        if not self._suffers("Lambda"):
            return invoke()
        if self._trouble.endswith("throttles"):
            return refusal(429, "TooManyRequestsException", "Rate Exceeded.")
        if self._trouble.endswith("500"):
            return refusal(500, "ServiceException", "Internal error")
        if self._trouble.endswith("replies"):
            invoke()
            self._over.wait()  # the connection stays open, also after the outage
        return None


@contextmanager
def _services(trial: Trial) -> Iterator[_Cloud]:
    with ExitStack() as stack:
        cloud = _Cloud(trial, stack)
        stack.callback(cloud.end_outage)
        yield cloud
