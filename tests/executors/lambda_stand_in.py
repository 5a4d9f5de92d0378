"""A stand-in for AWS Lambda on loopback: the Invoke API in front, the Runtime API behind.

Between the two runs the real runtime client, one process for each concurrent call. Only the temporary
folder is writable to it.
"""

import base64
import json
import math
import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections import deque
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tests.toys import PLUGIN

ENTRYPOINT = Path(__file__).resolve().parents[2] / "deploy" / "entrypoint"
PAYLOAD_LIMIT = 6 * 2**20
MEMORY_MB = 2048

# The mounts change only inside the new namespace. Without /dev/shm there are no semaphores, as on Lambda.
READ_ONLY = [
    *("unshare", "--map-root-user", "--mount", "sh", "-ec"),
    """
    mount --rbind "$TMPDIR" "$TMPDIR"
    mount -o remount,bind,ro /
    mount -o remount,bind,ro /dev/shm
    exec "$@"
    """,
    "sh",
]


def can_make_root_read_only():
    if not shutil.which("unshare"):
        return False
    environment = {**os.environ, "TMPDIR": tempfile.gettempdir()}
    return subprocess.run([*READ_ONLY, "true"], env=environment).returncode == 0


def serve(respond):
    """Start an HTTP server. `respond(path, body)` gives (status, headers, body), or None to hang up."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_POST(self):
            response = respond(self.path, self.rfile.read(int(self.headers.get("Content-Length", 0))))
            if response is None:
                self.close_connection = True
                return
            status, headers, body = response
            self.send_response(status)
            for name, value in {**headers, "Content-Length": len(body)}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)

        do_GET = do_POST

        def log_message(self, *args):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.handle_error = lambda *args: None  # clients that vanish are part of the tests
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    return server


def refusal(status, kind, message):
    return status, {"X-Amzn-ErrorType": kind}, json.dumps({"message": message}).encode()


def failure(kind, message):
    return True, json.dumps({"errorType": kind, "errorMessage": message}).encode()


class Sandbox:
    """One execution environment: a process, and the Runtime API that it polls."""

    def __init__(self, command, environment):
        self.events, self.results = queue.Queue(), queue.Queue()
        self.api = serve(self.respond)
        environment = {
            **environment,
            "AWS_LAMBDA_RUNTIME_API": f"127.0.0.1:{self.api.server_port}",
            "AWS_LAMBDA_FUNCTION_MEMORY_SIZE": str(MEMORY_MB),
            "TMPDIR": tempfile.gettempdir(),
        }
        self.process = subprocess.Popen(command, env=environment, cwd="/", process_group=0)
        threading.Thread(target=self.report_exit, daemon=True).start()

    def report_exit(self):
        status = self.process.wait()
        self.results.put(failure("Runtime.ExitError", f"Runtime exited with error: status {status}"))

    def respond(self, path, body):
        if path == "/2018-06-01/runtime/invocation/next":
            return self.events.get()
        if len(body) > PAYLOAD_LIMIT:
            self.results.put(failure("Function.ResponseSizeTooLarge", "Response payload size exceeded"))
        else:
            self.results.put((path.endswith("/error"), body))
        return 202, {}, b'{"status": "OK"}'

    def invoke(self, payload, seconds):
        """Whether the function failed, and its response."""
        headers = {
            "Content-Type": "application/json",
            "Lambda-Runtime-Aws-Request-Id": uuid.uuid4(),
            "Lambda-Runtime-Deadline-Ms": int((time.time() + seconds) * 1000),
            "Lambda-Runtime-Invoked-Function-Arn": "arn:aws:lambda:us-east-1:123456789012:function:ggvnn",
        }
        self.events.put((200, headers, payload))
        try:
            return self.results.get(timeout=seconds)
        except queue.Empty:
            self.kill()
            return failure("Sandbox.Timedout", f"Task timed out after {seconds:.2f} seconds")

    def kill(self):
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def close(self):
        self.kill()
        self.events.put(None)
        self.api.shutdown()
        self.api.server_close()


class Lambda:
    """A service with one function, `ggvnn`."""

    ACCESS_KEY = "function"  # by which S3 can tell the function from its caller

    def __init__(self, s3_url, command=None):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.environment = {
            **os.environ,
            "PATH": path,
            "PYTHONPATH": str(PLUGIN),
            "AWS_ENDPOINT_URL_S3": s3_url,
            "AWS_ACCESS_KEY_ID": self.ACCESS_KEY,
        }
        self.read_only = can_make_root_read_only()
        self.command = command or [*(READ_ONLY if self.read_only else ()), ENTRYPOINT]
        self.sandboxes, self.idle = [], deque()
        self.reset()
        self.api = serve(self.respond)
        self.url = f"http://127.0.0.1:{self.api.server_port}"

    def reset(self):
        self.timeout = 60.0
        self.faults = deque()  # each of the next calls goes through one: fault(invoke) gives the response
        self.otherwise = lambda invoke: invoke()  # and the rest through this
        self.requests = 0
        self.billed_ms = []

    def respond(self, path, payload):
        self.requests += 1
        name = path.removeprefix("/2015-03-31/functions/").removesuffix("/invocations")
        if name != "ggvnn":
            return refusal(404, "ResourceNotFoundException", f"Function not found: {name}")
        if len(payload) > PAYLOAD_LIMIT:
            return refusal(413, "RequestTooLargeException", "Request must be smaller than 6291456 bytes")
        try:
            fault = self.faults.popleft()
        except IndexError:
            fault = self.otherwise
        return fault(lambda: self.invoke(payload))

    def invoke(self, payload):
        sandbox = self.warm_sandbox() or self.cold_sandbox()
        start = time.monotonic()
        failed, body = sandbox.invoke(payload, self.timeout)
        billed = math.ceil((time.monotonic() - start) * 1000)
        self.billed_ms.append(billed)
        self.idle.append(sandbox)
        log = (
            f"REPORT RequestId: {uuid.uuid4()}\tDuration: {billed - 0.5} ms\tBilled Duration: {billed} ms\t"
            f"Memory Size: {MEMORY_MB} MB\tMax Memory Used: 90 MB\t\n"
        )
        headers = {"X-Amz-Log-Result": base64.b64encode(log.encode()).decode()}
        if failed:
            headers["X-Amz-Function-Error"] = "Unhandled"
        return 200, headers, body

    def warm_sandbox(self):
        try:
            while (sandbox := self.idle.pop()).process.poll() is not None:
                pass
        except IndexError:
            return None
        return sandbox

    def cold_sandbox(self):
        self.sandboxes.append(sandbox := Sandbox(self.command, self.environment))
        return sandbox

    def close(self):
        self.api.shutdown()
        self.api.server_close()
        for sandbox in self.sandboxes:
            sandbox.close()
