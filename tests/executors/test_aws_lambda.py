import json
import os
import random
import resource
import sys
from contextlib import closing
from pathlib import Path

import pytest

from ggvnn.executors import Options, aws_lambda, aws_lambda_function, open_executor
from ggvnn.executors.local import LocalExecutor
from ggvnn.store import open_store
from ggvnn.thunks.errors import CapReached, Failure, Refusal, SetupError
from ggvnn.thunks.force import Engine, cached
from ggvnn.thunks.task import decode_outcome
from ggvnn.thunks.thunk import Value
from tests.executors.contract import ExecutorContract, run_once, waiting
from tests.executors.lambda_stand_in import MEMORY_MB, Lambda, failure, refusal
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

    def test_a_function_that_is_waking_up_is_waited_for_at_no_charge(self, engine, executor, service):
        service.faults.extend([FAULTS["waking"]] * 20)
        assert (engine.force(bundle("echo", 1)).value, executor.usage.calls) == (Value(1), 1)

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
