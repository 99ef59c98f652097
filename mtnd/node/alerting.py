"""Raising and clearing alerts. Call these from a ledger step."""

from typing import Any

from mtnd.dispatch.alerts import Alert, AlertBook, Cause
from mtnd.dispatch.events import CLIENT_LOG, SERVER_LOG
from mtnd.forms import without_nulls
from mtnd.node.ledger import Ledger


class Alerting:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        ledger.on_fault.append(self._report_fault)
        ledger.on_recovery.append(self._report_recovery)

    def standing(self) -> list[Alert]:
        ledger = self._ledger
        alerts = sorted(ledger.alerts.current.values())
        return [ledger.failure, *alerts] if ledger.failure else alerts

    def sound(self, cause: Cause, text: str) -> None:
        """Raise an alert, or the count of the one that stands for this cause."""
        ledger = self._ledger
        filed = ledger.alerts.filed_under(cause)
        now = ledger.site.now()
        if old := ledger.alerts.current.get(filed):
            alert = Alert(old.id, filed, text, old.time, now, old.times_raised + 1)
        else:
            alert = Alert(ledger.last_seq + len(ledger.staged) + 1, filed, text, now, now)
        # So that a flood does not double the journal, repeats within one commit share an event,
        # and past a kind's limit so do those within one second.
        flooding = old and filed.topic == AlertBook.OVERFLOW and int(old.last_time) == int(now)
        if not (flooding or (old and ledger.alerts.changed(filed))):
            self._record(alert, "repeated" if old else "raised")
        ledger.alerts.put(filed, alert)

    def clear(self, cause: Cause, by: str | None = None) -> None:
        """`by` names the token of the person; without it the cause has ended."""
        if alert := self._ledger.alerts.current.get(cause):
            self._ledger.alerts.put(cause, None)
            self._record(alert, "cleared", by=by)

    def sound_soon(self, cause: Cause, text: str) -> None:
        """`sound`, from outside a step."""
        self._ledger.submit(lambda: self.sound(cause, text))

    def clear_soon(self, cause: Cause) -> None:
        self._ledger.submit(lambda: self.clear(cause))

    def _record(self, alert: Alert, state: str, **more: Any) -> None:
        detail = without_nulls(state=state, alert=alert.to_json(), **more)
        self._ledger.record("alert", detail=detail)

    def _report_fault(self) -> None:
        self.sound(
            Cause("storage", topic="fault"),
            "A fault in mtnd kept a packet or timer from being acted on; see the diagnostic log",
        )

    def _report_recovery(self, failure: Alert, lost: int) -> None:
        self._ledger.note("The journal can be written again", SERVER_LOG + CLIENT_LOG)
        self._record(failure, "cleared")
        if lost:
            text = f"{lost} packets and notes were lost while nothing could be stored"
            self.sound(Cause("storage", topic="lost"), text)
