"""`twistd mtnd`: its options, and the service that they make."""

import pwd
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

from twisted.application.service import Service
from twisted.python import usage

from mtnd.daemon.signals import ReloadSignal


class Options(usage.Options):
    """Run an mtnd node."""

    synopsis = "[--config FILE]"
    optParameters: ClassVar = [
        ["config", "c", None, "The TOML configuration. Without one, a node for trying things out."]
    ]

    def postOptions(self) -> None:
        # The state folder's lock does this job, and a stale or shared pid file blocks a start.
        asked_for = any(argument.startswith("--pi") for argument in sys.argv)
        if self.in_foreground and self.parent is not None and not asked_for:
            self.parent["pidfile"] = ""

    @property
    def twistd(self) -> Mapping[str, Any]:
        return self.parent or {}

    @property
    def in_foreground(self) -> bool:
        return bool(self.twistd.get("nodaemon", True) or self.twistd.get("debug"))


def makeService(options: Options) -> Service:
    reload_signal = ReloadSignal()
    reload_signal.catch()
    # Only now, since these take most of the time that a start takes.
    from twisted.internet import reactor

    from mtnd.config import ConfigError, load_config
    from mtnd.daemon.launch import Launch
    from mtnd.daemon.service import Daemon
    from mtnd.formatting import visible

    twistd = options.twistd
    uid, gid = twistd.get("uid"), twistd.get("gid")
    gid = _group(uid) if gid is None else gid
    launch = Launch(uid, gid, _log_file(options), reload_signal)
    try:
        daemon = Daemon(reactor, load_config(options["config"]), launch)
    except ConfigError as error:
        sys.exit(f"mtnd: {visible(str(error))}")
    if launch.log_file:
        _check_writable(launch.log_file)
    if not options.in_foreground:
        launch.expect_fork()
    return daemon


def _group(uid: int | None) -> int | None:
    try:
        return None if uid is None else pwd.getpwuid(uid).pw_gid
    except KeyError:
        sys.exit(f"mtnd: there is no user {uid}, so --uid needs --gid as well")


def _check_writable(log_file: Path) -> None:
    """twistd is about to open it, and would fail with a traceback."""
    try:
        log_file.open("ab").close()
    except OSError as error:
        sys.exit(f"mtnd: --logfile: cannot write {log_file}: {error.strerror}")


def _log_file(options: Options) -> Path | None:
    twistd = options.twistd
    name = twistd.get("logfile") or (None if options.in_foreground else "twistd.log")
    unused = name in (None, "-") or twistd.get("syslog") or twistd.get("logger")
    return None if unused else Path(str(name)).absolute()
