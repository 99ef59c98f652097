"""Puts one incident's records on one agency's clock, and plays them through the node's fold."""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from functools import lru_cache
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
from mtnd.mtn import Message, Notification, PacketError, Request, UnitStatus, decode
from mtnd.mtn.messages import IncidentDetails
from mtnd.mtn.packets import RS
from mtnd.mtn.records import RECEIVED, UNDELIVERABLE
from mtnd.reports.attribution import AGENCY_CODE, UNKNOWN, LogFile
from mtnd.reports.reader import Entry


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


# The incident that a message is about, if any, and the message.
Identified = tuple[str | None, Message]
LoggedMessage = tuple[Entry, Message | Entered]
# The fields of a `Traffic`, as a plain tuple since there are millions.
Step = tuple[int, str, str, Message | Entered, Fate]
# The units seen so far, as owner and upper-case id.
Fleet = set[tuple[str, str]]

REQUESTOR, PROVIDER = "requestor", "provider"

_OPENERS = frozenset({Request.type, Notification.type})
_RS = RS.encode()
_REQUEST, _ACKNOWLEDGMENT, _UNIT_STATUS = b"MI01", b"MI02", b"MI04"
# Only short packets are remembered, which bounds the memory that they take.
_SHORT = 200


def identify(packet: bytes) -> Identified:
    """Raises PacketError. A Type 04 may be shared between incidents: ignore the ids in it."""
    start = packet[:4]
    if start == _REQUEST or len(packet) > _SHORT or not packet.isascii():
        return _read(packet)
    if start != _UNIT_STATUS:
        return _read_short(packet)
    # Most of a log is Type 04s. The first record holds the ids, just as in the incident's Type
    # 02, and the rest recurs from one incident to the next.
    first, _, rest = packet.partition(_RS)
    try:
        return _incident_id(first), _unit_status(rest)
    except PacketError:
        return _read(packet)


def _read(packet: bytes) -> Identified:
    message = decode(packet).message
    return getattr(message, "incident_id", None), message


_read_short = lru_cache(2**11)(_read)


@lru_cache(2**11)
def _incident_id(first_record: bytes) -> str | None:
    return _read_short(_ACKNOWLEDGMENT + first_record.removeprefix(_UNIT_STATUS))[0]


@lru_cache(2**15)
def _unit_status(rest: bytes) -> Message:
    return decode(_UNIT_STATUS + b"-" + _RS + rest).message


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
        reported = isinstance(fact, UnitReported)
        working = _working(incident) if reported else 0
        incident, outcome = fold(incident, fact)
        duplicates += outcome is Outcome.DUPLICATE
        if reported and _working(incident) < working:
            stood_down = fact.time
        elif isinstance(fact, Corrected) and fact.status in FINISHED:
            stood_down = None
        elif isinstance(fact, Withdrawn):
            withdrawn = fact.time
    assert incident is not None
    return Replayed(incident, duplicates, stood_down, withdrawn)


def _working(incident: Incident | None) -> int:
    return sum(not unit.finished for unit in incident.provider_units) if incident else 0


def history_of(
    records: list[LoggedMessage], sources: Sequence[LogFile], fleet: Fleet
) -> History | None:
    """None if the request is not among the records, which are in order of time."""
    requests = [record for record in records if record[1].type in _OPENERS]
    if not requests:
        return None
    warnings: list[str] = []
    parties = _parties(requests, records, sources)
    steps, other = _views(records, parties, sources, fleet, warnings)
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


def _parties(
    requests: list[LoggedMessage],
    records: list[LoggedMessage],
    sources: Sequence[LogFile],
) -> tuple[str, str]:
    """The requestor and the provider."""
    entry, request = requests[0]
    if entry.flag == UNDELIVERABLE:
        entry, request = next((r for r in requests if r[0].flag != UNDELIVERABLE), requests[0])
    if isinstance(request, Entered):
        assert isinstance(request.fact, Requested)
        return request.fact.sender, request.fact.receiver
    assert isinstance(request, IncidentDetails)
    inbound = _came_in(entry, request, sources)
    remote, local = entry.agency, sources[entry.source].author
    if local is None:
        names = [e.agency for e, _ in requests if _came_in(e, request, sources) != inbound]
        names += [sources[e.source].author or "" for e, _ in records if e.agency == remote]
        names += [] if inbound else [request.incident_id[:3].upper()]
        # A log that never names the remote agency, yet holds this incident, is that agency's own.
        names += [e.agency for e, _ in records if remote not in sources[e.source].remotes]
        local = next((n for n in names if n and n != remote and AGENCY_CODE.fullmatch(n)), None)
    if local is None or local == remote:
        local = UNKNOWN
    return (remote, local) if inbound else (local, remote)


def _came_in(entry: Entry, request: IncidentDetails, sources: Sequence[LogFile]) -> bool:
    if entry.flag != UNDELIVERABLE:
        return entry.flag == RECEIVED
    serves = sources[entry.source].serves
    return request.incident_id.upper().startswith(entry.agency) if serves is None else serves


def _views(
    records: list[LoggedMessage],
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
    for entry, message in records:
        time, source, _, flag, remote, _ = entry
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
        if end is None and _is_failed_try(entry, message, sources, views[0]):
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
    entry: Entry, message: Message, sources: Sequence[LogFile], so_far: list[Step]
) -> bool:
    """Whether this is a request that could not be sent, before any was."""
    return (
        entry.flag == UNDELIVERABLE
        and isinstance(message, Request | Notification)
        and not _came_in(entry, message, sources)
        and all(fate is Fate.UNSENT for *_, fate in so_far)
    )


def _owner(
    unit: str, records: list[LoggedMessage], parties: tuple[str, str], fleet: Fleet
) -> str | None:
    """The flag U does not say which way a status went, but the unit's other statuses do."""
    owners = {
        party
        for entry, message in records
        if entry.flag != UNDELIVERABLE and entry.agency in parties
        if isinstance(message, UnitStatus) and message.unit_id.upper() == unit
        for party in parties
        if (party == entry.agency) == (entry.flag == RECEIVED)
    }
    owners = owners or {party for party in parties if (party, unit) in fleet}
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
