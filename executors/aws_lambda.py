"""Run each thunk as one call of an AWS Lambda function.

A call can be neither signalled nor cancelled, so it carries an allowance of time and ends by itself.
"""

from __future__ import annotations

import asyncio
import base64
import json
import re
import resource
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from ..store import Store, Unavailable, Unwritable
from ..thunks.errors import CapReached, EngineError, Fault, Outage, Refusal, SetupError
from ..thunks.executor import Executor, Fetch
from ..thunks.outages import outlast
from ..thunks.task import Task, decode_outcome
from ..thunks.threads import in_daemon_thread
from ..thunks.thunk import Extension, Value
from . import Options, parameters
from .aws_lambda_function import WARM_UP, make_event, temporary_name, unwrap
from .aws_lambda_function import handler as handler
from .aws_lambda_pulse import LONGEST_CALL, SILENCE, until_silent

try:
    import boto3
    from botocore import exceptions as aws
    from botocore.config import Config
    from urllib3.exceptions import HTTPError

    from ..store.shortcut import Shortcut
except ImportError as error:
    raise SetupError("lambda:// needs boto3. Install ggvnn with its [aws] extra.") from error

_DEFAULT_JOBS = 100
_OTHER_FILES = 512  # open at once beside the calls' sockets, mostly the store's
# A NAT gateway drops a connection that is idle for 350 s, and systems first probe after two hours.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 30, "TCP_KEEPALIVE": 30, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 6}
_CALM = 5.0  # seconds without throttling, after which the slots grow back
_REPORT = re.compile(rb"^REPORT .*Billed Duration: (\d+) ms\s+Memory Size: (\d+) MB", re.MULTILINE)
_NOT_READY = (
    "EC2ThrottledException",
    "ResourceConflictException",
    "ResourceNotReadyException",
    "CodeArtifactUserPendingException",
)
_BAD_IMAGE = ("Runtime.HandlerNotFound", "Runtime.ImportModuleError", "Runtime.InvalidEntrypoint")
_TOO_SMALL = {"Sandbox.Timedout": "a longer time-out", "Runtime.OutOfMemory": "more memory"}


@dataclass
class Usage:
    calls: int = 0
    gb_seconds: float = 0.0  # as Lambda reports them
    unreported: int = 0  # calls that were cut off or still running, whose time is not in `gb_seconds`

    def __str__(self) -> str:
        rest = f", and the time of {self.unreported} that did not report" if self.unreported else ""
        return f"Lambda: {self.calls} call{'s' * (self.calls != 1)}, {self.gb_seconds:.1f} GB-seconds{rest}"


def from_url(url: str, options: Options) -> LambdaExecutor:
    jobs = int(parameters(url, "jobs").get("jobs", options.jobs or _DEFAULT_JOBS))
    found = re.fullmatch(r"lambda://([\w:.$-]+)/?", url.partition("?")[0], re.ASCII)
    if not found:
        raise Refusal(f"{url}: expected lambda://FUNCTION, with a function's name or ARN")
    if not options.store.where.startswith("s3://"):
        raise Refusal(f"{url}: Lambda needs a store that it can reach. Add --store s3://bucket/prefix.")
    return LambdaExecutor(found[1], options.store, jobs, options.max_invocations)


class LambdaExecutor(Executor):
    patience = 0.25
    signals = False
    warm_at = 8  # it is paid for, so not before the search has begun to spread

    def __init__(self, function: str, store: Store, jobs: int, max_invocations: int | None) -> None:
        self.name = f"lambda://{function}"
        self.slots = jobs
        self.usage = Usage()
        self._function, self._store, self._jobs, self._cap = function, store, jobs, max_invocations
        self._client: Any = None
        self._lock = threading.Lock()  # over `usage` and `slots`, which the threads of calls update
        self._open_calls = 0
        self._throttled_at = -_CALM
        self._reached = False  # once Lambda has answered, to lose it is an outage and no wrong address

    def prepare(self) -> None:
        _allow_open_files(self._jobs + _OTHER_FILES)
        config = Config(
            connect_timeout=10,
            read_timeout=LONGEST_CALL + 60,  # with its cold start
            tcp_keepalive=True,
            max_pool_connections=self._jobs,
            retries={"total_max_attempts": 1},  # a hidden retry would be a call that nobody counts
        )
        arn = re.match(r"arn:[\w-]+:lambda:([\w-]+):", self._function)
        try:
            session = boto3.Session()
            self._client = session.client("lambda", arn and arn[1], config=config)
        except (aws.BotoCoreError, ValueError) as error:
            advice = "Set AWS_DEFAULT_REGION, or check your AWS configuration."
            raise SetupError(f"{self.name}: {str(error).rstrip('.')}. {advice}") from None
        _probe_early(self._client)
        self._shortcut = Shortcut(session, self._client, "Invoke")

    async def run(self, task: Task, fetch: Fetch, hurry: asyncio.Future[None]) -> Value | Extension:
        parcel = await self._first_reply(task)
        return decode_outcome(await outlast(partial(in_daemon_thread, partial(unwrap, parcel, self._store))))

    async def warm_up(self) -> None:
        if self._cap is None:  # or the calls are kept for work
            await in_daemon_thread(partial(self._invoke, json.dumps(WARM_UP).encode()))

    async def close(self) -> None:
        if self._client:
            self._client.close()

    async def _first_reply(self, task: Task) -> Any:
        """Call again whenever the last call seems lost. It may only be slow, so its reply still counts."""
        calls: list[asyncio.Task[Any]] = []
        try:
            while not (answered := [call for call in calls if call.done()]):
                pulse, silence = temporary_name(), SILENCE * 2 ** len(calls)
                calls.append(asyncio.create_task(in_daemon_thread(partial(self.call, task, pulse))))
                lost = asyncio.create_task(until_silent(task, self._store, pulse, silence))
                try:
                    await asyncio.wait([*calls, lost], return_when=asyncio.FIRST_COMPLETED)
                finally:
                    lost.cancel()
            return min(answered, key=lambda call: call.exception() is not None).result()
        finally:
            for call in calls:
                call.cancel()

    def call(self, task: Task, pulse: str) -> Any:
        """Make one call, and wait for the parcel that it returns."""
        try:
            event = make_event(task, self._store, pulse)
        except Unavailable as error:
            raise Outage(str(error)) from None
        except Unwritable as error:
            raise Fault(str(error), tries=3) from None
        failed, payload = self._invoke(json.dumps(event).encode())
        try:
            response = json.loads(payload)
        except ValueError:
            raise Fault("a reply arrived damaged") from None
        if failed:
            raise self._explain_failure(response if isinstance(response, dict) else {})
        return response

    def _invoke(self, event: bytes) -> tuple[bool, bytes]:
        """Whether the function failed, and its response."""
        self._count_call()
        try:
            if reply := self._shortcut.send("", event, {"X-Amz-Log-Type": "Tail"}):
                self._count_time(reply.headers.get("X-Amz-Log-Result", ""))
                return "X-Amz-Function-Error" in reply.headers, reply.content
            response = self._client.invoke(FunctionName=self._function, Payload=event, LogType="Tail")
            self._reached = True
            self._count_time(response.get("LogResult", ""))
            return "FunctionError" in response, response["Payload"].read()
        except aws.ClientError as error:
            self._reached = True
            raise self._explain_refusal(error) from None
        # botocore lets urllib3's own error through if TLS fails in mid-download.
        except (aws.HTTPClientError, aws.IncompleteReadError, HTTPError) as error:
            raise Outage(f"the connection broke: {error}") from None
        except aws.ConnectionError as error:
            if not isinstance(error, aws.SSLError):  # that may come after the call was sent
                self._uncount_call()
            kind = Outage if self._reached else Fault
            raise kind(f"{error}. Check the network, and your AWS region and endpoint.") from None
        except aws.BotoCoreError as error:
            self._uncount_call()
            raise SetupError(f"{self.name}: {error}. Check your AWS credentials.") from None
        finally:
            with self._lock:
                self._open_calls -= 1

    def _count_call(self) -> None:
        with self._lock:
            if self._cap is not None and self.usage.calls >= self._cap:
                raise CapReached(
                    f"{self.name} has made the {self._cap} calls that --max-invocations allows. "
                    "Run the command again to go on from the stored work."
                )
            self._open_calls += 1
            self.usage.calls += 1
            self.usage.unreported += 1

    def _uncount_call(self) -> None:
        """The function never ran, so there is nothing to pay."""
        with self._lock:
            self.usage.calls -= 1
            self.usage.unreported -= 1

    def _count_time(self, log: str) -> None:
        with self._lock, suppress(ValueError):
            if time.monotonic() > self._throttled_at + _CALM:
                self.slots = min(self._jobs, self.slots + 1)
            if report := _REPORT.search(base64.b64decode(log)):
                self.usage.gb_seconds += int(report[1]) / 1000 * int(report[2]) / 1024
                self.usage.unreported -= 1

    def _explain_refusal(self, error: Any) -> EngineError:
        status, code = error.response["ResponseMetadata"]["HTTPStatusCode"], error.response["Error"]["Code"]
        if status < 500 or code in _NOT_READY:
            self._uncount_call()
        if status == 429:
            with self._lock:
                self.slots = max(1, min(self.slots, self._open_calls - 1))
                self._throttled_at = time.monotonic()
            return Outage("the call was throttled. Ask for fewer jobs, or raise the account's concurrency.")
        if status == 502 and code.endswith("Exception") and code not in _NOT_READY:
            return Fault(str(error))  # Lambda names these for the function's own set-up, such as its keys
        if status >= 500 or code in _NOT_READY:
            return Outage(str(error))
        if status == 404:
            where = self._client.meta.region_name
            return SetupError(f"{self.name}: there is no such function in {where}. deploy/aws.py makes one.")
        if status == 403:
            return SetupError(f"{self.name}: {error}. You need credentials that allow lambda:InvokeFunction.")
        return SetupError(f"{self.name}: {error}")

    def _explain_failure(self, response: dict[str, Any]) -> EngineError:
        kind = str(response.get("errorType"))
        message = f"the function failed with {kind}: {response.get('errorMessage')}"
        if kind in _BAD_IMAGE:
            return SetupError(f"{self.name}: {message}. Deploy it again with deploy/aws.py.")
        if kind in _TOO_SMALL:  # it would most likely go the same way, and every try is paid for
            return Fault(f"{message}. Give it {_TOO_SMALL[kind]}.", tries=3)
        return Fault(message)


def _probe_early(client: Any) -> None:
    """botocore has no setting for this. Its connections all read one list of socket options."""
    with suppress(AttributeError):
        client._endpoint.http_session._socket_options.extend(
            (socket.IPPROTO_TCP, getattr(socket, name), value)
            for name, value in _KEEP_ALIVE.items()
            if hasattr(socket, name)  # Linux and macOS name the first option differently
        )


def _allow_open_files(wanted: int) -> None:
    """Every call holds a socket, and a shell's usual limit is 1,024 files, or 256 on macOS."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:  # a negative limit is none
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard if 0 <= hard < wanted else wanted, hard))
