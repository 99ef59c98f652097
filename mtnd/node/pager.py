"""Runs the site's own command for each new alert, so that it can page someone."""

import json
import os
from collections import deque
from contextlib import suppress
from typing import Any

from twisted.internet.error import ProcessDone, ProcessExitedAlready
from twisted.internet.protocol import ProcessProtocol
from twisted.logger import Logger

from mtnd.clocks import cancel
from mtnd.config import Config
from mtnd.dispatch.alerts import Alert, AlertKey
from mtnd.dispatch.events import AlertEvent
from mtnd.formatting import Json, visible
from mtnd.node.alerting import Alerting
from mtnd.node.unit_of_work import Committed, UnitOfWork

_log = Logger()

_BROKEN = AlertKey("pager-failed")


class Pager:
    MAX_RUNNING = 4
    MAX_WAITING = 1000

    def __init__(self, reactor: Any, work: UnitOfWork, alerting: Alerting) -> None:
        self._reactor = reactor
        self._work = work
        self._alerting = alerting
        self._waiting: deque[Json] = deque()
        self._running = 0
        work.subscribers.append(self._page_new)
        work.on_failure.append(self._page)

    def _page_new(self, committed: Committed) -> None:
        for event in committed.events:
            if (
                isinstance(event, AlertEvent)
                and event.state == "raised"
                and event.alert.key != _BROKEN
            ):
                self._page(event.alert)

    def _page(self, alert: Alert) -> None:
        if not self._work.context.config.alerts.command:
            return
        if len(self._waiting) >= self.MAX_WAITING:
            self._report(f"{self.MAX_WAITING} alerts were already waiting for it")
            return
        self._waiting.append({**alert.to_json(), "agency": self._work.context.agency})
        self._run_waiting()

    def _run_waiting(self) -> None:
        config = self._work.context.config
        command = config.alerts.command
        while command and self._waiting and self._running < self.MAX_RUNNING:
            page = _Page(self, self._reactor, self._waiting.popleft(), config.alerts.timeout)
            self._running += 1
            try:
                program = _find(config)
                self._reactor.spawnProcess(
                    page, program, list(command), dict(os.environ), str(config.folder)
                )
            except OSError as error:
                self._running -= 1
                self._report(str(error))

    def ended(self, fault: str | None) -> None:
        self._running -= 1
        if fault:
            self._report(fault)
        else:
            self._alerting.clear_soon(_BROKEN)
        self._run_waiting()

    def _report(self, fault: str) -> None:
        _log.error("The alert command failed: {fault}", fault=fault)
        self._alerting.raise_soon(_BROKEN, f"Nobody was paged: the alert command failed: {fault}")


def _find(config: Config) -> str:
    """Left to the child, this failure would be only an exit status."""
    found = config.alerts.find_program(config.folder)
    if found is None:
        raise OSError(f"{config.alerts.command[0]!r} is not a program that can be run")
    return found


class _Page(ProcessProtocol):
    MAX_COMPLAINT = 1000

    transport: Any

    def __init__(self, pager: Pager, clock: Any, alert: Json, timeout: float) -> None:
        self._pager = pager
        self._clock = clock
        self._alert = alert
        self._timeout = timeout
        self._overdue = False
        self._complaint = b""

    def connectionMade(self) -> None:
        self._deadline = self._clock.callLater(self._timeout, self._kill)
        self.transport.write(json.dumps(self._alert).encode() + b"\n")
        self.transport.closeStdin()

    def errReceived(self, data: bytes) -> None:
        self._complaint = (self._complaint + data)[-self.MAX_COMPLAINT :]

    def processEnded(self, reason: Any) -> None:
        if text := self._complaint.decode(errors="replace").strip():
            _log.warn("The alert command said: {text}", text=visible(text))

    def _kill(self) -> None:
        self._overdue = True
        with suppress(ProcessExitedAlready):
            self.transport.signalProcess("KILL")

    def processExited(self, reason: Any) -> None:
        cancel(self._deadline)
        self._pager.ended(self._fault(reason))

    def _fault(self, reason: Any) -> str | None:
        if self._overdue:
            return f"it ran for more than {self._timeout:g} s"
        if isinstance(reason.value, ProcessDone):
            return None
        if reason.value.signal:
            return f"it was ended by signal {reason.value.signal}"
        return f"it ended with status {reason.value.exitCode}"
