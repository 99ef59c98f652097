"""The alerts that stand until their cause ends or a person clears them."""

from collections import Counter
from typing import NamedTuple

from mtnd.dispatch.tracked import Tracked
from mtnd.formatting import Json, rfc3339, without_nulls

# Each kind of alert, and the causes that share it. Both are released names.
ALERT_KINDS = {
    "duplicate-request": ("received-twice", "sent-twice"),
    "possible-duplicate": ("possible-duplicate",),
    "unknown-incident": ("unknown-request", "unknown-traffic"),
    "hand-off": ("hand-off",),
    "unattended": ("unattended",),
    "no-acknowledgment": ("no-acknowledgment",),
    "late-request": ("waited-too-long", "answered-late", "answer-stuck"),
    "no-assignment": ("no-assignment",),
    "incident-changed": (
        "location-changed",
        "urgency-raised",
        "marked-test",
        "update-when-closed",
        "ended-by-partner",
    ),
    "incomplete-request": ("no-location",),
    "undeliverable": (
        "request-undelivered",
        "request-unanswered",
        "unsent",
        "status-held",
        "cad-packet-refused",
    ),
    "operational-message": (
        "type-10",
        "incident-limit",
        "pager-failed",
        "reload-failed",
        "certificate-expiring",
        "takeover",
        "no-standby",
    ),
    "protocol-error": (
        "unusable-packet",
        "type-99",
        "torn-packet",
        "unreadable-echo",
        "unusable-eido",
        "eido-refused",
        "eido-out-of-order",
    ),
    "circuit-down": ("circuit-down", "eisec-link-down", "eido-link-down"),
    "cad-down": ("cad-down",),
    "storage": (
        "journal-failing",
        "journal-damaged",
        "day-logs-behind",
        "packets-lost",
        "fault",
        "restored",
        "events-lost",
        "retention-failed",
    ),
    "clock-skew": ("clock-skew",),
    "eisec-logon": ("eisec-account",),
}
KIND_OF_CAUSE = {cause: kind for kind, causes in ALERT_KINDS.items() for cause in causes}


class AlertKey(NamedTuple):
    """What an alert is about. The same key again is a repeat, not a new alert."""

    cause: str
    peer: str | None = None
    incident_id: str | None = None
    topic: str = ""

    @property
    def kind(self) -> str:
        return KIND_OF_CAUSE[self.cause]


class Alert(NamedTuple):
    id: int
    key: AlertKey
    text: str
    time: float
    last_time: float
    times_raised: int = 1

    def to_json(self) -> Json:
        return without_nulls(
            id=self.id,
            kind=self.key.kind,
            cause=self.key.cause,
            time=rfc3339(self.time),
            last_time=rfc3339(self.last_time),
            text=self.text,
            peer=self.key.peer,
            incident_id=self.key.incident_id,
            count=self.times_raised,
        )


class AlertBook(Tracked[AlertKey, Alert]):
    """Its methods, too, are for steps."""

    # Past this, a cause's further alerts share one for each peer, so a flood cannot fill memory.
    MAX_OF_ONE_CAUSE = 1000
    OVERFLOW = "overflow"

    def __init__(self) -> None:
        super().__init__()
        self.load({})

    def load(self, values: dict[AlertKey, Alert]) -> None:
        super().load({})
        # For each cause that ended by itself: when, on the steady clock, and its count then.
        self.ended: Tracked[AlertKey, tuple[float, int]] = Tracked()
        self._counts: Counter[str] = Counter()
        self._by_incident: dict[str, dict[AlertKey, int]] = {}
        for key, alert in values.items():
            self.put(key, alert)
        self.keep()

    def keep(self) -> None:
        super().keep()
        self.ended.keep()

    def undo(self) -> None:
        super().undo()
        self.ended.undo()

    def filed_under(self, key: AlertKey) -> AlertKey:
        if self._counts[key.cause] < self.MAX_OF_ONE_CAUSE or self.get(key):
            return key
        return AlertKey(key.cause, key.peer, None, self.OVERFLOW)

    def about(self, incident_id: str) -> list[AlertKey]:
        ids = self._by_incident.get(incident_id)
        return sorted(ids, key=ids.__getitem__) if ids else []

    def of_cause(self, cause: str) -> list[AlertKey]:
        return [a.key for a in self.values() if a.key.cause == cause] if self._counts[cause] else []

    def put(self, key: AlertKey, value: Alert | None) -> None:
        self._counts[key.cause] += (value is not None) - (self.get(key) is not None)
        super().put(key, value)
        if key.incident_id is None:
            return
        ids = self._by_incident.setdefault(key.incident_id, {})
        if value:
            ids[key] = value.id
        else:
            ids.pop(key, None)
        if not ids:
            del self._by_incident[key.incident_id]
