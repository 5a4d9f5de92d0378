"""Call ggvnn's public functions as a user does, but with a thread for a worker, which starts at once."""

from __future__ import annotations

import asyncio
import tempfile
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, TypeVar
from unittest.mock import patch

from ggvnn import Result
from ggvnn.api import session
from ggvnn.solver.conquer import split_and_conquer
from ggvnn.solver.queries.verdict import Verdict
from ggvnn.thunks.coordinator import Coordinator
from ggvnn.thunks.executor import Fetch
from ggvnn.thunks.task import Task
from ggvnn.thunks.thunk import Extension, Value

from .drivers import LONGEST, Hung, blind
from .settings import Setting

T = TypeVar("T")


class _Thread(Coordinator):
    slots = 1

    def __init__(self, hurried: bool) -> None:
        self.hurried = hurried

    async def run(self, task: Task, fetch: Fetch, hurry: asyncio.Future[None]) -> Value | Extension:
        return await super().run(task._replace(allowance=0.0) if self.hurried else task, fetch, hurry)


def call(setting: Setting, function: Callable[..., T], *arguments: Any, **options: Any) -> T:
    """With an empty store."""
    with ExitStack() as stack:
        store = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", "ggvnn: ")
        worker = _Thread(setting.driver == "hurried")
        stack.enter_context(patch.object(session, "_open_executor", lambda *_: worker))
        if setting.driver == "blind":
            stack.enter_context(patch.object(split_and_conquer, "solve", blind))
        return function(*arguments, **{"store": store, "timeout": LONGEST, **setting.options, **options})


def verdict_of(result: Result) -> Verdict:
    if result.verdict == "timed-out":
        raise Hung
    if found := result.counterexample:
        return Verdict("sat", inputs=found.inputs.tolist(), tolerance=found.tolerance)
    return Verdict(result.verdict, reason=result.reason, vacuous=result.vacuous)
