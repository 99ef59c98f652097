"""Hourly rounds that pack and remove old data in small steps, and check the journal daily."""

from collections import Counter as Tally
from typing import Any

from prometheus_client import CollectorRegistry, Counter
from twisted.internet.defer import CancelledError, Deferred
from twisted.internet.interfaces import IDelayedCall
from twisted.internet.task import deferLater
from twisted.logger import Logger

from mtnd.clocks import cancel
from mtnd.config.upkeep import RetentionSettings
from mtnd.daemon.log_retention import LogRetention
from mtnd.daemon.part import Part
from mtnd.daemon.timekeeping import SKEW
from mtnd.dispatch.alerts import AlertKey
from mtnd.node.node import Node
from mtnd.storage.journal import Damaged, StorageError

_log = Logger()

_DAY = 86400
_FAILED = AlertKey("retention-failed")
_DAMAGED = AlertKey("journal-damaged")


class RetentionPart(Part):
    ROUND_SECONDS = 3600.0
    CHECK_SECONDS = _DAY
    START_SECONDS = 1.0
    # Traffic has the reactor to itself for this long after each step.
    PAUSE_SECONDS = 0.01
    EVENTS_PER_STEP = 250

    def __init__(self, reactor: Any, node: Node, metrics: CollectorRegistry) -> None:
        super().__init__(reactor, node, metrics)
        self._logs = LogRetention(reactor, node)
        self._timer: IDelayedCall | None = None
        self._round: Deferred[None] | None = None
        self._check_due = 0.0
        self._wall_offset = 0.0
        self._work = Counter(
            "mtnd_retention", "What retention has packed or removed.", ["what"], registry=metrics
        )

    def start(self) -> None:
        context = self.node.context
        self._wall_offset = context.now() - context.clock.seconds()
        if self.node.work.journal.checked:
            self._check_due = context.clock.seconds() + self.CHECK_SECONDS
            self.node.alerting.clear_soon(_DAMAGED)
        self.reload()

    def reload(self) -> None:
        """A round under way ends at once, since a limit may have been lengthened."""
        self._halt()
        asked = self.node.context.config.time
        # The time servers get their say first.
        wait = len(asked.servers) * asked.timeout if asked else 0
        self._timer = self.node.context.clock.callLater(self.START_SECONDS + wait, self._begin)

    async def stop(self) -> None:
        self._halt()

    def _halt(self) -> None:
        cancel(self._timer)
        if self._round:
            self._round.cancel()

    def _begin(self) -> None:
        self._round = Deferred.fromCoroutine(self._run_round())

    async def _run_round(self) -> None:
        with _log.failuresHandled("A round of retention failed"):
            try:
                await self._check_journal()
                await self._retain(self.node.context.config.retention or RetentionSettings())
            except CancelledError:
                return
        self._timer = self.node.context.clock.callLater(self.ROUND_SECONDS, self._begin)

    async def _retain(self, settings: RetentionSettings) -> None:
        done: Tally[str] = Tally()
        faults: list[Exception] = []
        for job in (self._retain_logs, self._prune_journal):
            try:
                await job(settings, done, faults)
            except (OSError, StorageError) as error:
                faults.append(error)
        if +done:
            summary = ", ".join(f"{what.replace('_', ' ')}: {n}" for what, n in (+done).items())
            _log.info("Retention: {summary}", summary=summary)
        if faults:
            text = f"Old data is not being packed or removed: {faults[0]}"
            _log.error("{text}", text=text)
            self.node.alerting.raise_soon(_FAILED, text)
        else:
            self.node.alerting.clear_soon(_FAILED)

    async def _retain_logs(
        self, settings: RetentionSettings, done: Tally[str], faults: list[Exception]
    ) -> None:
        if not (settings.compress_logs or settings.log_days):
            return
        for log in await self.node.day_logs.run(self._logs.files):
            if (now := self._trusted_time()) is None or self.node.day_logs.failing:
                return
            try:
                if outcome := await self._logs.pack_or_remove(log, settings, now):
                    self._count(done, f"logs_{outcome}", 1)
            except (OSError, StorageError) as error:
                faults.append(error)
            await self._pause()

    async def _prune_journal(
        self, settings: RetentionSettings, done: Tally[str], faults: list[Exception]
    ) -> None:
        after: int | None = 0
        while settings.journal_days and after is not None and (now := self._trusted_time()):
            events, incidents, after = await self.node.work.prune(
                now - settings.journal_days * _DAY,
                self.node.day_logs.settled,
                after,
                self.EVENTS_PER_STEP,
            )
            self._count(done, "events_removed", events)
            self._count(done, "incidents_removed", incidents)
            await self._pause()

    async def _check_journal(self) -> None:
        clock = self.node.context.clock
        if clock.seconds() < self._check_due:
            return
        try:
            await self.node.work.journal.check()
        except Damaged as error:
            _log.critical("{error}", error=error)
            self.node.alerting.raise_soon(_DAMAGED, f"mtnd will not start again: {error}")
        except StorageError as error:
            _log.warn("The journal could not be checked: {error}", error=error)
        else:
            self.node.alerting.clear_soon(_DAMAGED)
        self._check_due = clock.seconds() + self.CHECK_SECONDS

    def _trusted_time(self) -> float | None:
        """None while nothing may be removed. A clock that leaps ahead must not expire all."""
        context, work = self.node.context, self.node.work
        if work.failure or SKEW in work.alerts.committed:
            return None
        return min(context.now(), context.clock.seconds() + self._wall_offset)

    def _count(self, done: Tally[str], what: str, number: int) -> None:
        done[what] += number
        self._work.labels(what).inc(number)

    def _pause(self) -> "Deferred[None]":
        return deferLater(self.node.context.clock, self.PAUSE_SECONDS)
