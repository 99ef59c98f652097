"""How attributes share a name or address line: fixed widths, with commas between."""

from collections.abc import Mapping
from itertools import zip_longest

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
    """By position, or by the commas if a value overruns its width and they leave no doubt."""
    placed = _by_position(line, layout)
    parts, widths = line.split(","), list(layout.values())
    if _overruns_plainly(parts, widths) and (len(parts) == len(widths) or None in placed.values()):
        placed = dict(zip_longest(layout, parts))
    return {name: (value or "").strip(" ") for name, value in placed.items()}


def _overruns_plainly(parts: list[str], widths: list[int]) -> bool:
    """Not if a comma may be part of a value, or if one may have been lost."""
    excesses = [len(part) - width for part, width in zip(parts, widths[:-1], strict=False)]
    overrun = [n for n, excess in enumerate(excesses) if excess > 0]
    if not overrun or len(parts) > len(widths) or any("  " in parts[n].strip() for n in overrun):
        return False
    return len(parts) == len(widths) or (
        all(excess >= 0 for excess in excesses[: len(parts) - 1])
        and all(excesses[n] < widths[n + 1] for n in overrun)
    )


def _by_position(line: str, layout: Layout) -> dict[str, str | None]:
    """None for a value that runs into its neighbour: part of a number is another number."""
    values = {}
    start, last = 0, list(layout)[-1]
    for name, width in layout.items():
        end = start + width
        if name == last and line[end : end + 1] != ",":
            end = len(line)
        edges = line[max(start - 1, 0) : start] + line[end : end + 1]
        values[name] = None if edges.strip(", ") else line[start:end]
        start = end + 1
    return values


def put_together(values: Mapping[str, str], layout: Layout) -> str:
    """Raises ValueError for a value that is too long."""
    for name, width in layout.items():
        # The annex's own example of a trigger is too long.
        if len(values.get(name, "")) > width and name != "trigger":
            raise ValueError(f"{values[name]!r} is longer than {width} characters")
    return ",".join(values.get(name, "").ljust(width) for name, width in layout.items()).rstrip(
        ", "
    )
