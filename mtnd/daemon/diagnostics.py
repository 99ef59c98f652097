"""twistd's log, written by a thread so that a full pipe, a slow disk or syslog holds up nothing."""

import atexit
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from threading import Event, Thread, current_thread
from typing import Any

from prometheus_client import Counter
from twisted.logger import (
    ILogObserver,
    LegacyLogObserverWrapper,
    LogEvent,
    Logger,
    textFileLogObserver,
)
from twisted.python.logfile import LogFile
from twisted.python.syslog import SyslogObserver
from zope.interface import implementer

_log = Logger()

LINES_DROPPED = Counter(
    "mtnd_diagnostic_lines_dropped",
    "Entries that the diagnostic log could not take.",
    registry=None,
)


@implementer(ILogObserver)
class DiagnosticLog:
    """Even formatting is left to the thread, since a traceback reads source files."""

    MAX_WAITING = 2000
    # How long the last lines may hold up the end of the process.
    FLUSH_SECONDS = 1.0

    def __init__(self, observer: Callable[[LogEvent], object]) -> None:
        self._observer = observer
        # Not a Worker's: this is used from signal handlers, and before and after the reactor runs.
        self._jobs: SimpleQueue[Callable[[], object]] = SimpleQueue()
        self._thread: Thread | None = None
        self._last_moment: float | None = None
        self._unreported = 0

    def __call__(self, event: LogEvent) -> None:
        if self._jobs.qsize() >= self.MAX_WAITING:
            self._drop()
            return
        self._jobs.put(partial(self._write, event))
        if self._last_moment is not None and current_thread() is not self._thread:
            self.finish()

    def start(self) -> None:
        """After any fork, which a thread would not survive. Until then, lines wait."""
        if self._thread is None:
            self._thread = Thread(None, self._serve, "diagnostics", daemon=True)
            self._thread.start()

    def finish(self) -> None:
        """From now on each line is waited for, since twistd may end by a signal at any moment."""
        self.start()
        self._last_moment = self._last_moment or time.monotonic() + self.FLUSH_SECONDS
        written = Event()
        self._jobs.put(written.set)
        written.wait(self._last_moment - time.monotonic())

    def reopen(self) -> None:
        """For SIGHUP."""

    def rotate(self) -> None:
        """For SIGUSR1."""

    def _serve(self) -> None:
        while True:
            job = self._jobs.get()
            try:
                job()
            except Exception:
                self._drop()

    def _write(self, event: LogEvent) -> None:
        self._observer(event)
        if self._unreported and self._jobs.empty():
            count, self._unreported = self._unreported, 0
            _log.warn("{count} lines were dropped while this log could not take them", count=count)

    def _drop(self) -> None:
        self._unreported += 1
        LINES_DROPPED.inc()


class _FileLog(DiagnosticLog):
    """Like twistd's own, it is rotated at 1 MB where the user may write in its folder."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._open()
        super().__init__(self._observer)

    def reopen(self) -> None:
        self._jobs.put(self._replace_file)

    def rotate(self) -> None:
        self._jobs.put(lambda: self._file.rotate())

    def _open(self) -> None:
        self._file: Any = LogFile.fromFullPath(os.fspath(self._path))
        self._observer = textFileLogObserver(self._file)

    def _replace_file(self) -> None:
        old = self._file
        try:
            self._open()
        except OSError as error:
            _log.error("The log stays in its old file: {error}", error=error)
        else:
            old.close()


class _StandardOutput:
    """Not `sys.stdout`, whose lock a blocked thread would hold when Python flushes it at exit."""

    def write(self, text: str) -> None:
        data = text.encode(errors="backslashreplace")
        while data:
            data = data[os.write(1, data) :]

    def flush(self) -> None:
        pass


def open_log(file: Path | None, syslog_prefix: str | None) -> DiagnosticLog:
    """With neither, it is standard output. Raises OSError."""
    log: DiagnosticLog
    if file:
        log = _FileLog(file)
    elif syslog_prefix is not None:
        syslog: Any = SyslogObserver(syslog_prefix)
        log = DiagnosticLog(LegacyLogObserverWrapper(syslog.emit))
    else:
        log = DiagnosticLog(textFileLogObserver(_StandardOutput()))  # type: ignore[arg-type]
    atexit.register(log.finish)
    return log
