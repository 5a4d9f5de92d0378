"""A real sshd on loopback, with throwaway keys, and an ssh config that leads only to it."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from tests.toys import PLUGIN, eventually

SSHD = shutil.which("sshd", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
WORKER = f"env PYTHONPATH='{PLUGIN}' '{Path(sys.executable).with_name('ggvnn')}'"


@dataclass(frozen=True)
class Server:
    folder: Path
    port: int

    def url(self, host="box", jobs=2, command=WORKER):
        """Beside `box` there are `stranger`, whose host key is unknown, and `keyless`, which refuses ours."""
        return (
            f"ssh://{host}?jobs={jobs}&config={quote(str(self.folder / 'config'))}&command={quote(command)}"
        )


@contextmanager
def running(folder):
    for key in ("host", "client", "other"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key], check=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (folder / "banner").write_text("Authorised use only.\n")
    (folder / "known_hosts").write_text(f"box {(folder / 'host.pub').read_text()}")
    (folder / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nAuthorizedKeysFile {folder}/client.pub\n"
        f"Banner {folder}/banner\nPidFile none\nStrictModes no\nUsePAM no\nPasswordAuthentication no\n"
        "KbdInteractiveAuthentication no\nDisableForwarding yes\nPermitUserRC no\n"
    )
    (folder / "config").write_text(
        f"Host stranger\nHostKeyAlias stranger\nHost keyless\nIdentityFile {folder}/other\n"
        f"Host * !keyless\nIdentityFile {folder}/client\n"
        f"Host *\nHostName 127.0.0.1\nPort {port}\nUser {getpass.getuser()}\nHostKeyAlias box\n"
        f"UserKnownHostsFile {folder}/known_hosts\nGlobalKnownHostsFile none\nIdentitiesOnly yes\n"
        "IdentityAgent none\nKexAlgorithms curve25519-sha256\n"
    )
    if os.geteuid() == 0:
        os.makedirs(
            "/run/sshd", exist_ok=True
        )  # as root it wants this empty folder, which its service would make
    log = folder / "log"
    log.touch()
    with subprocess.Popen([SSHD, "-D", "-f", folder / "sshd_config", "-E", log]) as server:
        try:
            eventually(lambda: "listening" in log.read_text() or server.poll() is not None)
            assert server.poll() is None, log.read_text()
            yield Server(folder, port)
        finally:
            server.terminate()
