"""Plays one incident's records through the node's fold, on one agency's clock."""

from collections import defaultdict, deque
from collections.abc import Sequence
from operator import attrgetter
from statistics import median_low
from typing import NamedTuple

from mtnd.dispatch.facts import Fate
from mtnd.dispatch.fold import Outcome, fold
from mtnd.dispatch.from_mtn import Traffic, fact_of, logged_traffic, was_inbound
from mtnd.dispatch.incidents import Incident
from mtnd.mtn import Message, Notification, Request, UnitStatus
from mtnd.mtn.messages import IncidentDetails
from mtnd.mtn.records import RECEIVED, UNDELIVERABLE
from mtnd.reports.attribution import AGENCY_CODE, UNKNOWN, Source
from mtnd.reports.reader import Entry

Sighting = tuple[Entry, Message]
# The units seen so far, as owner and upper-case id.
Fleet = set[tuple[str, str]]

REQUESTOR, PROVIDER = "requestor", "provider"

_OPENERS = frozenset({Request.type, Notification.type})


class Replayed(NamedTuple):
    incident: Incident
    clock: str  # whose log the times come from
    duplicates: int
    first_attempt: float
    warnings: list[str]


def replay(sightings: list[Sighting], sources: Sequence[Source], fleet: Fleet) -> Replayed | None:
    """None if the request is not among the records, which are in order of time."""
    requests = [
        (e, m) for e, m in sightings if m.type in _OPENERS and isinstance(m, IncidentDetails)
    ]
    if not requests:
        return None
    warnings: list[str] = []
    parties = _parties(requests, sightings, sources)
    views = _views(sightings, parties, sources, fleet, warnings)
    clock = REQUESTOR if any(t.message.type in _OPENERS for t in views[REQUESTOR]) else PROVIDER
    traffic = views.pop(clock)
    [other] = views.values()
    if other:
        traffic = _completed(traffic, other, warnings)
    # A clock that was set back can put an answer before its request.
    opening = next((n for n, t in enumerate(traffic) if t.message.type in _OPENERS), None)
    if opening is None:
        return None
    traffic.insert(0, traffic.pop(opening))

    incident, duplicates = None, 0
    for step in traffic:
        incident, outcome = fold(incident, fact_of(step))
        duplicates += outcome is Outcome.DUPLICATE
    assert incident is not None
    return Replayed(incident, clock, duplicates, traffic[0].time, warnings)


def _parties(
    requests: list[tuple[Entry, IncidentDetails]],
    sightings: list[Sighting],
    sources: Sequence[Source],
) -> tuple[str, str]:
    """The requestor and the provider."""
    entry, request = next((s for s in requests if s[0].flag != UNDELIVERABLE), requests[0])
    inbound = _came_in(entry, request, sources)
    remote, local = entry.agency, sources[entry.source].keeper
    if local is None:
        names = [e.agency for e, m in requests if _came_in(e, m, sources) != inbound]
        names += [sources[e.source].keeper or "" for e, _ in sightings if e.agency == remote]
        names += [] if inbound else [request.incident_id[:3].upper()]
        # A log that never names the remote agency, yet holds this incident, is that agency's own.
        names += [e.agency for e, _ in sightings if remote not in sources[e.source].remotes]
        local = next((n for n in names if n != remote and AGENCY_CODE.fullmatch(n)), None)
    if local is None or local == remote:
        local = UNKNOWN
    return (remote, local) if inbound else (local, remote)


def _came_in(entry: Entry, request: IncidentDetails, sources: Sequence[Source]) -> bool:
    if entry.flag != UNDELIVERABLE:
        return entry.flag == RECEIVED
    serves = sources[entry.source].serves
    return request.incident_id.upper().startswith(entry.agency) if serves is None else serves


def _views(
    sightings: list[Sighting],
    parties: tuple[str, str],
    sources: Sequence[Source],
    fleet: Fleet,
    warnings: list[str],
) -> dict[str, list[Traffic]]:
    """The traffic as each of the two agencies logged it."""
    requestor, provider = parties
    views: dict[str, list[Traffic]] = {REQUESTOR: [], PROVIDER: []}
    ends = {provider: (requestor, views[REQUESTOR]), requestor: (provider, views[PROVIDER])}
    foreign = unplaced = 0
    owners: dict[str, str | None] = {}
    for entry, message in sightings:
        time, source, _, flag, remote, _ = entry
        end = ends.get(remote)
        if end is None and _is_failed_try(entry, message, sources, views[REQUESTOR]):
            end = ends[provider]
        if end is None or sources[source].keeper not in (end[0], None, remote):
            foreign += 1
            continue
        local, view = end
        inbound: bool | None = flag == RECEIVED
        if flag == UNDELIVERABLE:
            serves = remote == requestor
            inbound = was_inbound(flag, message, server_log=serves, remote=remote, incident=None)
        if inbound is None:
            assert isinstance(message, UnitStatus)
            if (unit := message.unit_id.upper()) not in owners:
                owners[unit] = _owner(unit, sightings, parties, fleet)
            if owners[unit] is None:
                unplaced += 1
                continue
            inbound = owners[unit] == remote
        view.append(logged_traffic(time, flag, inbound, local, remote, message))
    if foreign:
        warnings.append(f"left out {foreign} record(s) of traffic with a third agency")
    if unplaced:
        warnings.append(f"left out {unplaced} undeliverable status(es): nothing shows whose unit")
    return views


def _is_failed_try(
    entry: Entry, message: Message, sources: Sequence[Source], so_far: list[Traffic]
) -> bool:
    """Whether this is a request that could not be sent, before any was."""
    return (
        entry.flag == UNDELIVERABLE
        and isinstance(message, Request | Notification)
        and not _came_in(entry, message, sources)
        and all(step.fate is Fate.UNSENT for step in so_far)
    )


def _owner(
    unit: str, sightings: list[Sighting], parties: tuple[str, str], fleet: Fleet
) -> str | None:
    """The flag U does not say which way a status went, but the unit's other statuses do."""
    owners = {
        party
        for entry, message in sightings
        if entry.flag != UNDELIVERABLE and entry.agency in parties
        if isinstance(message, UnitStatus) and message.unit_id.upper() == unit
        for party in parties
        if (party == entry.agency) == (entry.flag == RECEIVED)
    }
    owners = owners or {party for party in parties if (party, unit) in fleet}
    return owners.pop() if len(owners) == 1 else None


def _completed(traffic: list[Traffic], other: list[Traffic], warnings: list[str]) -> list[Traffic]:
    """Add what only the other log has, moved by the difference between the two clocks."""
    unmatched: defaultdict[tuple[object, ...], deque[float]] = defaultdict(deque)
    for step in traffic:
        unmatched[_likeness(step)].append(step.time)
    differences, missing = [], []
    for step in other:
        if times := unmatched.get(_likeness(step)):
            differences.append(times.popleft() - step.time)
        else:
            missing.append(step)
    if not missing:
        return traffic
    if not differences:
        warnings.append("its times come from two clocks, which no shared record compares")
    shift = median_low(differences or [0])
    for step in missing:
        step.time += shift
    return sorted(traffic + missing, key=attrgetter("time"))


def _likeness(step: Traffic) -> tuple[object, ...]:
    message = step.message
    status = (message.unit_id.upper(), message.status) if isinstance(message, UnitStatus) else None
    return step.sender, message.type, status, step.fate is Fate.UNSENT
