"""PIDF-LO locations (RFC 4119, 5139 and 5491): read leniently, and written strictly."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from urllib.parse import quote
from xml.etree.ElementTree import Element, ParseError
from xml.sax.saxutils import escape

from defusedxml import DefusedXmlException  # type: ignore[import-untyped]
from defusedxml.ElementTree import fromstring  # type: ignore[import-untyped]

from mtnd.eido.vocabulary import Unreadable
from mtnd.geo import Point, point_at

MAX_LENGTH = 1 << 18
MAX_DEPTH = 32

_CIVIC_ORDER = ("country", "A1", "A3", "PRD", "RD", "STS", "POD", "HNO", "LMK", "LOC", "UNIT")
# Each shape that has a centre, and its element that says how far it reaches from there.
_REACHES = {
    "Point": None,
    "Circle": "radius",
    "Sphere": "radius",
    "Ellipse": "semiMajorAxis",
    "Ellipsoid": "semiMajorAxis",
}
_SHAPES = (*_REACHES, "Polygon", "Prism", "ArcBand")
_WGS84 = re.compile(r"(?:.*[:/#])?(4326|4979)")
_METRES = re.compile(r"(?:.*[:/#])?9001|m")
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")

_DOCUMENT = (
    '<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10"'
    ' xmlns:ca="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"'
    ' xmlns:gml="http://www.opengis.net/gml" xmlns:gs="http://www.opengis.net/pidflo/1.0"'
    ' entity="pres:{}">{}</presence>'
)
_TUPLE = (
    '<tuple id="{}"><status><gp:geopriv><gp:location-info>{}</gp:location-info>'
    "<gp:usage-rules/></gp:geopriv></status></tuple>"
)
_SYSTEM = 'srsName="urn:ogc:def:crs:EPSG::4326"'


class Shape(NamedTuple):
    """`radius` is in metres, from the centre to the furthest edge. A point has none."""

    kind: str
    centre: Point
    radius: float | None = None

    def __str__(self) -> str:
        at = f"{round(self.centre.lat, 6)},{round(self.centre.lon, 6)}"
        return at if self.radius is None else f"{self.kind} within {self.radius:.0f} m of {at}"


class Place(NamedTuple):
    """`civic` is by element name, as `RD`. `unused` describes whatever else was given."""

    civic: Mapping[str, str]
    shape: Shape | None = None
    unused: tuple[str, ...] = ()

    def __str__(self) -> str:
        parts = (_spelled(self.civic), str(self.shape or ""), *self.unused)
        return "; ".join(filter(None, parts))


def read_place(text: str) -> Place:
    """The first address and the first shape, as RFC 5491 has it. Raises Unreadable."""
    civics: list[dict[str, str]] = []
    shapes: list[Shape] = []
    unused = []
    for element in _locations(_parse(text)):
        name = _name(element)
        if name == "civicAddress":
            given = {_name(part): " ".join((part.text or "").split()) for part in element}
            civics.append({name: value for name, value in given.items() if value})
        elif name in _SHAPES:
            try:
                shapes.append(_shape(name, element))
            except ValueError as error:
                numbers = " ".join("".join(element.itertext()).split())[:100]
                unused.append(f"{name} ({numbers}), which gives no point: {error}")
    civics = [civic for civic in civics if civic]
    unused += [_spelled(civic) for civic in civics[1:] if civic != civics[0]]
    unused += [str(shape) for shape in shapes[1:] if shape != shapes[0]]
    return Place(civics[0] if civics else {}, shapes[0] if shapes else None, tuple(unused))


def write_place(place: Place, incident: str, domain: str) -> str:
    tuples = ""
    if place.civic:
        given = ((n, place.civic[n]) for n in _CIVIC_ORDER if n in place.civic)
        parts = "".join(f"<ca:{n}>{escape(_NOT_XML.sub(' ', v))}</ca:{n}>" for n, v in given)
        tuples += _TUPLE.format("civic", f"<ca:civicAddress>{parts}</ca:civicAddress>")
    if shape := place.shape:
        centre = f"<gml:pos>{shape.centre.lat:.6f} {shape.centre.lon:.6f}</gml:pos>"
        if shape.radius is None:
            figure = f"<gml:Point {_SYSTEM}>{centre}</gml:Point>"
        else:
            radius = f'<gs:radius uom="urn:ogc:def:uom:EPSG::9001">{shape.radius:.1f}</gs:radius>'
            figure = f"<gs:Circle {_SYSTEM}>{centre}{radius}</gs:Circle>"
        tuples += _TUPLE.format("point", figure)
    return _DOCUMENT.format(f"{quote(incident, safe='')}@{domain}", tuples)


def _parse(text: str) -> Element:
    if len(text) > MAX_LENGTH:
        raise Unreadable(f"a location is longer than {MAX_LENGTH} characters")
    try:
        root: Element = fromstring(text.lstrip("\ufeff \t\r\n"), forbid_dtd=True)
    except DefusedXmlException:
        raise Unreadable("a location has a DTD or entities, which are not allowed") from None
    except (ParseError, ValueError, LookupError) as error:
        raise Unreadable(f"a location is not XML: {error}") from None
    level = [root]
    for _ in range(MAX_DEPTH):
        if not (level := [child for element in level for child in element]):
            return root
    raise Unreadable(f"a location nests more than {MAX_DEPTH} deep")


def _locations(element: Element) -> Iterator[Element]:
    """Under a tuple, device or person, or with no wrapping at all."""
    name = _name(element)
    if name == "civicAddress" or name in _SHAPES:
        yield element
    # That describes whoever supplied the location, and may hold their own address.
    elif name != "provided-by":
        for child in element:
            yield from _locations(child)


def _shape(name: str, element: Element) -> Shape:
    """Raises ValueError."""
    system = _WGS84.fullmatch(element.get("srsName", "4326"))
    if system is None:
        raise ValueError("it is not in WGS 84")
    if name == "ArcBand":
        raise ValueError("its centre is outside it")
    corners = _positions(element, 3 if system[1] == "4979" else 2)
    if name not in _REACHES:
        centre = _centroid(corners)
        return Shape(name.lower(), centre, max(map(centre.metres_to, corners)))
    if (reach := _REACHES[name]) is None:
        return Shape("point", corners[0])
    size = next((part for part in element if _name(part) == reach), None)
    if size is None or not _METRES.fullmatch(size.get("uom", "m")):
        raise ValueError("its size is not given in metres")
    if not 0 <= (radius := _number(size.text or "")) < 2e7:
        raise ValueError("its size is absurd")
    return Shape(name.lower(), corners[0], radius)


def _positions(shape: Element, dimensions: int) -> list[Point]:
    points = []
    for part in shape.iter():
        if _name(part) == "interior":
            break
        if _name(part) in ("pos", "posList"):
            numbers = [_number(word) for word in (part.text or "").split()]
            step = dimensions if _name(part) == "posList" else max(len(numbers), 2)
            if len(numbers) % step or step > 3:
                raise ValueError("it has too few or too many co-ordinates")
            points += [point_at(*numbers[at : at + 2]) for at in range(0, len(numbers), step)]
    if not points or None in points:
        raise ValueError("its latitude and longitude are missing or absurd")
    return [point for point in points if point]


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise ValueError(f"{text.strip()[:20]!r} is not a number")


def _centroid(corners: list[Point]) -> Point:
    origin = corners[0]
    ring = [(corner.lat - origin.lat, corner.lon - origin.lon) for corner in corners]
    area = lat = lon = 0.0
    for (y0, x0), (y1, x1) in zip(ring, [*ring[1:], ring[0]], strict=True):
        cross = x0 * y1 - x1 * y0
        area, lat, lon = area + cross, lat + (y0 + y1) * cross, lon + (x0 + x1) * cross
    lats, lons = zip(*ring, strict=True)
    if abs(area) > 1e-14 and max(lons) - min(lons) < 180:
        lat, lon = lat / (3 * area), lon / (3 * area)
        if min(lats) <= lat <= max(lats) and min(lons) <= lon <= max(lons):
            return Point(origin.lat + lat, origin.lon + lon)
    raise ValueError("it has no plain centre")


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _spelled(civic: Mapping[str, str]) -> str:
    return ", ".join(f"{name} {value}" for name, value in civic.items())
