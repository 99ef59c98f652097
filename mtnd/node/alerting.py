"""Raising and clearing alerts. Call these from a ledger step."""

from typing import Any

from mtnd.dispatch.alerts import Alert, AlertBook, Cause
from mtnd.dispatch.events import CLIENT_LOG, SERVER_LOG
from mtnd.formatting import without_nulls
from mtnd.node.unit_of_work import UnitOfWork


class Alerting:
    def __init__(self, work: UnitOfWork) -> None:
        self._work = work
        work.on_fault.append(self._report_fault)
        work.on_recovery.append(self._report_recovery)

    def standing(self) -> list[Alert]:
        work = self._work
        alerts = sorted(work.alerts.current.values())
        return [work.failure, *alerts] if work.failure else alerts

    def raise_alert(self, cause: Cause, text: str) -> None:
        """Raise an alert, or the count of the one that stands for this cause."""
        work = self._work
        filed = work.alerts.filed_under(cause)
        now = work.context.now()
        if old := work.alerts.current.get(filed):
            alert = Alert(old.id, filed, text, old.time, now, old.times_raised + 1)
        else:
            alert = Alert(work.last_seq + len(work.staged) + 1, filed, text, now, now)
        # So that a flood does not double the journal, repeats within one commit share an event,
        # and past a kind's limit so do those within one second.
        flooding = old and filed.topic == AlertBook.OVERFLOW and int(old.last_time) == int(now)
        if not (flooding or (old and work.alerts.changed(filed))):
            self._record(alert, "repeated" if old else "raised")
        work.alerts.put(filed, alert)

    def clear(self, cause: Cause, by: str | None = None) -> None:
        """`by` names the token of the person; without it the cause has ended."""
        if alert := self._work.alerts.current.get(cause):
            self._work.alerts.put(cause, None)
            self._record(alert, "cleared", by=by)

    def raise_soon(self, cause: Cause, text: str) -> None:
        """`sound`, from outside a step."""
        self._work.submit(lambda: self.raise_alert(cause, text))

    def clear_soon(self, cause: Cause) -> None:
        self._work.submit(lambda: self.clear(cause))

    def _record(self, alert: Alert, state: str, **more: Any) -> None:
        detail = without_nulls(state=state, alert=alert.to_json(), **more)
        self._work.record("alert", detail=detail)

    def _report_fault(self) -> None:
        self.raise_alert(
            Cause("storage", topic="fault"),
            "A fault in mtnd kept a packet or timer from being acted on; see the diagnostic log",
        )

    def _report_recovery(self, failure: Alert, lost: int) -> None:
        self._work.note("The journal can be written again", SERVER_LOG + CLIENT_LOG)
        self._record(failure, "cleared")
        if lost:
            text = f"{lost} packets and notes were lost while nothing could be stored"
            self.raise_alert(Cause("storage", topic="lost"), text)
