"""How attributes share a name or address line: fixed widths, with commas between."""

from collections.abc import Mapping

# Each attribute's name and width.
Layout = Mapping[str, int]

HEADER: Layout = {"source": 15, "service": 2, "time": 14, "code": 2, "status": 15, "requery": 3}
_CENTRE = {"x": 10, "y": 10, "semi_major": 6, "semi_minor": 6}
_SHAPE = {"confidence": 3, "angle": 6, "system": 7}

MOBILE_LINES: dict[str, Layout] = {
    "AA": _CENTRE,
    "AB": {**_SHAPE, "altitude": 5, "direction": 3, "speed": 3},
}
# An eCall has its mark, class, VIN and fuel where these have registration, make, model and colour.
VEHICLE_LINES: dict[str, Layout] = {
    "AA": _CENTRE,
    "AB": {**_SHAPE, "provider": 5, "direction": 3},
    "AC": {"trigger": 20, "area_code": 10},
    "AD": {"registration": 12, "make": 20},
    "AE": {"model": 25},
    "AF": {"colour": 20, "notes": 14},
}

MOBILE_MARK, VEHICLE_MARK, ECALL_MARK, EXTENSION_MARK = "*MOB*", "*TMS*", "*eCALL*", "*EXT*"
# In the order of their codes.
STATUS_TEXTS = {
    "available": "Data Available",
    "searching": "Searching",
    "unsupported": "Unsupported MLO",
}


def take_apart(line: str, layout: Layout) -> dict[str, str]:
    """An attribute that runs into its neighbour is blank: part of a number is another number."""
    values = {}
    start, last = 0, list(layout)[-1]
    for name, width in layout.items():
        end = start + width
        if name == last and line[end : end + 1] != ",":
            end = len(line)
        edges = line[max(start - 1, 0) : start] + line[end : end + 1]
        values[name] = "" if edges.strip(", ") else line[start:end].strip(" ")
        start = end + 1
    return values


def put_together(values: Mapping[str, str], layout: Layout) -> str:
    """Raises ValueError for a value that is too long."""
    for name, width in layout.items():
        if len(values.get(name, "")) > width:
            raise ValueError(f"{values[name]!r} is longer than {width} characters")
    return ",".join(values.get(name, "").ljust(width) for name, width in layout.items()).rstrip(
        ", "
    )
