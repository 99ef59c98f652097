"""A PostgreSQL server of one's own, on loopback, for trying things out and for the tests."""

import os
import pwd
import re
import secrets
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

from mtnd.cli.errors import Failed

# Where packages put the server's programs, which is seldom on the PATH.
_PLACES = ("usr/lib/postgresql/*/bin", "usr/pgsql-*/bin", "opt/homebrew/opt/postgresql@*/bin")
_PATIENCE_SECONDS = 60


def find_programs() -> Path:
    """Raises Failed, which says what to install."""
    places = [Path(found).resolve().parent] if (found := shutil.which("initdb")) else []
    installed = (place for pattern in _PLACES for place in Path("/").glob(pattern))
    places += sorted(installed, key=_version, reverse=True)
    for place in places:
        if (place / "initdb").exists() and (place / "postgres").exists():
            return place
    raise Failed(
        "PostgreSQL's server is not installed. Install version 14 or later: `apt install "
        "postgresql` on Debian or Ubuntu, `dnf install postgresql-server` on Fedora or RHEL"
    )


def _version(place: Path) -> list[int]:
    return [int(number) for number in re.findall("[0-9]+", place.parent.name)]


class LocalPostgres:
    """Its superuser is `mtnd`, with a password. Call `remove` whatever becomes of it."""

    def __init__(self, port: int, **settings: object) -> None:
        self.programs = find_programs()
        self.port = port
        self.password = secrets.token_hex(12)
        self.settings = {"listen_addresses": "127.0.0.1", "unix_socket_directories": "", **settings}
        self.process: subprocess.Popen[bytes] | None = None
        self.folder = Path(tempfile.mkdtemp(prefix="mtnd-postgres-"))
        self.data = self.folder / "data"
        self.as_owner: dict[str, Any] = {"cwd": self.folder}
        # PostgreSQL will not run as root.
        if os.geteuid() == 0:
            user = pwd.getpwnam("nobody")
            os.chown(self.folder, user.pw_uid, user.pw_gid)
            self.as_owner |= {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}

    def url(self, database: str = "postgres") -> str:
        return f"postgresql://mtnd:{self.password}@127.0.0.1:{self.port}/{database}"

    def create(self) -> None:
        (self.folder / "password").write_text(self.password)
        (self.folder / "password").chmod(0o644)
        options = "--username=mtnd", "--pwfile=password", "--auth=scram-sha-256", "--no-sync"
        self.run("initdb", *options, "--encoding=UTF8", "--locale=C", self.data)

    def start(self) -> None:
        settings = [f"--{name}={value}" for name, value in self.settings.items()]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [self.programs / "postgres", "-D", self.data, "-p", str(self.port), *settings],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                **self.as_owner,
            )
        asking = [str(self.programs / "pg_isready"), "-q", "-h", "127.0.0.1", "-p", str(self.port)]
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while subprocess.run(asking).returncode:
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise Failed(
                    f"PostgreSQL did not start: {(self.folder / 'log').read_text()[-500:]}"
                )
            time.sleep(0.05)

    def stop(self) -> None:
        """At once, as in a crash."""
        if self.process:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()

    def remove(self) -> None:
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def run(self, program: str, *arguments: str | Path) -> None:
        command = [self.programs / program, *arguments]
        done = subprocess.run(command, capture_output=True, text=True, **self.as_owner)
        if done.returncode:
            raise Failed(f"{program} failed: {done.stderr.strip()}")
