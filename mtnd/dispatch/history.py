"""An incident as the sum of its journal events, the same live as after a restart."""

from collections.abc import Iterable

from mtnd.dispatch.events import IN, Event
from mtnd.dispatch.fold import Outcome, close, fold
from mtnd.dispatch.incidents import Incident
from mtnd.dispatch.traffic import Traffic, logged_traffic


def traffic_of(event: Event, agency: str) -> Traffic:
    """The traffic in a message event of `agency`'s journal."""
    message = event.message
    assert message and event.flag and event.peer
    local = event.detail["server"] if event.overheard and event.detail else agency
    return logged_traffic(event.time, event.flag, event.direction == IN, local, event.peer, message)


def advance(
    incident: Incident | None, event: Event, agency: str
) -> tuple[Incident | None, Outcome]:
    """Apply one event. A known incident is changed in place."""
    detail = event.detail or {}
    if event.kind != "message":
        assert incident is not None
        if "closed_as" in detail:
            close(incident, event.time, detail["closed_as"])
        if "_wait" in detail:
            incident.reported |= {tuple(detail["_wait"])}
        if "_gap" in detail:
            _add_gap(incident, *detail["_gap"])
        if "_taken_over" in detail:
            incident.overheard = False
        return incident, Outcome.APPLIED
    folded, outcome = fold(incident, traffic_of(event, agency))
    if folded is not None and outcome is Outcome.APPLIED:
        if folded is not incident:
            folded.ref = incident.ref if incident else event.seq
            folded.held = detail.get("_held", False)
        folded.overheard = event.overheard
    return folded, outcome


def _add_gap(incident: Incident, start: float, end: float) -> None:
    """A circuit that comes and goes with nothing heard makes one gap."""
    if incident.gaps and start == incident.gaps[-1][1]:
        incident.gaps = (*incident.gaps[:-1], (incident.gaps[-1][0], end))
    else:
        incident.gaps += ((start, end),)


def replay(events: Iterable[Event], agency: str) -> Incident | None:
    incident = None
    for event in events:
        if event.message if event.kind == "message" else incident:
            incident, _ = advance(incident, event, agency)
    return incident
