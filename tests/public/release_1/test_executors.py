"""The other machines are stand-ins on this one."""

import base64
import json
import os
import pty
import re
import select
import signal
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

# In place of OpenSSH: it runs its last argument here.
SSH = """#!/bin/sh
echo "$@" > ssh-arguments
for command; do :; done
exec sh -c "$command"
"""
PLUGIN = """
from ggvnn.thunks.registry import register
from ggvnn.thunks.thunk import Extension, Function, Thunk, Value


def fib(call):
    n = call.thunk.args
    if n < 2:
        return Value(n)
    parts = [Thunk("fib", n - 1), Thunk("fib", n - 2)]
    return Extension(Thunk("add", inputs=tuple(part.address for part in parts)), parts)


register(Function("fib", fib))
register(Function("add", lambda call: Value(sum(call.values)), on_coordinator=True, trivial=True))
"""
USE_OF_PLUGIN = """
from types import SimpleNamespace

one, zero = Thunk("fib", 1), Thunk("fib", 0)
assert one.address == Thunk("fib", 1).address != zero.address
assert fib(SimpleNamespace(thunk=one)) == Value(1) != Value(0)
joined = Extension(Thunk("add", inputs=(one.address, zero.address)), [one, zero])
assert fib(SimpleNamespace(thunk=Thunk("fib", 2))) == joined
open("plugin-works", "w").close()
"""
DASK = """
import ggvnn
from distributed import Client, LocalCluster

here = dict(host="127.0.0.1", protocol="tcp://", dashboard_address="127.0.0.1:0", processes=False)
with LocalCluster(n_workers=1, scheduler_kwargs={"dashboard": False}, **here) as cluster:
    with Client(cluster) as client:
        url = cluster.scheduler_address.replace("tcp://", "dask://") + "?jobs=1"
        for executor in (client, url):
            before = cluster.scheduler.n_tasks
            result = ggvnn.verify("net.nnet", "holds.vnnlib", executor=executor, jobs=1, fresh=True)
            print(result.verdict, cluster.scheduler.n_tasks > before)
"""


@pytest.fixture
def ssh(monkeypatch):
    Path("bin").mkdir()
    for name, text in {"ssh": SSH, "silent": "#!/bin/sh\ncat > heard\n"}.items():
        Path("bin", name).write_text(text)
        Path("bin", name).chmod(0o755)
    monkeypatch.setenv("PATH", os.path.abspath("bin"), prepend=os.pathsep)


class Aws(BaseHTTPRequestHandler):
    """As much of S3 and Lambda as a run needs. Each call is billed as one second of 2 GB."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        if "list-type" in self.path:
            self.reply(b"<ListBucketResult><IsTruncated>false</IsTruncated></ListBucketResult>")
        elif self.path in self.server.objects:
            self.reply(self.server.objects[self.path])
        else:
            self.reply(b"<Error><Code>NoSuchKey</Code></Error>", 404)

    def do_PUT(self):
        self.server.objects[self.path] = self.body()
        self.reply(b"")

    def do_POST(self):
        from ggvnn.executors.aws_lambda import handler

        self.server.calls.append(self.path)
        context = SimpleNamespace(get_remaining_time_in_millis=lambda: 60_000)
        self.reply(json.dumps(handler(json.loads(self.body()), context)).encode())

    def body(self):
        return self.rfile.read(int(self.headers["Content-Length"]))

    def reply(self, body, status=200):
        log = b"REPORT RequestId: 1\tDuration: 999 ms\tBilled Duration: 1000 ms\tMemory Size: 2048 MB\t\n"
        self.send_response(status)
        self.send_header("X-Amz-Log-Result", base64.b64encode(log).decode())
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


@pytest.fixture
def aws(monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Aws) as server:
        server.objects, server.calls = {}, []
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        for name, value in {
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{server.server_port}",
            "AWS_ENDPOINT_URL_LAMBDA": f"http://127.0.0.1:{server.server_port}",
        }.items():
            monkeypatch.setenv(name, value)
        yield server
        server.shutdown()


def test_ssh_starts_a_worker_that_finds_plugins(run, ssh, monkeypatch):
    metadata = Path("site/fibonacci-1.dist-info")
    metadata.mkdir(parents=True)
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: fibonacci\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[ggvnn.functions]\nfibonacci = fibonacci\n")
    Path("site/fibonacci.py").write_text(PLUGIN + USE_OF_PLUGIN)
    monkeypatch.setenv("PYTHONPATH", os.path.abspath("site"), prepend=os.pathsep)
    Path("my.config").touch()

    url = "ssh://me@127.0.0.1:2222?jobs=1&config=my.config"
    assert run(f"ggvnn verify net.nnet holds.vnnlib --executor {url}")[0] == "unsat"
    arguments = Path("ssh-arguments").read_text()
    assert all(part in arguments for part in ("me", "127.0.0.1", "2222", "my.config", "ggvnn worker"))
    assert Path("plugin-works").exists()


def test_a_broken_executor(run, ssh):
    assert run("ggvnn verify net.nnet holds.vnnlib --executor ssh://127.0.0.1?command=./none", status=1) == []
    assert run.stderr


def test_time_runs_out(run, ssh):
    silent = "ssh://127.0.0.1?command=silent"
    lines = run(f"ggvnn verify net.nnet holds.vnnlib --executor {silent} --timeout 0.1 --result-file out.txt")
    assert (lines[0], Path("out.txt").read_text().split()) == ("timed-out", ["timeout"])


def test_progress_bar_and_interrupt(ssh, monkeypatch):
    monkeypatch.setenv("TERM", "xterm-256color")
    monkeypatch.setenv("NO_COLOR", "1")
    screen, terminal = pty.openpty()
    line = "ggvnn verify net.nnet holds.vnnlib --executor ssh://127.0.0.1?command=silent --timeout 30"
    with subprocess.Popen(
        line.split(),
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        shown = b""
        while len(shown) < 40 and select.select([screen], [], [], 30)[0]:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
    os.close(screen)
    os.close(terminal)
    assert process.returncode == 130
    assert shown and not re.search(rb"\x1b\[(\d+;)*[349][0-8][;m]", shown)


def test_dask_from_a_script_without_a_main_guard(run):
    Path("program.py").write_text(DASK)
    assert run("python program.py") == ["unsat True", "unsat True"]


def test_lambda(run, aws):
    line = "net.nnet holds.vnnlib --store s3://release-1/prefix --executor lambda://prover?jobs=1"
    capped = run(f"ggvnn verify {line} --max-invocations 0 --result-file out.txt --json")
    assert capped["result"] == Path("out.txt").read_text().strip() == "unknown"
    assert capped["reason"] and capped["lambda"]["calls"] == len(aws.calls) == 0

    answer = run(f"ggvnn verify {line} --json")
    bill = answer["lambda"]
    assert answer["result"] == "unsat" and set(aws.calls) == {"/2015-03-31/functions/prover/invocations"}
    assert (bill["calls"], bill["gb_seconds"], bill["unreported"]) == (
        len(aws.calls),
        2 * bill["calls"],
        0,
    )
    assert "/release-1/prefix/ggvnn-store" in aws.objects
