"""Puts one incident's records on one agency's clock, and plays them through the node's fold."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from operator import itemgetter
from statistics import median_low
from typing import NamedTuple

from attrs import evolve

from mtnd.dispatch.facts import (
    Communication,
    Corrected,
    Fact,
    Fate,
    Requested,
    UnitReported,
    Withdrawn,
)
from mtnd.dispatch.fold import Outcome, fold
from mtnd.dispatch.from_mtn import Traffic, fact_of, was_inbound
from mtnd.dispatch.incidents import Incident
from mtnd.dispatch.units import FINISHED
from mtnd.mtn import Message, Notification, Request, UnitStatus
from mtnd.mtn.records import RECEIVED, UNDELIVERABLE
from mtnd.reports.attribution import AGENCY_CODE, UNKNOWN, LogFile


class Entered(NamedTuple):
    """What was entered at a desk and crossed no circuit, in the place of a message."""

    fact: Fact

    @property
    def type(self) -> str:
        return Request.type if isinstance(self.fact, Requested) else ""

    def at(self, time: int) -> Fact:
        """On another clock."""
        fact = self.fact
        if isinstance(fact, Corrected) and fact.to is not None:
            fact = evolve(fact, to=fact.to + time - fact.time)
        return evolve(fact, time=time)


class Logged(NamedTuple):
    """A record about an incident. `size` is roughly the memory that it takes."""

    time: int
    source: int
    flag: str
    agency: str
    message: Message | Entered
    size: int


# The fields of a `Logged`, as a plain tuple since there are millions.
Record = tuple[int, int, str, str, Message | Entered, int]
# The fields of a `Traffic`.
Step = tuple[int, str, str, Message | Entered, Fate]

REQUESTOR, PROVIDER = "requestor", "provider"

_OPENERS = frozenset({Request.type, Notification.type})


class Fleet:
    """The units seen so far, by their owner."""

    MAX_OF_ONE_OWNER = 100_000

    def __init__(self) -> None:
        self._units: defaultdict[str, set[str]] = defaultdict(set)

    def learn(self, owner: str, units: Iterable[str]) -> None:
        if len(known := self._units[owner]) < self.MAX_OF_ONE_OWNER:
            known.update(map(str.upper, units))

    def has(self, owner: str, unit: str) -> bool:
        return unit in self._units[owner]


class History(NamedTuple):
    """An incident's traffic: the request, and then the rest in order of time."""

    steps: list[Step]
    clock: str  # whose log the times come from
    warnings: list[str]

    def facts(self) -> list[Fact]:
        return [
            said.at(time)
            if isinstance(said, Entered)
            else fact_of(Traffic(time, sender, receiver, said, fate))
            for time, sender, receiver, said, fate in self.steps
        ]


class Replayed(NamedTuple):
    incident: Incident
    duplicates: int
    stood_down: float | None  # when a unit of the provider's last stopped working on it
    withdrawn: float | None


def replay(facts: Iterable[Fact]) -> Replayed:
    """The first fact is the request."""
    incident, duplicates, stood_down, withdrawn = None, 0, None, None
    for fact in facts:
        if incident and isinstance(fact, UnitReported) and _stands_down(incident, fact):
            stood_down = fact.time
        elif isinstance(fact, Corrected) and fact.status in FINISHED:
            stood_down = None
        elif isinstance(fact, Withdrawn):
            withdrawn = fact.time
        incident, outcome = fold(incident, fact)
        duplicates += outcome is Outcome.DUPLICATE
    assert incident is not None
    return Replayed(incident, duplicates, stood_down, withdrawn)


def _stands_down(incident: Incident, report: UnitReported) -> bool:
    if report.status not in FINISHED or report.sender != incident.provider:
        return False
    unit = incident.units.get((report.sender, report.unit_id.upper()))
    return unit is not None and not unit.finished


def history_of(
    incident_id: str, held: list[Record], sources: Sequence[LogFile], fleet: Fleet
) -> History | None:
    """None if the request is not among the records, which are in order of time."""
    records = list(map(Logged._make, held))
    parties = parties_of(incident_id, records, sources)
    if parties is None:
        return None
    warnings: list[str] = []
    steps, other = _views(incident_id, records, parties, sources, fleet, warnings)
    clock = REQUESTOR
    if _opening(steps) is None:
        clock, steps, other = PROVIDER, other, steps
    if other:
        steps = _completed(steps, other, warnings)
    opening = _opening(steps)
    if opening is None:
        return None
    # A clock that was set back can put an answer before its request.
    steps.insert(0, steps.pop(opening))
    return History(steps, clock, warnings)


def _opening(steps: list[Step]) -> int | None:
    for place, step in enumerate(steps):
        if step[3].type in _OPENERS:
            return place
    return None


def parties_of(
    incident_id: str, records: list[Logged], sources: Sequence[LogFile]
) -> tuple[str, str] | None:
    """The requestor and the provider."""
    requests = [record for record in records if record.message.type in _OPENERS]
    if not requests:
        return None
    first = next((r for r in requests if r.flag != UNDELIVERABLE), requests[0])
    request = first.message
    if isinstance(request, Entered):
        assert isinstance(request.fact, Requested)
        return request.fact.sender, request.fact.receiver
    inbound = _came_in(first, incident_id, sources)
    remote, local = first.agency, sources[first.source].author
    if local is None:
        names = [r.agency for r in requests if _came_in(r, incident_id, sources) != inbound]
        names += [sources[r.source].author or "" for r in records if r.agency == remote]
        names += [] if inbound else [incident_id[:3].upper()]
        # A log that never names the remote agency, yet holds this incident, is that agency's own.
        names += [r.agency for r in records if remote not in sources[r.source].remotes]
        local = next((n for n in names if n and n != remote and AGENCY_CODE.fullmatch(n)), None)
    if local is None or local == remote:
        local = UNKNOWN
    return (remote, local) if inbound else (local, remote)


def _came_in(record: Logged, incident_id: str, sources: Sequence[LogFile]) -> bool:
    if record.flag != UNDELIVERABLE:
        return record.flag == RECEIVED
    serves = sources[record.source].serves
    return incident_id.upper().startswith(record.agency) if serves is None else serves


def _views(
    incident_id: str,
    records: list[Logged],
    parties: tuple[str, str],
    sources: Sequence[LogFile],
    fleet: Fleet,
    warnings: list[str],
) -> tuple[list[Step], list[Step]]:
    """The traffic as the requestor logged it, and as the provider did."""
    requestor, provider = parties
    views: tuple[list[Step], list[Step]] = [], []
    ends = {provider: (requestor, views[0]), requestor: (provider, views[1])}
    foreign = unplaced = 0
    owners: dict[str, str | None] = {}
    delivered = Fate.DELIVERED
    for record in records:
        time, source, flag, remote, message, _ = record
        if isinstance(message, Entered):
            author = sources[source].author or _likely_author(
                message.fact, parties, sources[source]
            )
            if author in parties:
                views[author == provider].append((time, author, author, message, delivered))
            else:
                foreign += 1
            continue
        end = ends.get(remote)
        if end is None and _is_failed_try(record, incident_id, sources, views[0]):
            end = ends[provider]
        if end is None or sources[source].author not in (end[0], None, remote):
            foreign += 1
            continue
        local, view = end
        inbound: bool | None = flag == RECEIVED
        fate = delivered
        if flag == UNDELIVERABLE:
            serves = remote == requestor
            inbound = was_inbound(flag, message, server_log=serves, remote=remote, incident=None)
            if inbound is None:
                assert isinstance(message, UnitStatus)
                if (unit := message.unit_id.upper()) not in owners:
                    owners[unit] = _owner(unit, records, parties, fleet)
                if owners[unit] is None:
                    unplaced += 1
                    continue
                inbound = owners[unit] == remote
            fate = Fate.UNHEARD if inbound else Fate.UNSENT
        if inbound:
            view.append((time, remote, local, message, fate))
        else:
            view.append((time, local, remote, message, fate))
    if foreign:
        warnings.append(f"left out {foreign} record(s) of traffic with a third agency")
    if unplaced:
        warnings.append(f"left out {unplaced} undeliverable status(es): nothing shows whose unit")
    return views


def _likely_author(fact: Fact, parties: tuple[str, str], source: LogFile) -> str:
    requestor, provider = parties
    return provider if isinstance(fact, Communication) or requestor in source.remotes else requestor


def _is_failed_try(
    record: Logged, incident_id: str, sources: Sequence[LogFile], so_far: list[Step]
) -> bool:
    """Whether this is a request that could not be sent, before any was."""
    return (
        record.flag == UNDELIVERABLE
        and record.message.type in _OPENERS
        and not _came_in(record, incident_id, sources)
        and all(fate is Fate.UNSENT for *_, fate in so_far)
    )


def _owner(unit: str, records: list[Logged], parties: tuple[str, str], fleet: Fleet) -> str | None:
    """The flag U does not say which way a status went, but the unit's other statuses do."""
    owners = {
        party
        for _, _, flag, agency, message, _ in records
        if flag != UNDELIVERABLE and agency in parties
        if isinstance(message, UnitStatus) and message.unit_id.upper() == unit
        for party in parties
        if (party == agency) == (flag == RECEIVED)
    }
    owners = owners or {party for party in parties if fleet.has(party, unit)}
    return owners.pop() if len(owners) == 1 else None


def _completed(steps: list[Step], other: list[Step], warnings: list[str]) -> list[Step]:
    """Add what only the other log has, moved by the difference between the two clocks."""
    unmatched: defaultdict[tuple[object, ...], deque[int]] = defaultdict(deque)
    for step in steps:
        unmatched[_likeness(step)].append(step[0])
    differences, missing = [], []
    for step in other:
        if times := unmatched.get(_likeness(step)):
            differences.append(times.popleft() - step[0])
        else:
            missing.append(step)
    if not missing:
        return steps
    if not differences:
        warnings.append("its times come from two clocks, which no shared record compares")
    shift = median_low(differences or [0])
    return sorted(steps + [(step[0] + shift, *step[1:]) for step in missing], key=itemgetter(0))


def _likeness(step: Step) -> tuple[object, ...]:
    _, sender, _, message, fate = step
    if isinstance(message, Entered):
        return sender, Entered
    status = (message.unit_id.upper(), message.status) if isinstance(message, UnitStatus) else None
    return sender, message.type, status, fate is Fate.UNSENT
