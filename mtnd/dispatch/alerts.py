"""The alerts that stand until their cause ends or a person clears them."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from mtnd.dispatch.tracked import Tracked
from mtnd.formatting import Json, rfc3339, without_nulls

ALERT_KINDS = (
    "duplicate-request",
    "unknown-incident",
    "hand-off",
    "unattended",
    "no-acknowledgment",
    "no-assignment",
    "undeliverable",
    "operational-message",
    "protocol-error",
    "circuit-down",
    "cad-down",
    "storage",
    "clock-skew",
    "eisec-logon",
)


class Cause(NamedTuple):
    """What an alert is about. The same cause again is a repeat, not a new alert."""

    kind: str
    peer: str | None = None
    incident_id: str | None = None
    topic: str = ""


class Alert(NamedTuple):
    id: int
    cause: Cause
    text: str
    time: float
    last_time: float
    times_raised: int = 1

    def to_json(self) -> Json:
        return without_nulls(
            id=self.id,
            kind=self.cause.kind,
            time=rfc3339(self.time),
            last_time=rfc3339(self.last_time),
            text=self.text,
            peer=self.cause.peer,
            incident_id=self.cause.incident_id,
            count=self.times_raised,
        )


class AlertBook(Tracked[Cause, Alert]):
    # Past this, a kind's further alerts share one for each peer, so a flood cannot fill memory.
    MAX_OF_ONE_KIND = 1000
    OVERFLOW = "overflow"

    def __init__(self, alerts: Iterable[Alert] = ()) -> None:
        super().__init__()
        self._kinds: Counter[str] = Counter()
        self._by_incident: dict[str, set[Cause]] = {}
        for alert in alerts:
            self._set(alert.cause, alert)

    def filed_under(self, cause: Cause) -> Cause:
        if cause in self.current or self._kinds[cause.kind] < self.MAX_OF_ONE_KIND:
            return cause
        return Cause(cause.kind, cause.peer, None, self.OVERFLOW)

    def about(self, incident_id: str) -> list[Cause]:
        return sorted(self._by_incident.get(incident_id, ()), key=lambda c: self.current[c].id)

    def of_kind(self, kind: str) -> list[Cause]:
        return [cause for cause in self.current if cause.kind == kind] if self._kinds[kind] else []

    def _set(self, key: Cause, value: Alert | None) -> None:
        self._kinds[key.kind] += (value is not None) - (key in self.current)
        super()._set(key, value)
        if key.incident_id is None:
            return
        causes = self._by_incident.setdefault(key.incident_id, set())
        if value is not None:
            causes.add(key)
            return
        causes.discard(key)
        if not causes:
            del self._by_incident[key.incident_id]
