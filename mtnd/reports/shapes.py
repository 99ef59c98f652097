"""A short cut to an ordinary incident's row, which a property test holds to the long way.

Most incidents differ only in their names and times. What is left is a shape: the requests, the
acknowledgments and the statuses of the provider's units. Each shape goes through the fold once.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import count
from operator import itemgetter
from typing import Any

from mtnd.dispatch.details import is_test
from mtnd.dispatch.facts import Fact, Fate
from mtnd.dispatch.from_mtn import Traffic, fact_of
from mtnd.mtn import Acknowledgment, AdditionalRequest, Notification, Request, UnitStatus, Update
from mtnd.mtn.messages import IncidentDetails
from mtnd.mtn.records import RECEIVED, SENT
from mtnd.reports.attribution import LogFile
from mtnd.reports.replay import (
    PROVIDER,
    REQUESTOR,
    Fleet,
    History,
    Logged,
    Record,
    Step,
    parties_of,
    replay,
)
from mtnd.reports.rows import Outline, Row, outline_of

# A message's class and equipment; then a status and its unit, or a count and whether it is a test.
_Move = tuple[Any, str | None, Any, Any]

_LONGEST = 120
_ACKNOWLEDGED: _Move = (Acknowledgment, None, None, None)
_OPENERS = (Request, Notification)
_END = itemgetter(1, 2, 3)


def ordinary_row(
    incident_id: str, records: list[Record], sources: Sequence[LogFile], fleet: Fleet
) -> Row | None:
    """None if anything was undelivered, entered at a desk, or out of the ordinary.

    The units are added to `fleet`.
    """
    _, source, flag, remote, request, _ = records[0]
    if not isinstance(request, _OPENERS) or is_test(request) or len(records) > _LONGEST:
        return None
    local = sources[source].author
    if local is None or local == remote:
        parties = parties_of(incident_id, list(map(Logged._make, records)), sources)
        assert parties is not None
    else:
        parties = (remote, local) if flag == RECEIVED else (local, remote)
    view = _one_view(records, parties, sources)
    return _row(incident_id, view, parties, fleet) if view else None


def _one_view(
    records: list[Record], parties: tuple[str, str], sources: Sequence[LogFile]
) -> list[Record] | None:
    """One agency's records: the requestor's, if both logged the same traffic."""
    requestor, provider = parties
    remotes = set()
    for source, flag, remote in set(map(_END, records)):
        local = provider if remote == requestor else requestor if remote == provider else None
        if not local or flag not in (SENT, RECEIVED) or sources[source].author not in (local, None):
            return None
        remotes.add(remote)
    if len(remotes) == 1:
        return records
    ours = [record for record in records if record[3] == provider]
    theirs = [record for record in records if record[3] == requestor]
    sent = [(record[2] == SENT, record[4]) for record in ours]
    return ours if sent == [(record[2] == RECEIVED, record[4]) for record in theirs] else None


def _row(
    incident_id: str, view: list[Record], parties: tuple[str, str], fleet: Fleet
) -> Row | None:
    requestor, provider = parties
    opened, _, requestors_flag, remote, request, _ = view[0]
    clock = REQUESTOR if remote == provider else PROVIDER
    if not isinstance(request, _OPENERS) or (requestors_flag == SENT) != (clock == REQUESTOR):
        return None
    shape: list[_Move] = [(request.__class__, request.equipment, request.equipment_count, False)]
    times = [opened]
    places: dict[str, int] = {}
    destinations = {}
    requestors_units = set()
    updates: list[Step] = []
    for time, _, flag, _, message, _ in view[1:]:
        if isinstance(message, UnitStatus):
            if flag == requestors_flag:
                requestors_units.add(message.unit_id)
                continue
            place, status = places.setdefault(message.unit_id, len(places)), message.status
            shape.append((UnitStatus, message.equipment, status, place))
            if status == "TR":
                destinations[place] = message.destination
        elif flag != requestors_flag:
            if not isinstance(message, Acknowledgment):
                return None
            shape.append(_ACKNOWLEDGED)
        elif isinstance(message, AdditionalRequest):
            wanted = message.equipment, message.equipment_count, is_test(message)
            shape.append((AdditionalRequest, *wanted))
        elif isinstance(message, Update):
            # Most have only a remark.
            if message.determinant or message.incident_code or _community(message):
                updates.append((time, requestor, provider, message, Fate.DELIVERED))
            continue
        else:
            return None
        times.append(time)
    if len(places) > 1 and len({unit.upper() for unit in places}) < len(places):
        return None
    fleet.learn(provider, places)
    fleet.learn(requestor, requestors_units)
    details: IncidentDetails = request
    if updates:
        updates.insert(0, (opened, requestor, provider, request, Fate.DELIVERED))
        details = replay(History(updates, clock, []).facts()).incident.request
    return _outline(tuple(shape)).row(
        incident_id, times, details, parties, [*places], destinations, clock, []
    )


def _community(update: Update) -> str | None:
    return update.address.community if update.address else None


@lru_cache(2**13)
def _outline(shape: tuple[_Move, ...]) -> Outline:
    """Its moments are places in the shape."""
    return outline_of(replay(map(_fact, count(), shape)))


@lru_cache(2**12)
def _fact(place: int, move: _Move) -> Fact:
    kind, equipment, *rest = move
    way, fields = (PROVIDER, REQUESTOR), {}
    if kind is UnitStatus:
        fields = {"equipment": equipment, "status": rest[0], "unit_id": str(rest[1])}
    elif kind is not Acknowledgment:
        way, code = (REQUESTOR, PROVIDER), "TST" if rest[1] else None
        fields = {"equipment": equipment, "equipment_count": rest[0], "incident_code": code}
    return fact_of(Traffic(place, *way, kind(**fields)))
