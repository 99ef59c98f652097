"""What BT knows of a caller, and which of two answers is the better."""

from typing import Any

import attrs
from attrs import frozen

from mtnd.formatting import Json, rfc3339
from mtnd.geo import Point

AVAILABLE, SEARCHING, UNSUPPORTED, NO_MATCH = "available", "searching", "unsupported", "no-match"
STATUSES = (AVAILABLE, SEARCHING, UNSUPPORTED, NO_MATCH)
FIXED, MOBILE, TELEMATICS, ECALL = KINDS = ("fixed", "mobile", "telematics", "ecall")
FLAGS = ("extension", "pico-cell", "underground", "call-operator")


@frozen
class GridReference:
    """Metres east and north; for WGS84, degrees of latitude and longitude."""

    system: str
    x: float
    y: float


@frozen
class Ellipse:
    semi_major: float | None = None
    semi_minor: float | None = None
    angle: float | None = None
    confidence: float | None = None

    @property
    def radius(self) -> float | None:
        return max(self.semi_major or 0, self.semi_minor or 0) or None


@frozen(kw_only=True)
class Vehicle:
    registration: str | None = None
    make: str | None = None
    model: str | None = None
    colour: str | None = None
    trigger: str | None = None
    class_: str | None = None
    vin: str | None = None
    fuel: tuple[str, ...] = ()
    provider: str | None = None
    area_code: str | None = None
    notes: str | None = None


@frozen(kw_only=True)
class Location:
    """`requery` is the seconds after which BT expects to know more.

    Two that differ only in that or in `time` are equal, since the second is no news.
    """

    status: str
    kind: str | None = None
    name: str | None = attrs.field(default=None, repr=False)
    address: tuple[str, ...] = attrs.field(default=(), repr=False)
    postcode: str | None = attrs.field(default=None, repr=False)
    flags: tuple[str, ...] = ()
    operator: str | None = None
    time: float | None = attrs.field(default=None, eq=False)
    grid: GridReference | None = None
    point: Point | None = None
    ellipse: Ellipse = Ellipse()
    altitude: float | None = None
    direction: float | None = None
    speed: float | None = None
    vehicle: Vehicle = Vehicle()
    requery: float | None = attrs.field(default=None, eq=False)

    def to_json(self) -> Json:
        form = _to_json(attrs.evolve(self, requery=None))
        if self.time is not None:
            form["time"] = rfc3339(self.time)
        if self.point:
            form["point"] = self.point.to_json()
        if self.status == AVAILABLE:
            form.setdefault("flags", [])
        return form

    def or_better(self, later: "Location") -> "Location":
        """The later answer, unless it says less about where the caller is."""
        if self.status != AVAILABLE:
            return later
        if later.status != AVAILABLE:
            return self
        if not self._places_better_than(later):
            return later
        if later.vehicle == Vehicle():
            return self
        flags = tuple(flag for flag in FLAGS if flag in self.flags + later.flags)
        return attrs.evolve(self, kind=later.kind, vehicle=later.vehicle, flags=flags)

    def _places_better_than(self, later: "Location") -> bool:
        if later.point is None:
            return not later.address if self.point or self.address else False
        ours, theirs = self.ellipse.radius, later.ellipse.radius
        if self.point is None or ours is None or theirs is None:
            return False
        # A vaguer fix that lies elsewhere means that the caller has moved.
        return ours < theirs and self.point.metres_to(later.point) <= ours + theirs


def _to_json(record: Any) -> Json:
    form = {}
    for name, value in attrs.asdict(record, recurse=False).items():
        if attrs.has(type(value)):
            value = _to_json(value)
        if value not in (None, (), {}):
            form[name.rstrip("_")] = list(value) if isinstance(value, tuple) else value
    return form
