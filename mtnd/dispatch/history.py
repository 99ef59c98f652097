"""An incident as the sum of its journal events, the same live as after a restart."""

from collections.abc import Mapping
from types import MappingProxyType

from attrs import define, evolve

from mtnd.dispatch.events import (
    CLIENT,
    DESK,
    IN,
    MONITOR,
    CarriedOver,
    Event,
    IncidentEvent,
    MessageEvent,
    Span,
)
from mtnd.dispatch.facts import (
    Acknowledged,
    Closed,
    ClosedAs,
    Corrected,
    Fact,
    MoreRequested,
    Noted,
    Overdue,
    Requested,
    Telephoned,
    Updated,
    Withdrawn,
)
from mtnd.dispatch.fold import LIMIT, Outcome, fold
from mtnd.dispatch.from_desk import entered_fact
from mtnd.dispatch.from_mtn import fact_of, logged_traffic
from mtnd.dispatch.incidents import FIRST, Incident, Need, Wait
from mtnd.formatting import Json, without_nulls
from mtnd.mtn import Request
from mtnd.mtn.codes import urgency
from mtnd.mtn.records import UNDELIVERABLE

# The API gives times to the millisecond.
_TICK = 0.001
_NO_MARKS: Mapping[str, str] = MappingProxyType({})


@define
class StoredIncident(Incident):
    """An incident, and how this node's journal came to know of it."""

    ref: int = 0  # the `seq` that opened it
    overheard: bool = False  # its latest traffic came from an eavesdrop circuit
    gaps: tuple[Span, ...] = ()  # when we were not listening
    unseen: Span | None = None  # when the updates came that no person has seen
    eido: Mapping[str, str] = _NO_MARKS  # the sum of its events' marks

    def copy(self) -> "StoredIncident":
        own = self.ref, self.overheard, self.gaps, self.unseen, self.eido
        return self.copy_as(StoredIncident, *own)

    def has_unseen(self, through: float | None) -> bool:
        return self.unseen is not None and (through is None or through + _TICK > self.unseen.start)

    def timers(self) -> list[Wait]:
        """A listener times nothing, since it cannot know what it missed."""
        return [] if self.overheard else self.waits()

    @property
    def live(self) -> bool:
        return self.closed is None or bool(self.timers())

    def to_json(self) -> Json:
        gaps = [gap.to_json() for gap in self.gaps]
        own = without_nulls(
            overheard=self.overheard or None,
            gaps=gaps or None,
            unseen=self.unseen and self.unseen.to_json(),
        )
        return super().to_json() | own


def advance(
    incident: StoredIncident | None, event: Event, agency: str
) -> tuple[StoredIncident | None, Outcome]:
    """Apply one event of `agency`'s journal. A known incident is changed in place."""
    outcome = Outcome.UNKNOWN
    if isinstance(event, MessageEvent) and event.message:
        # A held status counted when it was made.
        if event.repeat:
            return incident, Outcome.APPLIED
        if event.role == DESK:
            fact = entered_fact(event.time, agency, event.requestor or agency, event.message)
        else:
            ends = event.direction == IN, event.server or agency, event.peer
            traffic = logged_traffic(event.time, event.flag, *ends, event.message)
            fact = fact_of(traffic, event.adopted)
        folded, outcome = fold(incident, _by_eido(fact, event.eido) if event.eido else fact)
        if folded and outcome is Outcome.APPLIED:
            # What another server could not deliver does not show that it is serving the client.
            if incident is None or event.role != MONITOR or event.flag != UNDELIVERABLE:
                incident = incident or folded.copy_as(StoredIncident, event.seq)
                incident.overheard = event.role == MONITOR
            if isinstance(fact, Updated | MoreRequested) and event.role != CLIENT:
                _mark_unseen(incident, fact.time)
    elif isinstance(event, IncidentEvent) and incident:
        outcome = Outcome.APPLIED
        _annotate(incident, event)
    if event.eido and incident and outcome is Outcome.APPLIED:
        incident.eido = {**incident.eido, **event.eido}
    if incident and event.carried_over:
        _carry_over(incident, event.carried_over)
    return incident, outcome


def acknowledged_request(event: MessageEvent, answered: float, agency: str) -> StoredIncident:
    """A short cut for `advance` over a new Type 01 that was heard, and the 02 that was sent."""
    request, time = event.message, event.time
    assert isinstance(request, Request)
    wanted = request.equipment_count or 1
    need = Need(
        time,
        FIRST,
        request.equipment,
        wanted,
        awaited=False,
        acknowledged=answered,
        short_since=time,
    )
    return StoredIncident(
        request.incident_id,
        event.peer,
        agency,
        "mtn",
        request,
        request,
        time,
        answered,
        urgency(request.response_code),
        (need,),
        ref=event.seq,
    )


def _by_eido(fact: Fact, marks: Mapping[str, str]) -> Fact:
    if isinstance(fact, Acknowledged) and "accepts" in marks:
        return evolve(fact, number=int(marks["accepts"]))
    return evolve(fact, via="eido") if isinstance(fact, Requested) else fact


def _mark_unseen(incident: StoredIncident, time: float) -> None:
    """Its end moves on even if the clock does not, so that a person can say what they saw."""
    start, end = incident.unseen or (time, time - 2 * _TICK)
    incident.unseen = Span(min(start, time), max(time, end + 2 * _TICK))


def _mark_seen(incident: StoredIncident, through: float | None) -> None:
    unseen = incident.unseen
    if unseen and through is not None and through + _TICK < unseen.end:
        incident.unseen = Span(through + 1.5 * _TICK, unseen.end)
    else:
        incident.unseen = None


def _annotate(incident: StoredIncident, event: IncidentEvent) -> None:
    if event.action == "taken-over":
        incident.overheard = False
    elif event.action == "seen":
        _mark_seen(incident, event.through)
    elif event.gap:
        gaps, gap = incident.gaps, event.gap
        # A circuit that comes and goes with nothing heard makes one gap.
        if gaps and gaps[-1].end == gap.start:
            gaps, gap = gaps[:-1], Span(gaps[-1].start, gap.end)
        incident.gaps = (*gaps, gap)[-LIMIT:]
    elif event.action != "freed":
        fold(incident, _fact_of(event))


def _fact_of(event: IncidentEvent) -> Fact:
    if event.closed_as:
        return Closed(event.time, event.closed_as, event.reason, event.by)
    if event.unit_status:
        return Corrected(event.time, *event.unit_status, event.to, event.by, event.reason)
    if event.action == "telephoned":
        return Telephoned(event.time)
    if event.action == "overdue":
        return Overdue(event.time, event.timer, event.need)
    return (
        Noted(event.time, event.text, event.by, local=event.eido is None)
        if event.action == "noted"
        else Withdrawn(event.time)
    )


def _carry_over(incident: StoredIncident, left: CarriedOver) -> None:
    """Keep it open or closed as it was, and time only what the first release was timing."""
    incident.closed = incident.closed_as = incident.unseen = None
    if left.closed is not None:
        by_itself: ClosedAs = (
            "handed-off" if incident.hand_off and not incident.units else "completed"
        )
        fold(incident, Closed(left.closed, left.closed_as or by_itself))
        incident.needs = tuple(need._replace(awaited=False) for need in incident.needs)
    # It took any unit as the answer to every request so far, unless all had left before the scene.
    units = incident.provider_units
    if any(unit.counts for unit in units):
        served = max(unit.requests_known for unit in units)
        incident.needs = tuple(
            need._replace(short_reported=True) if number < served and need.owed else need
            for number, need in enumerate(incident.needs)
        )
