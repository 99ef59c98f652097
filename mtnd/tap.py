"""`twistd mtnd`: its options, and the service that they make."""

import os
import pwd
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from twisted.application.service import Service
from twisted.python import usage

from mtnd.daemon.signals import ReloadSignal, on_user_signal

if TYPE_CHECKING:
    from mtnd.daemon.diagnostics import DiagnosticLog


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
    on_user_signal(lambda: None)
    # Only now, since these take most of the time that a start takes.
    from twisted.internet import reactor

    from mtnd.config import ConfigError, load_config
    from mtnd.daemon.launch import Launch
    from mtnd.daemon.process import Process
    from mtnd.daemon.service import Daemon
    from mtnd.formatting import visible

    uid = options.twistd.get("uid")
    launch = Launch(uid, _group(uid, options.twistd.get("gid")), _log_file(options), reload_signal)
    try:
        daemon = Daemon(reactor, load_config(options["config"]), launch)
    except ConfigError as error:
        sys.exit(f"mtnd: {visible(str(error))}")
    log = _diagnostic_log(options, launch.log_file)
    reload_signal.reopen_log = log.reopen
    on_user_signal(log.rotate)
    if not options.in_foreground:
        launch.expect_fork()
    process = Process(reactor, log)
    process.addService(daemon)
    return process


def _group(uid: int | None, gid: int | None) -> int | None:
    """twistd needs the user's entry, to set its groups, unless it is that user already."""
    if uid is None or (gid is not None and uid == os.getuid()):
        return gid
    try:
        own_group = pwd.getpwuid(uid).pw_gid
    except (KeyError, OverflowError):
        sys.exit(f"mtnd: --uid: there is no user {uid}")
    return own_group if gid is None else gid


def _diagnostic_log(options: Options, file: Path | None) -> "DiagnosticLog":
    from mtnd.daemon.diagnostics import DiagnosticLog, open_log

    runner: Any = options.twistd
    # `twist` has opened its file already, and makes the observer later.
    if make_observer := runner.get("fileLogObserverFactory"):
        log = DiagnosticLog(make_observer(runner["logFile"]))
        runner["fileLogObserverFactory"] = lambda _: log
        return log
    syslog_prefix = runner["prefix"] if runner.get("syslog") else None
    if runner.get("logfile") == "-" and syslog_prefix is None and not options.in_foreground:
        sys.exit("mtnd: --logfile: standard output needs --nodaemon")
    try:
        return open_log(file, syslog_prefix)
    except OSError as error:
        sys.exit(f"mtnd: --logfile: cannot write {file}: {error.strerror or error}")


def _log_file(options: Options) -> Path | None:
    twistd = options.twistd
    name = twistd.get("logfile") or (None if options.in_foreground else "twistd.log")
    unused = name in (None, "-") or twistd.get("syslog") or twistd.get("logger")
    return None if unused else Path(str(name)).absolute()
