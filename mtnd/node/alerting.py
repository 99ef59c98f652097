"""Raising and clearing alerts. Call these from a step, but for those that end in `soon`."""

from collections.abc import Collection
from typing import Literal

from mtnd.dispatch.alerts import Alert, AlertBook, AlertKey
from mtnd.dispatch.events import CLIENT_LOG, SERVER_LOG, AlertEvent
from mtnd.node.unit_of_work import NotFound, UnitOfWork


class Alerting:
    # A cause that comes back this soon after ending by itself is flapping, and keeps its count.
    FLAP_SECONDS = 600.0

    def __init__(self, work: UnitOfWork) -> None:
        self._work = work
        work.on_failure.append(self._count_failure)
        work.on_fault.append(self._report_fault)
        work.on_recovery.append(self._report_recovery)

    def standing(self) -> list[Alert]:
        """For readers."""
        work = self._work
        alerts = sorted(work.alerts.committed.values())
        return [work.failure, *alerts] if work.failure else alerts

    def raise_alert(self, key: AlertKey, text: str) -> None:
        """Raise an alert, or the count of the one that stands for this key."""
        work = self._work
        filed = work.alerts.filed_under(key)
        now = work.context.now()
        if old := work.alerts.get(filed):
            alert = Alert(old.id, filed, text, old.time, now, old.times_raised + 1)
        else:
            alert = Alert(work.next_seq, filed, text, now, now, self._earlier_count(filed) + 1)
        # So that a flood does not double the journal, repeats within one commit share an event,
        # and past a cause's limit so do those within one second.
        flooding = old and filed.topic == AlertBook.OVERFLOW and int(old.last_time) == int(now)
        if not (flooding or (old and filed in work.alerts.changed)):
            self._record(alert, "repeated" if old else "raised")
        work.alerts.put(filed, alert)

    def reword(self, key: AlertKey, text: str) -> None:
        """Keep a standing alert true, without counting it again."""
        if (old := self._work.alerts.get(key)) and old.text != text:
            self._work.alerts.put(key, alert := old._replace(text=text))
            self._record(alert, "repeated")

    def clear(self, key: AlertKey, by: str | None = None) -> Alert | None:
        """Give the alert, if it stood. `by` is the person's token; without it the cause ended."""
        if alert := self._work.alerts.get(key):
            self._work.alerts.put(key, None)
            self._record(alert, "cleared", by)
            self._note_end(alert, by)
        return alert

    def clear_by_id(self, alert_id: int, by: str) -> Alert:
        if cleared := self.clear_several([alert_id], by):
            return cleared[0]
        raise NotFound(f"no alert {alert_id} stands")

    def clear_several(self, ids: Collection[int], by: str) -> list[Alert]:
        """Another desk may have cleared some of them already."""
        alerts = sorted(each for each in self._work.alerts.values() if each.id in ids)
        for alert in alerts:
            self.clear(alert.key, by)
        return alerts

    def raise_soon(self, key: AlertKey, text: str) -> None:
        self._work.submit(lambda: self.raise_alert(key, text))

    def clear_soon(self, key: AlertKey) -> None:
        self._work.submit(lambda: self.clear(key))

    def _record(
        self, alert: Alert, state: Literal["raised", "repeated", "cleared"], by: str | None = None
    ) -> None:
        self._work.record(AlertEvent, state=state, alert=alert, by=by)

    def _note_end(self, alert: Alert, by: str | None = None) -> None:
        """What is about an incident never counts as flapping: each time, it is news."""
        key, work = alert.key, self._work
        if key.incident_id is None and key.topic != AlertBook.OVERFLOW:
            ended = None if by else (work.context.clock.seconds(), alert.times_raised)
            work.alerts.ended.put(key, ended)

    def _earlier_count(self, key: AlertKey) -> int:
        when, count = self._work.alerts.ended.get(key) or (0.0, 0)
        return count if self._work.context.clock.seconds() - when < self.FLAP_SECONDS else 0

    def _count_failure(self, failure: Alert) -> None:
        self._work.failure = failure._replace(times_raised=self._earlier_count(failure.key) + 1)

    def _report_fault(self) -> None:
        self.raise_alert(
            AlertKey("fault"),
            "A fault in mtnd kept a packet or timer from being acted on; see the diagnostic log",
        )

    def _report_recovery(self, failure: Alert, lost: int) -> None:
        self._work.note("The journal can be written again", SERVER_LOG + CLIENT_LOG)
        self._record(failure, "cleared")
        self._note_end(failure)
        if lost:
            text = f"{lost} packets and notes were lost while nothing could be stored"
            self.raise_alert(AlertKey("packets-lost"), text)
