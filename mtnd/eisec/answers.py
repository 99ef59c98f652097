"""Reads the fields of a positive answer. What is unreadable is left out, and nothing raises."""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from zoneinfo import ZoneInfo

import attrs

from mtnd.eisec import layouts
from mtnd.eisec.layouts import take_apart
from mtnd.eisec.location import (
    AVAILABLE,
    ECALL,
    FIXED,
    MOBILE,
    SEARCHING,
    TELEMATICS,
    UNSUPPORTED,
    Ellipse,
    GridReference,
    Location,
    Vehicle,
)
from mtnd.eisec.pdu import LINES
from mtnd.geo import IRISH_GRID, NATIONAL_GRID, Point, point_at

GRIDS = {"OSGB36": NATIONAL_GRID, "IRG": IRISH_GRID}
LONDON = ZoneInfo("Europe/London")
# For an answer that calls for another query, but does not say when.
USUAL_REQUERY = 5

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"[-+]? *[0-9]+(?:\.[0-9]*)?")
_DEGREES = re.compile(r"([NSEW])([0-9]{2,3})([0-5][0-9])([0-5][0-9](?:\.[0-9]*)?)")
_POSTCODE = re.compile(
    r"(?<![^ ,.])([A-Z]{1,2}[0-9][A-Z0-9]?) *([0-9][A-Z]{2})(?= *,|(?: +UK| +GB)?[ .]*$)",
    re.IGNORECASE | re.ASCII,
)
# It has a postcode's shape when the line is cut short before FLOOR.
_UNIT_AND_FLOOR = re.compile(
    r"\b(?:UNIT|FLAT|SUITE|BLOCK|ROOM) +\w+ +(?:1ST|2ND|3RD|[4-9]TH)$", re.I
)
_DATA_ONLY = re.compile(r" {15}[, ].{2}[, ].{14},.{2}(?:,|$)", re.DOTALL)
_PROVIDERS = {"00000": "BT Operator", "00008": "Allianz", "00010": "RealRider"}
_PICO_CELL, _UNDERGROUND, _CALL_OPERATOR = "PICO CELL", "UNDERGROUND", "CALL OPERATOR"

Fields = Mapping[str, str]


def read_location(fields: Fields, now: float = 0) -> Location:
    """`now` settles which is meant of the two hours that share a name each autumn."""
    name = fields.get("NA", "")
    marked = name.upper().startswith((layouts.MOBILE_MARK, layouts.VEHICLE_MARK))
    if not (marked or _DATA_ONLY.match(name) or _holds_a_fix(fields)):
        fixed = _fixed_line(fields)
        if "NA" in fields or fixed.address or fixed.postcode:
            return fixed
        return Location(status=SEARCHING, requery=USUAL_REQUERY)
    header = take_apart(name, layouts.HEADER)
    location = _handset_or_vehicle(fields, name[:5].upper())
    status = _status(header, location)
    return attrs.evolve(
        location,
        status=status,
        operator=_text(header["source"][5:]),
        time=_time(header["time"], now),
        # A header that was lost may have held a delay.
        requery=_requery(header["requery"], status) if name else USUAL_REQUERY,
    )


def _fixed_line(fields: Fields) -> Location:
    name = _text(fields.get("NA", ""))
    first, *others = (fields.get(line, "") for line in LINES)
    address, postcode = _address([first.lstrip().removeprefix(layouts.EXTENSION_MARK), *others])
    flags = {
        "extension": first.lstrip().startswith(layouts.EXTENSION_MARK),
        "pico-cell": _is_marked(name, _PICO_CELL),
        "underground": _is_marked(name, _UNDERGROUND),
    }
    return Location(
        status=AVAILABLE,
        kind=FIXED,
        name=name,
        address=address,
        postcode=postcode,
        flags=_set(flags),
    )


def _handset_or_vehicle(fields: Fields, mark: str) -> Location:
    mobile = mark == layouts.MOBILE_MARK or (mark != layouts.VEHICLE_MARK and _is_handset(fields))
    values = _attributes(fields, layouts.MOBILE_LINES if mobile else layouts.VEHICLE_LINES)
    grid, point = _place(values)
    fix = Location(
        status=AVAILABLE,
        grid=grid,
        point=point,
        ellipse=Ellipse(
            _number(values["semi_major"], 0, 999_999),
            _number(values["semi_minor"], 0, 999_999),
            _number(values["angle"], 0, 360),
            _number(values["confidence"], 0, 100),
        ),
        direction=_number(values["direction"], 0, 360),
    )
    return _with_handset(fix, fields, values) if mobile else _with_vehicle(fix, fields, values)


def _attributes(fields: Fields, lines: Mapping[str, layouts.Layout]) -> dict[str, str]:
    values: dict[str, str] = {}
    for line, layout in lines.items():
        values |= take_apart(fields.get(line, ""), layout)
    return values


def _holds_a_fix(fields: Fields) -> bool:
    return _attributes(fields, layouts.MOBILE_LINES)["system"] in (*GRIDS, "WGS84")


def _is_handset(fields: Fields) -> bool:
    """For an answer with no mark. Only a mobile's has a signed altitude, or a speed."""
    values = _attributes(fields, layouts.MOBILE_LINES)
    if values["altitude"].startswith(("+", "-")) or values["speed"]:
        return True
    # With no fix yet there is no shape, and most data-only calls are from vehicles.
    return bool(values["system"]) and not _has_vehicle_shape(fields)


def _has_vehicle_shape(fields: Fields) -> bool:
    """A provider, an eCall's mark, or a comma just where a line's first attribute ends."""
    provider = _attributes(fields, layouts.VEHICLE_LINES)["provider"]
    return (
        bool(provider)
        or fields.get("AD", "").upper().startswith(layouts.ECALL_MARK.upper())
        or any(
            fields.get(line, "").startswith(",", next(iter(layouts.VEHICLE_LINES[line].values())))
            for line in ("AC", "AD", "AF")
        )
    )


def _with_handset(fix: Location, fields: Fields, values: Fields) -> Location:
    address, postcode = _address(fields.get(line, "") for line in LINES[2:])
    first = fields.get("AC", "").upper()
    # Amid an antenna's address the word may be part of a name, unless it is set apart.
    phrases = re.split("[-,:()]", first) if len(address) > 1 or postcode else first.split()
    flags = {
        "pico-cell": any(_is_marked(line, _PICO_CELL) for line in address),
        "underground": any(_is_marked(each.strip(",:()"), _UNDERGROUND) for each in phrases),
    }
    return attrs.evolve(
        fix,
        kind=MOBILE,
        address=address,
        postcode=postcode,
        flags=_set(flags),
        altitude=_number(values["altitude"], -9999, 9999),
        speed=_number(values["speed"], 0, 999),
    )


def _with_vehicle(fix: Location, fields: Fields, values: Fields) -> Location:
    # It may stand for the whole last line, or only for the notes.
    if _is_marked(fields.get("AF"), _CALL_OPERATOR):
        values, fields = {**values, "colour": "", "notes": fields["AF"]}, {}
    known = {name: _known(value) for name, value in values.items()}
    vehicle = Vehicle(
        trigger=known["trigger"],
        provider=_PROVIDERS.get(values["provider"], known["provider"]),
        area_code=known["area_code"],
        notes=known["notes"],
    )
    ecall = values["registration"].upper() == layouts.ECALL_MARK.upper()
    if ecall:
        # Not by width, which three fuels can overrun.
        fuels = map(_known, fields.get("AF", "").split(",")[0].removeprefix("Fuel:").split("/"))
        vehicle = attrs.evolve(
            vehicle,
            class_=_known(values["make"].removeprefix("Vehicle Class:")),
            vin=_known(values["model"].removeprefix("VIN:")),
            fuel=tuple(filter(None, fuels)),
        )
    else:
        vehicle = attrs.evolve(
            vehicle,
            registration=known["registration"],
            make=known["make"],
            model=known["model"],
            colour=known["colour"],
        )
    flags = {"call-operator": _is_marked(values["notes"], _CALL_OPERATOR)}
    return attrs.evolve(
        fix, kind=ECALL if ecall else TELEMATICS, vehicle=vehicle, flags=_set(flags)
    )


def _status(header: Fields, location: Location) -> str:
    """By the code, or else by its text, or else by whether there is a place."""
    for code, status in enumerate(layouts.STATUS_TEXTS):
        if _number(header["code"], 0, 99) == code:
            return status
    for status, text in layouts.STATUS_TEXTS.items():
        if header["status"].lower() == text.lower():
            return status
    return AVAILABLE if location.grid or location.address else SEARCHING


def _requery(given: str, status: str) -> float | None:
    if status == UNSUPPORTED or (status == AVAILABLE and not given):
        return None
    seconds = _number(given, 0, 999)
    return USUAL_REQUERY if seconds is None else seconds


def _place(values: Fields) -> tuple[GridReference | None, Point | None]:
    system, given = values["system"].upper(), (values["x"], values["y"])
    x, y = (_number(each, -1e10, 1e10) for each in given)
    lat, lon = _degrees(given[0], "NS"), _degrees(given[1], "EW")
    if system in GRIDS:
        if x is not None and y is not None and (point := GRIDS[system].point(x, y)):
            return GridReference(system, x, y), point
    elif lat is not None and lon is not None:
        if point := point_at(lat, lon):
            return GridReference(_system(system), lat, lon), point if system == "WGS84" else None
    # BT passes on what it could not convert as it came, and a person may still make use of it.
    elif x is not None and y is not None:
        if point_at(x, y) if system == "WGS84" else x or y:
            return GridReference(_system(system), x, y), None
    elif system != "WGS84" and all(re.search("[1-9]", each) for each in given):
        return GridReference(_system(system), _text(given[0]) or "", _text(given[1]) or ""), None
    return None, None


def _system(given: str) -> str:
    return _text(given) or "unknown"


def _degrees(given: str, hemispheres: str) -> float | None:
    match = _DEGREES.fullmatch(given.upper())
    if match is None or match[1] not in hemispheres:
        return None
    degrees = round(int(match[2]) + int(match[3]) / 60 + float(match[4]) / 3600, 7)
    return degrees if match[1] == hemispheres[0] else -degrees


def _number(given: str, least: float, most: float) -> float | None:
    if not _NUMBER.fullmatch(given):
        return None
    value = float(given.replace(" ", ""))
    if not least <= value <= most:
        return None
    return int(value) if value.is_integer() else value


def _time(given: str, now: float) -> float | None:
    if not re.fullmatch("[12][0-9]{13}", given):
        return None
    try:
        local = datetime.strptime(given, "%Y%m%d%H%M%S").replace(tzinfo=LONDON)
    except ValueError:
        return None
    return min(
        (local.replace(fold=fold).timestamp() for fold in (0, 1)), key=lambda t: abs(t - now)
    )


def _address(given: Iterable[str]) -> tuple[tuple[str, ...], str | None]:
    """The lines that are not blank, and the postcode, which is taken out of the last."""
    *lines, last = (_text(line) or "" for line in given)
    postcode = None
    if not _UNIT_AND_FLOOR.search(last) and (matches := list(_POSTCODE.finditer(last))):
        match = matches[-1]
        postcode = f"{match[1]} {match[2]}".upper()
        last = (last[: match.start()] + last[match.end() :].lstrip()).strip(" ,")
    return tuple(filter(None, [*lines, last])), postcode


def _text(given: str) -> str | None:
    """BT promises ASCII. Other bytes are read as UTF-8, or else as Windows-1252."""
    data = given.encode("latin-1", "replace")
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return _CONTROL.sub(" ", text).strip() or None


def _is_marked(field: str | None, marker: str) -> bool:
    """A marker is the whole of its field, or else stands between asterisks."""
    text = (field or "").upper()
    return text.strip("* ") == marker or f"*{marker}*" in text


def _known(given: str) -> str | None:
    return None if given.strip().lower() == "unknown" else _text(given)


def _set(flags: Mapping[str, bool]) -> tuple[str, ...]:
    return tuple(flag for flag, present in flags.items() if present)
