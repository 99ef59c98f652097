"""Tells when a request names the place of an open incident, without looking at them all."""

from collections.abc import Hashable, Iterator
from itertools import islice
from math import cos, radians
from typing import NamedTuple

from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.details import address_key, addresses_conflict
from mtnd.dispatch.history import StoredIncident
from mtnd.geo import METRES_A_DEGREE, Point
from mtnd.node.alerting import Alerting
from mtnd.node.unit_of_work import Committed, UnitOfWork

NEAR_METRES = 50
_CELLS_A_DEGREE = 1000


class _Filed(NamedTuple):
    request: object
    keys: tuple[Hashable, ...]


class Duplicates:
    """Open incidents are filed by address, and by their cell in a grid.

    A step may be undone, so it only adds to the file, and checks whatever it finds there.
    """

    # With so many at one place it is a large incident, and one more call is no news.
    CROWD = 10
    LOOKED_AT_IN_A_CELL = 30

    def __init__(self, work: UnitOfWork, alerting: Alerting) -> None:
        self._work = work
        self._alerting = alerting
        self._ids: dict[Hashable, dict[str, None]] = {}
        self._filed: dict[str, _Filed] = {}
        self._uncommitted: set[str] = set()
        work.subscribers.append(self._follow)

    def check(self, incident: StoredIncident, before: StoredIncident | None) -> None:
        """In a step, for an incident that is new or whose request has changed."""
        if incident.test or incident.closed is not None:
            return
        address, point = address_key(incident.request), incident.point
        if before and (address, point) == (address_key(before.request), before.point):
            return
        self._file(incident, address, point)
        self._uncommitted.add(incident.id)
        ours = incident.provider == self._work.context.agency and not incident.overheard
        if not ours or len(self._ids.get(address, ())) > self.CROWD:
            return
        others = dict(self._at_the_place(incident, address, point))
        if 0 < len(others) < self.CROWD:
            other, how = next(iter(others.items()))
            more = f" and {len(others) - 1} more" if len(others) > 1 else ""
            last = ". Further calls there raise no alert" if len(others) == self.CROWD - 1 else ""
            self._alerting.raise_alert(
                AlertKey("possible-duplicate", incident.requestor, incident.id),
                f"{incident.id} is {how} the open incident {other}{more}. "
                f"Check whether it is the same emergency{last}",
            )

    def _at_the_place(
        self, incident: StoredIncident, address: Hashable, point: Point | None
    ) -> Iterator[tuple[str, str]]:
        if point:
            for cell in _cells_near(point):
                for other in self._others(cell, incident):
                    if (there := other.point) and point.metres_to(there) <= NEAR_METRES:
                        yield other.id, f"within {NEAR_METRES} m of"
        for other in self._others(address, incident):
            same = address_key(other.request) == address
            if same and not addresses_conflict(incident.request, other.request):
                yield other.id, "at the address of"

    def _others(self, key: Hashable, incident: StoredIncident) -> Iterator[StoredIncident]:
        for other_id in islice(reversed(self._ids.get(key, {})), self.LOOKED_AT_IN_A_CELL):
            other = self._work.incidents.get(other_id)
            if other and other.closed is None and other_id != incident.id:
                yield other

    def _file(self, incident: StoredIncident, address: Hashable, point: Point | None) -> None:
        cell = point and (int(point.lat * _CELLS_A_DEGREE), int(point.lon * _CELLS_A_DEGREE))
        keys = tuple(filter(None, (address, cell)))
        for key in keys:
            self._ids.setdefault(key, {})[incident.id] = None
        earlier = self._filed.get(incident.id)
        # Filed at two places, it is filed afresh after the commit.
        self._filed[incident.id] = (
            _Filed(None, earlier.keys + keys) if earlier else _Filed(incident.request, keys)
        )

    def _follow(self, committed: Committed) -> None:
        ids, self._uncommitted = self._uncommitted, set()
        ids.update(incident.id for incident in committed.incidents)
        for incident_id in ids:
            incident, filed = (
                self._work.incidents.committed.get(incident_id),
                self._filed.get(incident_id),
            )
            if incident and (incident.closed is not None or incident.test):
                incident = None
            if filed and incident and filed.request is incident.request:
                continue
            if filed:
                self._remove(incident_id)
            if incident:
                self._file(incident, address_key(incident.request), incident.point)

    def _remove(self, incident_id: str) -> None:
        for key in set(self._filed.pop(incident_id).keys):
            del self._ids[key][incident_id]
            if not self._ids[key]:
                del self._ids[key]


def _cells_near(point: Point) -> list[tuple[int, int]]:
    north = NEAR_METRES / METRES_A_DEGREE
    east = north / max(cos(radians(point.lat)), 0.1)

    def around(degrees: float, reach: float) -> range:
        low, high = (int((degrees + by) * _CELLS_A_DEGREE) for by in (-reach, reach))
        return range(low, high + 1)

    return [(row, column) for row in around(point.lat, north) for column in around(point.lon, east)]
