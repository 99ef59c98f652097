"""Runs the site's own command for each new alert, so that it can page someone."""

import json
import os
from collections import deque
from contextlib import suppress
from typing import Any

from attrs import define
from twisted.internet import defer
from twisted.internet.defer import Deferred
from twisted.internet.error import ProcessDone, ProcessExitedAlready
from twisted.internet.interfaces import IDelayedCall
from twisted.internet.protocol import ProcessProtocol
from twisted.internet.task import deferLater
from twisted.logger import Logger

from mtnd.clocks import cancel
from mtnd.config import Config
from mtnd.dispatch.alerts import Alert, AlertKey
from mtnd.dispatch.events import AlertEvent
from mtnd.formatting import Json, visible
from mtnd.node.alerting import Alerting
from mtnd.node.unit_of_work import Committed, UnitOfWork
from mtnd.threads import Worker

_log = Logger()

_BROKEN = AlertKey("pager-failed")


@define
class _Cause:
    """How one that may flap has been paged since it was last quiet."""

    last_page: float
    pages: int = 1
    held: IDelayedCall | None = None


class Pager:
    MAX_RUNNING = 4
    MAX_WAITING = 1000
    MAX_CAUSES = 10_000
    # A flapping cause's second page is this long after its first, and later ones this far apart.
    FLAPPING_GAPS = (10.0, 900.0)
    # One that has stood for this long is paged whatever went before.
    LONGEST_HOLD = 60.0
    RETRY_SECONDS = (2.0, 10.0, 30.0, 120.0, 300.0)
    # How long a stop waits for pages. One that has begun may go on after that.
    STOP_SECONDS = 2.0

    def __init__(self, reactor: Any, work: UnitOfWork, alerting: Alerting) -> None:
        self._reactor = reactor
        # Twisted's other way, posix_spawn, waits until the program has been read from its disk.
        reactor._neverUseSpawn = True
        self._work = work
        self._alerting = alerting
        self._finder = Worker(reactor, "pager")
        # Each with the number of times that it has failed.
        self._waiting: deque[tuple[Alert, int]] = deque()
        self._running = 0
        self._stopping = False
        self._retries: dict[Alert, IDelayedCall] = {}
        self._causes: dict[AlertKey, _Cause] = {}
        work.subscribers.append(self._page_new)
        work.on_failure.append(self._consider)

    async def stop(self) -> None:
        """What is being held back goes now, since the next start would not know of it."""
        self._stopping = True
        for key, cause in self._causes.items():
            if cause.held and cause.held.active():
                cause.held.cancel()
                self._release(key, cause)
        for alert, timer in list(self._retries.items()):
            timer.cancel()
            self._retry(alert, 0)
        give_up = self._reactor.seconds() + self.STOP_SECONDS
        while self._running and self._reactor.seconds() < give_up:
            await deferLater(self._reactor, 0.02)
        self._finder.stop()

    def _page_new(self, committed: Committed) -> None:
        for event in committed.events:
            if (
                isinstance(event, AlertEvent)
                and event.state == "raised"
                and event.alert.key != _BROKEN
            ):
                self._consider(event.alert)

    def _consider(self, alert: Alert) -> None:
        """Only a flapping cause's alert is raised with a count above 1."""
        key, now = alert.key, self._reactor.seconds()
        cause = self._causes.pop(key, None) or _Cause(now)
        cancel(cause.held)
        if key.incident_id is None:
            self._causes[key] = cause
            if len(self._causes) > self.MAX_CAUSES:
                del self._causes[next(iter(self._causes))]
        if alert.times_raised == 1:
            cause.pages, cause.last_page = 1, now
            self._page(alert)
            return
        due = cause.last_page + self.FLAPPING_GAPS[cause.pages > 1]
        cause.held = self._reactor.callLater(
            min(max(due - now, 0), self.LONGEST_HOLD), self._release, key, cause
        )

    def _release(self, key: AlertKey, cause: _Cause) -> None:
        if alert := self._standing(key):
            cause.pages, cause.last_page = cause.pages + 1, self._reactor.seconds()
            self._page(alert)

    def _standing(self, key: AlertKey) -> Alert | None:
        failure = self._work.failure
        return failure if failure and failure.key == key else self._work.alerts.committed.get(key)

    def _page(self, alert: Alert, failures: int = 0) -> None:
        if not self._work.context.config.alerts.command:
            return
        if len(self._waiting) >= self.MAX_WAITING:
            self._report(f"{self.MAX_WAITING} alerts were already waiting for it")
            return
        self._waiting.append((alert, failures))
        self._run_waiting()

    def _run_waiting(self) -> None:
        config = self._work.context.config
        while config.alerts.command and self._waiting and self._running < self.MAX_RUNNING:
            self._running += 1
            Deferred.fromCoroutine(self._run(config, *self._waiting.popleft()))

    async def _run(self, config: Config, alert: Alert, failures: int) -> None:
        settings = config.alerts
        page = _Page(self._reactor, {**alert.to_json(), "agency": config.agency}, settings.timeout)
        try:
            finding = self._finder.run(_find, config)
            program = await finding.addTimeout(settings.timeout, self._reactor)
            self._reactor.spawnProcess(
                page, program, list(settings.command), dict(os.environ), str(config.folder)
            )
            fault = await page.fault
        except defer.TimeoutError:
            fault = f"its disk did not answer in {settings.timeout:g} s"
        except OSError as error:
            fault = str(error)
        self._running -= 1
        if fault:
            self._report(fault)
            room = not self._stopping and len(self._retries) < self.MAX_WAITING
            if room and failures < len(self.RETRY_SECONDS):
                self._retries[alert] = self._reactor.callLater(
                    self.RETRY_SECONDS[failures], self._retry, alert, failures + 1
                )
        elif not self._retries:
            self._alerting.clear_soon(_BROKEN)
        self._run_waiting()

    def _retry(self, alert: Alert, failures: int) -> None:
        """Even if it has cleared, for nobody has been told that it happened."""
        self._retries.pop(alert, None)
        self._page(alert, failures)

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

    def __init__(self, clock: Any, alert: Json, timeout: float) -> None:
        self.fault: Deferred[str | None] = Deferred()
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
        self.fault.callback(self._fault(reason))

    def _fault(self, reason: Any) -> str | None:
        if self._overdue:
            return f"it ran for more than {self._timeout:g} s"
        if isinstance(reason.value, ProcessDone):
            return None
        if reason.value.signal:
            return f"it was ended by signal {reason.value.signal}"
        return f"it ended with status {reason.value.exitCode}"
