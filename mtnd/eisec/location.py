"""What BT knows of a caller, and how two answers are merged."""

import re
from math import inf
from typing import Any

import attrs
from attrs import frozen

from mtnd.formatting import Json, rfc3339
from mtnd.geo import Point

AVAILABLE, SEARCHING, UNSUPPORTED, NO_MATCH = "available", "searching", "unsupported", "no-match"
STATUSES = (AVAILABLE, SEARCHING, UNSUPPORTED, NO_MATCH)
FIXED, MOBILE, TELEMATICS, ECALL = KINDS = ("fixed", "mobile", "telematics", "ecall")
FLAGS = ("extension", "pico-cell", "underground", "call-operator")
# Times come from the network, the handset or BT, whose clocks and delays differ.
CLOCK_DOUBT_SECONDS = 120

_FIX = ("time", "grid", "point", "ellipse", "altitude", "direction", "speed")
_PREMISES = ("name", "address", "postcode")
_NUMBERED_STREET = re.compile(r"([0-9]{1,4}[A-Z]?|[0-9]{1,3}-[0-9]{1,3}),? +([A-Z][^,0-9]+)", re.I)


@frozen
class GridReference:
    """Metres east and north, or degrees of latitude and longitude, or else the text that came."""

    system: str
    x: float | str
    y: float | str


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

    def filled_from(self, other: "Vehicle") -> "Vehicle":
        given = attrs.asdict(self, recurse=False, filter=lambda _, value: bool(value))
        return attrs.evolve(other, **given)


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
        # With two such lines, as a flat's and its building's, a person must choose.
        streets = list(filter(None, map(_NUMBERED_STREET.fullmatch, self.address)))
        if len(streets) == 1:
            form["street"] = {"number": streets[0][1], "name": streets[0][2]}
        return form

    def merged_with(self, later: "Location") -> "Location":
        """The better fix, with all that either says of the premises and the vehicle."""
        if self.status != AVAILABLE:
            return later
        if later.status != AVAILABLE:
            return self
        older = later._seconds_before(self) > 0
        fix = later if later._is_better_fix_than(self) else self
        first, second = (self, later) if older else (later, self)
        # What was said of the premises does not follow a caller who is somewhere else.
        nearby = [each for each in (first, second) if not each._is_apart_from(fix)]
        premises = next((each for each in nearby if each.address or each.postcode), nearby[0])
        flags = {flag for each in nearby for flag in each.flags}
        flags |= {"call-operator"}.intersection(self.flags + later.flags)
        return Location(
            status=AVAILABLE,
            kind=max(first.kind, second.kind, key=(None, *KINDS).index),
            operator=first.operator or second.operator,
            flags=tuple(flag for flag in FLAGS if flag in flags),
            vehicle=first.vehicle.filled_from(second.vehicle),
            **{name: getattr(fix, name) for name in _FIX},
            **{name: getattr(premises, name) for name in _PREMISES},
        )

    def _is_better_fix_than(self, earlier: "Location") -> bool:
        age = self._seconds_before(earlier)
        if not (self.point and earlier.point):
            return bool(self.point) or not (
                earlier.point or (earlier.grid and (age > 0 or not self.grid))
            )
        ours, theirs = self.ellipse.radius or inf, earlier.ellipse.radius or inf
        if self._is_apart_from(earlier):
            # The caller has moved, even if the newer fix is the vaguer.
            return age <= 0
        return ours <= theirs if age <= 0 else ours < theirs and age <= CLOCK_DOUBT_SECONDS

    def _is_apart_from(self, other: "Location") -> bool:
        if not (self.point and other.point):
            return False
        reach = (self.ellipse.radius or inf) + (other.ellipse.radius or inf)
        return self.point.metres_to(other.point) > reach

    def _seconds_before(self, other: "Location") -> float:
        return 0 if self.time is None or other.time is None else other.time - self.time


def _to_json(record: Any) -> Json:
    form = {}
    for name, value in attrs.asdict(record, recurse=False).items():
        if attrs.has(type(value)):
            value = _to_json(value)
        if value not in (None, (), {}):
            form[name.rstrip("_")] = list(value) if isinstance(value, tuple) else value
    return form
