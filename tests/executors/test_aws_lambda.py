import asyncio
import json
import os
import random
import resource
import socket
import sys
import threading
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from ggvnn.executors import Options, aws_lambda, aws_lambda_function, aws_lambda_pulse, open_executor
from ggvnn.executors.local import LocalExecutor
from ggvnn.store import open_store
from ggvnn.thunks.errors import CapReached, Failure, Fault, Outage, Refusal, SetupError
from ggvnn.thunks.force import Engine, cached
from ggvnn.thunks.task import Task, decode_outcome, encode_outcome
from ggvnn.thunks.thunk import Thunk, Value
from tests.executors.contract import ExecutorContract, run_once, waiting
from tests.executors.lambda_stand_in import MEMORY_MB, Lambda, failure, refusal
from tests.store.broken_tls import broken_tls
from tests.store.s3_server import error
from tests.toys import bundle, spread

pytestmark = pytest.mark.usefixtures("quick_retries")


def failed(kind):
    return lambda _: (200, {"X-Amz-Function-Error": "Unhandled"}, failure(kind, "as asked")[1])


def damaged(damage):
    def fault(invoke):
        status, headers, body = invoke()
        return status, headers, damage(body)

    return fault


FAULTS = {
    "throttled": lambda _: refusal(429, "TooManyRequestsException", "Rate Exceeded."),
    "waking": lambda _: refusal(409, "ResourceConflictException", "The function is in the Pending state"),
    "service error": lambda _: refusal(500, "ServiceException", "as asked"),
    "bad gateway": lambda _: (502, {}, b"<html>Bad gateway</html>"),
    "crashed": failed("Runtime.ExitError"),
    "dropped": lambda _: None,
    "truncated": damaged(lambda body: body[:-9]),
    "altered": damaged(lambda body: body[:14] + body[14:].swapcase()),
    "foreign": damaged(lambda _: b"[]"),
}


@pytest.fixture(scope="module")
def running_service(s3):
    with closing(Lambda(s3.url)) as service:
        yield service


@pytest.fixture
def service(running_service, monkeypatch):
    running_service.reset()
    monkeypatch.setenv("AWS_ENDPOINT_URL_LAMBDA", running_service.url)
    return running_service


class TestLambda(ExecutorContract):
    @pytest.fixture
    def store(self, s3, service, monkeypatch):
        monkeypatch.setenv("AWS_ENDPOINT_URL_S3", s3.url)
        return open_store(s3.new_store())

    @pytest.fixture
    def executor(self, store):
        return open_executor("lambda://ggvnn?jobs=2", Options(store))

    def test_the_function_can_write_only_to_the_temporary_folder(self, engine, service, tmp_path):
        if not (service.read_only or os.environ.get("CI")):
            pytest.skip("this machine lets us make no mount namespace")
        root = Path(f"/proc/{engine.force(bundle('whereabouts')).value.data['pid']}/root")
        assert all(os.statvfs(root / folder).f_flag & os.ST_RDONLY for folder in ("", "dev/shm"))
        assert not os.statvfs(root / tmp_path.relative_to("/")).f_flag & os.ST_RDONLY

    def test_work_is_handed_back_before_the_time_limit(self, executor, service, tmp_path):
        run_once(executor, waiting(tmp_path, "hurried", allowance=0))  # a cold start could use up the limit
        service.timeout = 3
        assert run_once(executor, waiting(tmp_path, "ending")) == Value(True)

    def test_a_task_and_a_value_beyond_the_payload_limit_go_through_the_store(self, engine):
        data = random.Random(0).randbytes(7 << 20)
        assert engine.force(bundle("echo", data)).value == Value(data)

    def test_calls_and_gb_seconds_are_what_lambda_billed(self, engine, executor, service):
        service.faults.append(FAULTS["throttled"])
        assert engine.force(bundle("fib", 3)).value == Value(2)
        billed = sum(service.billed_ms) / 1000 * MEMORY_MB / 1024
        assert vars(executor.usage) == {"calls": 4, "gb_seconds": pytest.approx(billed), "unreported": 0}
        assert str(executor.usage) == f"Lambda: 4 calls, {executor.usage.gb_seconds:.1f} GB-seconds"

    def test_a_warm_up_is_billed_and_a_capped_function_makes_none(self, executor, store, service):
        capped = open_executor("lambda://ggvnn", Options(store, max_invocations=5))
        for one in (executor, capped):
            one.prepare()
            asyncio.run(one.warm_up())
        assert (service.requests, executor.usage.calls, executor.usage.unreported) == (1, 1, 0)
        assert service.billed_ms[0] >= 1000 * aws_lambda_function.WARM_UP_SECONDS

    def test_a_capped_run_goes_on_and_pays_for_nothing_twice(self, store, service):
        def force():
            with Engine(store, [open_executor("lambda://ggvnn?jobs=2", Options(store, None, 4))]) as engine:
                return engine.force(bundle("fib", 6))

        with pytest.raises(CapReached, match="the 4 calls that --max-invocations allows"):
            force()
        assert service.requests == 4
        assert force().value == Value(8)
        assert service.requests == 7

    def test_a_capped_function_leaves_the_rest_to_other_executors(self, store, service):
        executors = [open_executor("lambda://ggvnn", Options(store, max_invocations=1)), LocalExecutor(1)]
        with Engine(store, executors) as engine:
            assert engine.force(bundle("fib", 5)).value == Value(5)
        assert service.requests == 1

    def test_each_kind_of_fault_costs_one_more_try(self, engine, service):
        for name, fault in FAULTS.items():
            service.reset()
            service.faults.append(fault)
            assert (engine.force(bundle("echo", name)).value, service.requests) == (Value(name), 2)

    @pytest.mark.parametrize("trouble", ["waking", "throttled"])
    def test_a_function_that_is_not_to_be_had_is_waited_for_at_no_charge(
        self, engine, executor, service, trouble
    ):
        service.faults.extend([FAULTS[trouble]] * 20 + [FAULTS["crashed"]])
        assert (engine.force(bundle("echo", 1)).value, executor.usage.calls) == (Value(1), 2)

    def test_an_outage_of_lambda_uses_no_tries(self, engine, service):
        for name in ("dropped", "service error", "bad gateway"):
            service.faults.extend([FAULTS[name]] * 16)
        assert engine.force(bundle("echo", 1)).value == Value(1)

    def test_an_outage_of_the_functions_store_is_no_fault_of_the_thunk(self, store, s3, monkeypatch):
        monkeypatch.setattr("ggvnn.store.s3._PAUSES", ())
        event = aws_lambda_function.make_event(Task(Thunk("toy.total", 1, ("ab" * 32,)), 1), store, "")
        s3.outage = lambda environ: error(503, "SlowDown")
        with pytest.raises(Outage, match="SlowDown"):
            decode_outcome(aws_lambda_function.unwrap(aws_lambda_function.handler(event, None), store))

    def test_a_call_whose_reply_is_lost_is_soon_made_again(self, executor, service, monkeypatch):
        monkeypatch.setattr(aws_lambda, "SILENCE", 0.2)
        never = threading.Event()
        service.faults.extend([lambda _: never.wait() and None, lambda _: (200, {}, reply(1))])
        try:
            assert run_once(executor, Task(Thunk("toy.echo", 1), 1, allowance=0.1)) == Value(1)
        finally:
            never.set()
        assert (executor.usage.calls, executor.usage.unreported) == (2, 2)

    def test_the_reply_of_a_call_that_seemed_lost_still_counts(self, executor, service, monkeypatch):
        monkeypatch.setattr(aws_lambda, "SILENCE", 0.2)
        second, never = threading.Event(), threading.Event()
        service.faults.append(lambda _: second.wait() and (200, {}, reply("late")))
        service.faults.append(lambda _: second.set() or (never.wait() and None))
        try:
            assert run_once(executor, Task(Thunk("toy.echo"), 1, allowance=0)) == Value("late")
        finally:
            never.set()

    def test_a_call_that_overruns_and_is_alive_is_not_made_again(
        self, executor, service, monkeypatch, tmp_path
    ):
        monkeypatch.setattr(aws_lambda, "SILENCE", 0.7)
        monkeypatch.setattr(aws_lambda_pulse, "BEAT_SECONDS", 0.05)
        context = SimpleNamespace(get_remaining_time_in_millis=lambda: 60_000)

        def here(payload):  # where the beats are quick
            return 200, {}, json.dumps(aws_lambda_function.handler(json.loads(payload), context)).encode()

        monkeypatch.setattr(service, "invoke", here)
        assert run_once(executor, waiting(tmp_path, "ending", allowance=0, limit=2)) == Value(True)
        assert service.requests == 1

    def test_a_tls_error_in_mid_download_is_passing_trouble(self, executor, monkeypatch, tmp_path):
        with broken_tls(tmp_path, monkeypatch) as url, pytest.raises(Outage, match=r"connection broke.*SSL"):
            monkeypatch.setenv("AWS_ENDPOINT_URL_LAMBDA", url)
            run_once(executor, Task(Thunk("toy.echo"), 1))

    def test_an_endpoint_that_has_never_answered_is_no_outage(self, executor, monkeypatch):
        with socket.socket() as closed, pytest.raises(Fault, match="region and endpoint"):
            closed.bind(("127.0.0.1", 0))
            monkeypatch.setenv("AWS_ENDPOINT_URL_LAMBDA", f"http://127.0.0.1:{closed.getsockname()[1]}")
            run_once(executor, Task(Thunk("toy.echo"), 1))

    @pytest.mark.skipif(sys.platform != "linux", reason="the option has another name")
    def test_a_connection_is_probed_long_before_a_nat_gateway_drops_it(self, engine, service, monkeypatch):
        idle, connect = [], socket.socket.connect

        def noting(connection, address):
            if address[1] == service.api.server_port and connection.getsockopt(
                socket.SOL_SOCKET, socket.SO_KEEPALIVE
            ):
                idle.append(connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE))
            connect(connection, address)

        monkeypatch.setattr(socket.socket, "connect", noting)
        engine.force(bundle("echo"))
        assert idle == [30]

    def test_there_are_enough_open_files_for_a_socket_to_each_call(self, store):
        before = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, before[1]))
        try:
            open_executor("lambda://ggvnn?jobs=1000", Options(store)).prepare()
            assert resource.getrlimit(resource.RLIMIT_NOFILE)[0] > 1000
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, before)

    def test_a_third_of_calls_failing_does_not_change_the_value(self, engine, service):
        chance = random.Random(0)
        faults = [chance.choice(list(FAULTS.values())) for _ in range(30)] + [lambda invoke: invoke()] * 60
        service.faults.extend(chance.sample(faults, len(faults)))
        assert engine.force(bundle("fib", 15)).value == Value(610)
        assert service.requests > 16

    def test_a_function_that_dies_is_called_again(self, engine, tmp_path):
        root = bundle("suffer", ["SIGKILL", 1, str(tmp_path / "tally")])
        assert engine.force(root).value == Value("survived")

    def test_a_function_that_hangs_is_called_again_after_its_time_limit(self, engine, service, tmp_path):
        def with_little_time(invoke):
            service.timeout = 1
            response = invoke()
            service.timeout = 60
            return response

        engine.force(bundle("echo"))
        service.faults.append(with_little_time)
        assert engine.force(bundle("suffer", ["SIGSTOP", 1, str(tmp_path / "tally")])).value == Value(
            "survived"
        )

    @pytest.mark.parametrize(
        ("kind", "advice"), [("Sandbox.Timedout", "longer time-out"), ("Runtime.OutOfMemory", "more memory")]
    )
    def test_a_function_that_is_too_small_is_soon_given_up(self, engine, store, service, kind, advice):
        service.faults.extend([failed(kind)] * 9)
        with pytest.raises(Failure, match=advice):
            engine.force(bundle("echo"))
        assert service.requests == 3
        assert cached(store, bundle("echo").root) is None

    def test_throttling_lowers_the_slots_for_a_while(self, engine, executor, service, monkeypatch):
        service.faults.append(FAULTS["throttled"])
        monkeypatch.setattr(aws_lambda, "_CALM", 1e9)
        engine.force(bundle("echo", 1))
        assert executor.slots == 1
        monkeypatch.setattr(aws_lambda, "_CALM", 0)
        engine.force(spread("add", ("echo", 2), ("echo", 3)))
        assert executor.slots == 2

    def test_a_warm_function_reads_a_blob_once(self, engine, s3):
        for turn in range(3):
            root = bundle("total", 100 + turn, b"read once")
            engine.force(root)
        (address,) = root.blobs
        assert sum(method == "GET" and path.endswith(address) for method, path in s3.requests) == 1

    def test_a_function_that_may_not_write_sends_its_blobs_back(self, engine, s3):
        root = bundle("total", 2, b"1234")
        s3.allows = lambda environ: environ["REQUEST_METHOD"] == "GET" or not from_function(environ)
        assert engine.force(root).value == Value(sum(b"1234"))

    def test_a_function_that_may_not_read_is_explained(self, engine, s3):
        s3.allows = lambda environ: not from_function(environ)
        with pytest.raises(Failure, match="reach the store"):
            engine.force(bundle("total", 9, b"unreadable"))

    @pytest.mark.parametrize(
        ("fault", "advice"),
        [
            (lambda _: refusal(403, "AccessDeniedException", "as asked"), "lambda:InvokeFunction"),
            (failed("Runtime.ImportModuleError"), "Deploy it again"),
        ],
    )
    def test_a_mistake_in_the_setup_is_not_retried(self, engine, service, fault, advice):
        service.faults.append(fault)
        with pytest.raises(SetupError, match=advice):
            engine.force(bundle("echo"))
        assert service.requests == 1

    def test_a_missing_function_is_named_with_its_region(self, store, service):
        executor = open_executor("lambda://arn:aws:lambda:eu-west-1:123456789012:function:no", Options(store))
        with (
            Engine(store, [executor]) as engine,
            pytest.raises(SetupError, match="no such function in eu-west-1"),
        ):
            engine.force(bundle("echo"))
        assert (service.requests, executor.usage.calls) == (1, 0)

    def test_a_missing_region_is_explained(self, engine, monkeypatch):
        monkeypatch.delenv("AWS_DEFAULT_REGION")
        monkeypatch.setenv("AWS_CONFIG_FILE", os.devnull)
        with pytest.raises(SetupError, match="Set AWS_DEFAULT_REGION"):
            engine.force(bundle("echo"))

    def test_a_function_of_another_version_is_refused(self, engine, monkeypatch):
        monkeypatch.setattr(aws_lambda_function, "__version__", "0.0.1")
        with pytest.raises(SetupError, match=r"Deploy it again from ggvnn 0\.0\.1"):
            engine.force(bundle("echo"))


def reply(data):
    return json.dumps(aws_lambda_function.wrap(encode_outcome(Value(data)), None)).encode()


def from_function(environ):
    return f"Credential={Lambda.ACCESS_KEY}/" in environ["HTTP_AUTHORIZATION"]


@pytest.mark.parametrize(
    "event", [{}, [], {"version": aws_lambda_function.__version__, "store": "/", "task": {}}]
)
def test_a_foreign_event_is_refused(service, event):
    parcel = json.loads(service.invoke(json.dumps(event).encode())[2])
    with pytest.raises(SetupError, match="--executor lambda://"):
        decode_outcome(aws_lambda_function.unwrap(parcel, None))


@pytest.mark.parametrize(
    ("url", "advice"),
    [("lambda://ggvnn", "--store s3://"), ("lambda://", "lambda://FUNCTION"), ("lambda://f?jobs=0", "jobs")],
)
def test_a_bad_url_or_a_folder_for_a_store_is_refused(url, advice):
    with pytest.raises(Refusal, match=advice):
        open_executor(url, Options(open_store()))


@pytest.mark.parametrize(
    ("url", "module", "needs", "extra"),
    [("lambda://ggvnn", "aws_lambda", "boto3", "aws"), ("dask://127.0.0.1:9", "dask", "dask", "dask")],
)
def test_a_missing_extra_is_named(monkeypatch, url, module, needs, extra):
    monkeypatch.delitem(sys.modules, f"ggvnn.executors.{module}", raising=False)
    monkeypatch.setitem(sys.modules, needs, None)
    with pytest.raises(SetupError, match=rf"its \[{extra}\] extra"):
        open_executor(url, Options(open_store()))
