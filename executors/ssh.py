"""Workers on another machine: one connection of the system's `ssh`, with `ggvnn worker` at its far end."""

from __future__ import annotations

import asyncio
import os
import re
import shlex
import signal
import socket
import subprocess
import tempfile
from contextlib import suppress
from importlib.metadata import version
from urllib.parse import unquote

from ..thunks.errors import EngineError, Fault, Refusal, SetupError
from ..thunks.executor import Executor, Fetch
from ..thunks.plain import Plain
from ..thunks.registry import registered
from ..thunks.task import Task
from ..thunks.thunk import Extension, Value
from . import Options, parameters
from .frames import GREETING
from .link import Link

GREETING_SECONDS = 60.0

_URL = re.compile(
    r"ssh://(?:(?P<user>\w[\w.@\\-]*)@)?(?:(?P<host>\w[\w.-]*)|\[(?P<ip>[\da-fA-F:.]+)\])(?::(?P<port>\d{1,5}))?/?"
)
_OPTIONS = (
    "BatchMode=yes",
    "ConnectTimeout=15",
    "ServerAliveInterval=10",
    "ServerAliveCountMax=3",
    "RemoteCommand=none",  # what a user's config sets up for a login would be in the worker's way
    "ClearAllForwardings=yes",
)

# What ssh or the remote shell says, and how to mend it. None of these is tried again.
_MISTAKES = {
    r"Could not resolve hostname": "Check the host's name.",
    r"Host key verification failed": "Connect once with ssh, and check and accept the host's key.",
    r"Permission denied \(|Too many authentication failures": (
        "No password can be asked for: put your key on the host with ssh-copy-id, and load it with ssh-add."
    ),
    r"(?i:bad configuration option)|Bad owner or permissions|user config file": "Mend your ssh config.",
    r"(?i:not found)|No such file|: Permission denied\n|No module named": (
        "Install ggvnn on the host, and if it is not on the PATH there, add ?command=/path/to/ggvnn."
    ),
}
_UNREACHABLE = r"Connection refused|No route to host|Network is unreachable|connect to host .* timed out"


def from_url(url: str, options: Options) -> Executor:
    parts = _URL.fullmatch(unquote(url.partition("?")[0]))
    if parts is None or not 0 < int(parts["port"] or 22) < 65536:
        raise Refusal(f"{url}: expected ssh://[user@]host[:port], where no name starts with '-'")
    given = parameters(url, "jobs", "command", "config")
    try:
        program = shlex.split(given.get("command", "")) or ["ggvnn"]
    except ValueError as error:
        raise Refusal(f"{url}: the command cannot be read: {error}") from None
    command = ["ssh", "-T", *(word for option in _OPTIONS for word in ("-o", option))]
    for flag, value in (("-F", given.get("config")), ("-l", parts["user"]), ("-p", parts["port"])):
        command += [flag, value] if value else []
    host = parts["host"] or parts["ip"]
    command += ["--", host, " ".join(map(_quote, [*program, "worker"]))]
    return SshExecutor(f"ssh://{host}", command, int(given.get("jobs", 0)), options.jobs)


def _quote(word: str) -> str:
    return "~/" + shlex.quote(word[2:]) if word.startswith("~/") else shlex.quote(word)


class SshExecutor(Executor):
    patience = 0.1
    signals = True
    warm_at = 1

    def __init__(self, name: str, command: list[str], jobs: int, most: int | None) -> None:
        """Without `jobs`, there is a slot for each of the host's cores, up to `most`."""
        self.name = name
        self.slots = jobs or 1
        self._command, self._jobs, self._most = command, jobs, most
        self._connection: asyncio.Task[Link] | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._greeted = False  # once a host has answered, to lose it is a fault and no mistake

    async def run(self, task: Task, fetch: Fetch, hurry: asyncio.Future[None]) -> Value | Extension:
        link = await self._connected()
        return await link.run(task, fetch, hurry)

    async def warm_up(self) -> None:
        await self._connected()

    async def close(self) -> None:
        if self._connection:
            self._connection.cancel()
            with suppress(asyncio.CancelledError, EngineError):
                (await self._connection).close()
        self._connection = None
        self._hang_up()

    async def _connected(self) -> Link:
        connection = self._connection
        if not connection or (connection.done() and (connection.exception() or connection.result().broken)):
            connection = self._connection = asyncio.create_task(self._connect())
        return await asyncio.shield(connection)

    async def _connect(self) -> Link:
        ours, theirs = socket.socketpair()
        with ours, theirs, tempfile.TemporaryFile("a+b") as errors:
            try:  # a session of its own keeps Ctrl-C from ssh, so that running work can still come back
                self._process = subprocess.Popen(
                    self._command,
                    stdin=theirs.fileno(),
                    stdout=theirs.fileno(),
                    stderr=errors,
                    start_new_session=True,
                )
            except OSError as error:
                raise SetupError(
                    f"{self.name}: cannot run ssh ({error.strerror}). Install OpenSSH."
                ) from None
            theirs.close()
            reader, writer = await asyncio.open_connection(sock=ours.dup(), limit=1 << 20)
            try:
                return await asyncio.wait_for(self._greet(reader, writer), GREETING_SECONDS)
            except BaseException as error:
                writer.transport.abort()
                self._hang_up()
                if not isinstance(error, (OSError, EOFError, ValueError, asyncio.LimitOverrunError)):
                    raise
                errors.seek(0)
                raise self._diagnose(errors.read()[-4000:].decode(errors="replace")) from None

    async def _greet(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> Link:
        start = GREETING.rstrip(b"0123456789\n")
        await reader.readuntil(start)  # login scripts may print first
        if start + await reader.readuntil(b"\n") != GREETING:
            raise self._mismatch("another protocol")
        link = Link(reader, writer, self._hang_up, Fault(f"the connection to {self.name} was lost"))
        try:
            cores = self._check(await asyncio.shield(link.hello))
        except BaseException:
            link.close()
            raise
        self.slots = self._jobs or min(cores, self._most or cores)
        self._greeted = True
        return link

    def _check(self, hello: Plain) -> int:
        """The host's number of cores, if its results can be trusted as our own."""
        match hello:
            case [str(theirs), dict(epochs), int(cores)]:
                if theirs != version("ggvnn"):
                    raise self._mismatch(f"version {theirs}")
                for function in registered():
                    if epochs.get(function.name, function.epoch) != function.epoch:
                        raise self._mismatch(f"epoch {epochs[function.name]} of {function.name}")
                return max(1, cores)
        raise Fault(f"{self.name} broke off its greeting")

    def _mismatch(self, what: str) -> SetupError:
        return SetupError(
            f"{self.name}: the ggvnn there has {what}, which is not ours. "
            f"Install there the same release as here, ggvnn=={version('ggvnn')}."
        )

    def _diagnose(self, errors: str) -> EngineError:
        lines = errors.strip().splitlines()[-3:]  # a banner comes first, and may say anything
        said = " ".join(map(str.strip, lines)).rstrip(".") or "ggvnn worker did not answer"
        if not self._greeted:
            for pattern, advice in _MISTAKES.items():
                if re.search(pattern, "\n".join(lines) + "\n"):
                    return SetupError(f"{self.name}: {said}. {advice}")
            if re.search(_UNREACHABLE, said):
                return SetupError(f"{self.name}: {said}. Check the address, and that sshd runs there.")
        return Fault(f"{self.name}: {said}") if self._greeted else Fault(f"{self.name}: {said}", tries=4)

    def _hang_up(self) -> None:
        """The worker exits when its input closes."""
        if self._process:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)  # with any ProxyCommand
            self._process.wait()
            self._process = None
