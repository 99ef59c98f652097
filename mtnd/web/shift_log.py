"""The shift log: what happened and who did it, in words, read from the journal."""

from mtnd.dispatch.events import (
    DESK,
    IN,
    MONITOR,
    AlertEvent,
    CircuitEvent,
    Event,
    IncidentEvent,
    MessageEvent,
)
from mtnd.formatting import Json, rfc3339, without_nulls
from mtnd.mtn import AdditionalRequest, ServiceStatus, UnitStatus
from mtnd.mtn.messages import IncidentDetails
from mtnd.mtn.records import UNDELIVERABLE
from mtnd.node.node import Node
from mtnd.web.routing import PERIOD, Call, Parameter, Route
from mtnd.web.schemas import INTEGER, TEXT, TIME, array, record

_NAMES = {
    "01": "Request",
    "02": "Acknowledgment",
    "03": "Update",
    "04": "Status",
    "05": "Request for more",
    "06": "Hand-off",
    "10": "Operational message",
    "20": "Service status",
    "80": "Message",
    "99": "Protocol error",
}
_ENTRY = record(
    {"seq": INTEGER, "time": TIME, "kind": TEXT, "text": TEXT}, by=TEXT, incident_id=TEXT
)


class ShiftLog:
    PAGE = 500
    LARGEST_PAGE = 1000
    # Most events can be polls, so an answer may be short and still have a `next`.
    MOST_READ = 10_000
    READ_AT_ONCE = 100

    def __init__(self, node: Node) -> None:
        self._context = node.context
        self._reader = node.work.reader

    def routes(self) -> list[Route]:
        return [
            Route(
                "GET",
                "/v1/shift-log",
                self._page,
                "What happened and who did it, oldest first; by default, the last `timers.shift`.",
                record({"entries": array(_ENTRY)}, next=INTEGER),
                parameters=(
                    *PERIOD,
                    Parameter("after", "The `next` of the page before.", INTEGER),
                    Parameter(
                        "limit", f"{self.PAGE} by default, {self.LARGEST_PAGE} at most.", INTEGER
                    ),
                ),
            )
        ]

    async def _page(self, call: Call) -> Json:
        config = self._context.config
        since, until = call.period(config.timezone)
        if since is None:
            since = (self._context.now() if until is None else until) - config.timers.shift
        limit = min(call.number("limit", self.PAGE, least=1), self.LARGEST_PAGE)
        after = call.number("after", 0) or await self._last_before(since)
        entries: list[Json] = []
        for _ in range(self.MOST_READ // self.READ_AT_ONCE):
            events = await self._reader.events(after, self.READ_AT_ONCE, aside=True)
            # What was stored late has its own time, so one event past the end does not show it.
            events_within = [e for e in events if until is None or e.time < until]
            if not events_within:
                return {"entries": entries}
            for event in events_within:
                if entry := _entry(event.redacted() if call.token.read_only else event):
                    if len(entries) == limit:
                        return {"entries": entries, "next": entries[-1]["seq"]}
                    entries.append(entry)
            after = events[-1].seq
        return {"entries": entries, "next": after}

    async def _last_before(self, time: float) -> int:
        """By halving, since the journal is in order of time but for steps of the clock."""
        low, high = 0, self._reader.last_seq
        while low < high:
            middle = (low + high) // 2
            following = await self._reader.events(middle, 1, aside=True)
            if following and following[0].time < time:
                low = following[0].seq
            else:
                high = middle
        return low


def _entry(event: Event) -> Json | None:
    text, about = None, None
    if isinstance(event, MessageEvent):
        text, about = _message_text(event), getattr(event.message, "incident_id", None)
    elif isinstance(event, AlertEvent) and event.state != "repeated":
        what = "Alert" if event.state == "raised" else "Cleared" if event.by else "Ended"
        text, about = f"{what}: {event.alert.text}", event.alert.key.incident_id
    # An overdue timer has its alert.
    elif isinstance(event, IncidentEvent) and event.action not in ("overdue", "gap"):
        text, about = ("Note: " if event.action == "noted" else "") + event.text, event.incident_id
    elif isinstance(event, CircuitEvent) and not (event.role == MONITOR and event.up is None):
        text = event.text
    if text is None:
        return None
    heading = {"seq": event.seq, "time": rfc3339(event.time), "kind": event.kind}
    return heading | without_nulls(text=text, by=getattr(event, "by", None), incident_id=about)


def _message_text(event: MessageEvent) -> str | None:
    message = event.message
    if message is None or message.type not in _NAMES or event.repeat or event.role == MONITOR:
        return None
    name = _NAMES[message.type]
    if event.role == DESK:
        phoned = event.requestor and not isinstance(message, UnitStatus)
        name += f" from {event.requestor} by telephone" if phoned else " entered here"
    elif not isinstance(message, ServiceStatus):
        name += f" {'from' if event.direction == IN else 'to'} {event.peer}"
    if event.flag == UNDELIVERABLE:
        name += ", missed" if event.direction == IN else ", not sent"
    parts = [getattr(message, "text", None)]
    if isinstance(message, UnitStatus | ServiceStatus):
        parts.insert(0, f"{message.unit_id} {message.status}")
    elif isinstance(message, AdditionalRequest):
        count = 1 if message.equipment_count is None else message.equipment_count
        parts.insert(0, f"{count} x {message.equipment or 'any unit'}")
    elif isinstance(message, IncidentDetails):
        at = message.address
        street = at and (at.number, at.pre_direction, at.name, at.type, at.community)
        parts[:0] = " ".join(filter(None, street or ())), message.place_name, message.determinant
    said = ", ".join(filter(None, parts))
    return f"{name}: {said}" if said else name
