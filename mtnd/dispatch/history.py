"""An incident as the sum of its journal events, the same live as after a restart."""

from attrs import define

from mtnd.dispatch.events import IN, MONITOR, CarriedOver, Event, IncidentEvent, MessageEvent, Span
from mtnd.dispatch.facts import Closed, ClosedAs, Fact, Noted, Overdue, Withdrawn
from mtnd.dispatch.fold import LIMIT, Outcome, fold
from mtnd.dispatch.from_mtn import fact_of, logged_traffic
from mtnd.dispatch.incidents import Incident, Wait
from mtnd.formatting import Json, without_nulls


@define
class StoredIncident(Incident):
    """An incident, and how this node's journal came to know of it."""

    ref: int = 0  # the `seq` that opened it
    overheard: bool = False  # its latest traffic came from an eavesdrop circuit
    gaps: tuple[Span, ...] = ()  # when we were not listening

    def copy(self) -> "StoredIncident":
        return self.copy_as(StoredIncident, self.ref, self.overheard, self.gaps)

    def timers(self) -> list[Wait]:
        """A listener times nothing, since it cannot know what it missed."""
        return [] if self.overheard else self.waits()

    @property
    def live(self) -> bool:
        return self.closed is None or bool(self.timers())

    def to_json(self) -> Json:
        gaps = [gap.to_json() for gap in self.gaps]
        own = without_nulls(overheard=self.overheard or None, gaps=gaps or None)
        return super().to_json() | own


def advance(
    incident: StoredIncident | None, event: Event, agency: str
) -> tuple[StoredIncident | None, Outcome]:
    """Apply one event of `agency`'s journal. A known incident is changed in place."""
    outcome = Outcome.UNKNOWN
    if isinstance(event, MessageEvent) and event.message:
        ends = event.direction == IN, event.server or agency, event.peer
        traffic = logged_traffic(event.time, event.flag, *ends, event.message)
        folded, outcome = fold(incident, fact_of(traffic, event.adopted))
        if folded and outcome is Outcome.APPLIED:
            incident = incident or folded.copy_as(StoredIncident, event.seq)
            incident.overheard = event.role == MONITOR
    elif isinstance(event, IncidentEvent) and incident:
        outcome = Outcome.APPLIED
        _annotate(incident, event)
    if incident and event.carried_over:
        _carry_over(incident, event.carried_over)
    return incident, outcome


def _annotate(incident: StoredIncident, event: IncidentEvent) -> None:
    if event.action == "taken-over":
        incident.overheard = False
    elif event.gap:
        gaps, gap = incident.gaps, event.gap
        # A circuit that comes and goes with nothing heard makes one gap.
        if gaps and gaps[-1].end == gap.start:
            gaps, gap = gaps[:-1], Span(gaps[-1].start, gap.end)
        incident.gaps = (*gaps, gap)[-LIMIT:]
    else:
        fold(incident, _fact_of(event))


def _fact_of(event: IncidentEvent) -> Fact:
    if event.closed_as:
        return Closed(event.time, event.closed_as)
    if event.action == "overdue":
        return Overdue(event.time, event.timer, event.need)
    return (
        Noted(event.time, event.text, event.by)
        if event.action == "noted"
        else Withdrawn(event.time)
    )


def _carry_over(incident: StoredIncident, left: CarriedOver) -> None:
    """Keep it open or closed as it was, and time only what the first release was timing."""
    incident.closed = incident.closed_as = None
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
