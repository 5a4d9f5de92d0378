import os
import shlex
import signal
import socket
import sys
from dataclasses import replace

import pytest

from ggvnn.executors import Options, open_executor, ssh
from ggvnn.executors.local import usable_cores
from ggvnn.store import open_store
from ggvnn.thunks import registry
from ggvnn.thunks.errors import Failure, Refusal, SetupError
from ggvnn.thunks.force import Engine
from ggvnn.thunks.thunk import Value
from tests.executors import sshd
from tests.executors.contract import ExecutorContract
from tests.toys import alive, bundle, eventually

pytestmark = pytest.mark.usefixtures("quick_retries")

# Passes its input on, with one bit flipped in the first reply that it ever sees.
NOISY_LINE = """
import os, sys
while data := os.read(0, 65536):
    if b"done" in data and not os.path.exists(sys.argv[1]):
        open(sys.argv[1], "w").close()
        data = data.replace(b"done", b"dond")
    os.write(1, data)
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    if not sshd.SSHD:
        pytest.skip("sshd is not installed (Debian and Ubuntu: openssh-server)")
    with sshd.running(tmp_path_factory.mktemp("sshd")) as server:
        yield server


def connect(url):
    return open_executor(url, Options(open_store()))


def force(url, root, events=None):
    with Engine(open_store(), [connect(url)]) as engine:
        return engine.force(root, observer=None if events is None else events.append).value


def in_shell(script):
    return f"sh -c {shlex.quote(script)}"


class TestSsh(ExecutorContract):
    @pytest.fixture
    def executor(self, server):
        return connect(server.url())

    def test_a_dropped_connection_is_made_again_and_leaves_no_worker(self, executor, engine):
        first = engine.force(bundle("whereabouts", 1)).value.data
        os.kill(executor._process.pid, signal.SIGKILL)
        second = engine.force(bundle("whereabouts", 2)).value.data
        engine.__exit__()
        assert (first["pid"] != second["pid"], second["blas"]) == (True, "1")
        eventually(
            lambda: not any(alive(worker[key]) for worker in (first, second) for key in ("pid", "parent"))
        )

    def test_a_worker_that_dies_on_the_host_is_replaced(self, engine, tmp_path):
        assert engine.force(bundle("suffer", ["SIGKILL", 1, str(tmp_path / "tally")])).value == Value(
            "survived"
        )


def test_what_a_login_script_prints_is_skipped_and_the_host_says_how_many_cores_it_has(server):
    command = in_shell(f"printf 'Welcome!\\nno newline'; exec {sshd.WORKER} worker")
    executor = connect(server.url(command=command).replace("jobs=2&", ""))
    with Engine(open_store(), [executor]) as engine:
        assert engine.force(bundle("echo", 1)).value == Value(1)
    assert executor.slots == usable_cores()


def test_a_config_that_is_meant_for_logins_does_not_get_in_the_way(server, tmp_path):
    logins = f"RemoteCommand top\nRequestTTY force\nExitOnForwardFailure yes\nRemoteForward 0 {tmp_path}/s\n"
    (tmp_path / "config").write_text(logins + (server.folder / "config").read_text())
    assert force(replace(server, folder=tmp_path).url(), bundle("echo", 1)) == Value(1)


def test_a_damaged_reply_is_asked_for_again(server, tmp_path):
    noise = shlex.join([sys.executable, "-c", NOISY_LINE, str(tmp_path / "flipped")])
    events = []
    assert force(
        server.url(command=in_shell(f"{sshd.WORKER} worker | {noise}")), bundle("echo", 1), events
    ) == Value(1)
    assert ["damaged" in event.message for event in events if event.kind == "retried"] == [True]


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        ({"host": "stranger"}, "Connect once with ssh"),
        ({"host": "keyless"}, "ssh-copy-id"),
        ({"command": "/no/such/ggvnn"}, r"Install ggvnn on the host"),
        ({"command": in_shell("echo ggvnn worker, protocol 2")}, "another protocol.*ggvnn=="),
    ],
)
def test_a_mistake_in_the_setup_is_explained_and_not_retried(server, mistake, advice):
    events = []
    with pytest.raises(SetupError, match=advice):
        force(server.url(**mistake), bundle("echo"), events)
    assert [event.kind for event in events].count("started") == 1


def test_a_port_where_nothing_listens_is_a_mistake(server):
    with socket.socket() as silent, pytest.raises(SetupError, match=r"refused.*that sshd runs"):
        silent.bind(("127.0.0.1", 0))
        force(server.url(host=f"box:{silent.getsockname()[1]}"), bundle("echo"))


def test_an_unknown_host_and_a_missing_ssh_are_mistakes(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SetupError, match="Install OpenSSH"):
        force("ssh://box", bundle("echo"))
    (tmp_path / "ssh").write_text("#!/bin/sh\necho 'ssh: Could not resolve hostname box: Name unknown' >&2\n")
    (tmp_path / "ssh").chmod(0o755)
    with pytest.raises(SetupError, match="Check the host's name"):
        force("ssh://box", bundle("echo"))


def test_a_host_of_another_version_or_epoch_is_told_what_to_install(server, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(SetupError, match=r"has version .*ggvnn==99"):
        patch.setattr(ssh, "version", lambda _: "99")
        force(server.url(), bundle("echo"))
    monkeypatch.setitem(registry._functions, "toy.fib", replace(registry.find("toy.fib"), epoch=2))
    with pytest.raises(SetupError, match=r"epoch 1 of toy\.fib.*ggvnn=="):
        force(server.url(), bundle("echo"))


def test_a_host_that_never_greets_is_given_up(server, monkeypatch):
    monkeypatch.setattr(ssh, "GREETING_SECONDS", 0.1)
    with pytest.raises(Failure, match="failed 4 times"):
        force(server.url(command=in_shell("cat >/dev/null")), bundle("echo"))


@pytest.mark.parametrize(
    "url",
    [
        "ssh://",
        "ssh://-oProxyCommand=x",
        "ssh://%2Dv",
        "ssh://-l@box",
        "ssh://a b",
        "ssh://box:0",
        "ssh://box?command='",
    ],
)
def test_a_url_that_ssh_could_misread_is_refused(url):
    with pytest.raises(Refusal):
        connect(url)


def test_the_remote_command_is_quoted_word_by_word():
    command = connect("ssh://me@[::1]:2222?command=~/my\\ env/ggvnn $HOME;x")._command
    assert command[-7:] == ["-l", "me", "-p", "2222", "--", "::1", "~/'my env/ggvnn' '$HOME;x' worker"]
