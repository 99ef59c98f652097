"""Lays out charts. Shape, pattern and labels carry the meaning, so they print in grey."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from mtnd.reports.figures import Share, Spread
from mtnd.reports.period import duration
from mtnd.reports.tables import percent

_WIDTH = 920
_ROW = 26
_LABELS = 250
_MAX_LABEL = 36
_TIME_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)


class Shape(NamedTuple):
    """An SVG element."""

    tag: str
    kind: str
    attributes: dict[str, str | float]
    words: str = ""


class Chart(NamedTuple):
    caption: str
    height: int
    shapes: list[Shape]
    width: int = _WIDTH


def histogram(seconds: Sequence[int], spread: Spread) -> Chart:
    assert spread.median is not None and spread.p90 is not None
    width = _time_step(2 * spread.p90 / 36)
    last = max(math.ceil(1.8 * spread.p90 / width), 4)
    counts = Counter(min(time // width, last) for time in seconds)
    left, top, bottom = 60, 34, 230
    bar = (_WIDTH - left - 30) / (last + 1)
    step = _count_step(max(counts.values()))
    ceiling = step * math.ceil(max(counts.values()) / step)
    scale = (bottom - top) / ceiling
    parts = []
    for count in range(0, ceiling + 1, step):
        parts += _grid_row(left, bottom - count * scale, f"{count:,}")
    for place, count in sorted(counts.items()):
        x, height = left + place * bar + 1, count * scale
        parts.append(_box(x, bottom - height, bar - 2, height, "open" if place == last else "soft"))
    every = math.ceil(last / 9)
    for place in range(0, last - every // 2, every):
        parts.append(_label(left + place * bar, bottom + 18, duration(place * width), "middle"))
    parts.append(
        _label(left + (last + 0.5) * bar, bottom + 18, f"{duration(last * width)}+", "middle")
    )
    for name, time, side in (("Median", spread.median, -1), ("90th percentile", spread.p90, 1)):
        x = left + time / width * bar
        anchor = "end" if side < 0 and x > left + 40 else "start"
        parts.append(_line(x, 8, x, bottom, "mark"))
        parts.append(
            _label(
                x + (-6 if anchor == "end" else 6), 19, f"{name} {duration(time)}", anchor, "strong"
            )
        )
    return Chart("Incidents by minutes and seconds from request to scene", bottom + 28, parts)


def ranges(caption: str, spreads: Mapping[str, Spread]) -> Chart:
    """A row for each group, from its median to its 90th percentile."""
    longest = max(spread.p90 or 0 for spread in spreads.values())
    step = _time_step(longest / 8)
    ceiling = step * (longest // step + 1)
    left, top, bottom = _LABELS + 20, 30, 30 + _ROW * len(spreads)
    scale = (_WIDTH - left - 60) / ceiling
    parts = _range_key(left)
    for time in range(0, ceiling + 1, step):
        x = left + time * scale
        parts += [
            _line(x, top, x, bottom, "grid"),
            _label(x, bottom + 16, duration(time), "middle"),
        ]
    for place, (name, spread) in enumerate(spreads.items()):
        assert spread.median is not None and spread.p90 is not None
        y, near, far = (
            top + _ROW * (place + 0.5),
            left + spread.median * scale,
            left + spread.p90 * scale,
        )
        parts += [
            _row_label(y, name),
            _line(near, y, far, y, "span"),
            _square(far, y),
            _ring(near, y),
        ]
        parts.append(_label(far + 10, y + 4, duration(spread.p90), "start", "halo"))
        if near - left > 45:
            parts.append(_label(near - 10, y + 4, duration(spread.median), "end", "halo"))
    return Chart(caption, bottom + 24, parts)


def shares(named: Mapping[str, Share]) -> Chart:
    left, top, length = _LABELS + 20, 30, _WIDTH - _LABELS - 150
    kinds = {"solid": "Within target", "hatched": "Over target", "open": "No on-scene time"}
    parts = []
    for place, (kind, meaning) in enumerate(kinds.items()):
        at = left + 140 * place
        parts += [_box(at, 5, 14, 14, kind), _label(at + 20, 17, meaning, "start")]
    for place, (name, share) in enumerate(named.items()):
        y, x = top + 30 * place, float(left)
        counts = (share.within, share.over, share.missing)
        for kind, count in zip(kinds, counts, strict=True):
            if count:
                parts.append(_box(x, y, length * count / sum(counts), 20, kind))
                x += length * count / sum(counts)
        verdict = f"{percent(share.of_all)} of all"
        parts += [_row_label(y + 10, name), _label(x + 10, y + 15, verdict, "start", "strong")]
    return Chart(
        "Each level against its target, less the runs called off in time",
        top + 30 * len(named),
        parts,
    )


def against_standard(named: Mapping[str, tuple[float, str, bool]], required: float) -> Chart:
    """A bar for each share: in per cent, as shown, and whether it is met."""
    left, top, scale = _LABELS + 20, 30, (_WIDTH - _LABELS - 150) / 100
    bottom, parts = top + _ROW * len(named), []
    for place, (name, (share, shown, met)) in enumerate(named.items()):
        y, verdict = top + _ROW * place, f"{shown} {'met' if met else 'NOT MET'}"
        parts += [
            _row_label(y + 9, name),
            _box(left, y, share * scale, 18, "soft" if met else "hatched"),
            _label(left + 100 * scale + 10, y + 14, verdict, "start", "plain" if met else "strong"),
        ]
    x = left + required * scale
    parts += [_line(x, 20, x, bottom, "mark"), _label(x, 14, f"{required:g}% required", "middle")]
    return Chart("Share of calls reached within target", bottom, parts)


def trend(spreads: Mapping[str, Spread]) -> Chart:
    longest = max(spread.p90 or 0 for spread in spreads.values())
    step = _time_step(longest / 5)
    ceiling = step * (longest // step + 1)
    left, top, bottom = 60, 34, 220
    gap, scale = (_WIDTH - left - 30) / len(spreads), (bottom - top) / ceiling
    parts = _range_key(left)
    for time in range(0, ceiling + 1, step):
        parts += _grid_row(left, bottom - time * scale, duration(time))
    places = [left + gap * (place + 0.5) for place in range(len(spreads))]
    for x, name in list(zip(places, spreads, strict=True))[
        :: math.ceil(7.5 * len(min(spreads)) / gap + 0.1)
    ]:
        parts.append(_label(x, bottom + 18, name, "middle"))
    for marker, times in (
        (_square, [spread.p90 or 0 for spread in spreads.values()]),
        (_ring, [spread.median or 0 for spread in spreads.values()]),
    ):
        points = [(x, bottom - time * scale) for x, time in zip(places, times, strict=True)]
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        parts += [Shape("polyline", "span", {"points": path}), *(marker(*p) for p in points)]
    return Chart("Time from request to scene, over the period", bottom + 28, parts)


def _time_step(least: float) -> int:
    return next((s for s in _TIME_STEPS if s >= least), 3600 * math.ceil(least / 3600))


def _count_step(most: int) -> int:
    return next(step for step in _round_numbers() if step * 5 >= most)


def _round_numbers() -> Iterator[int]:
    return (digit * 10**power for power in range(12) for digit in (1, 2, 5))


def _range_key(x: float) -> list[Shape]:
    median = [_ring(x + 6, 12), _label(x + 18, 16, "Median", "start")]
    return [*median, _square(x + 96, 12), _label(x + 108, 16, "90th percentile", "start")]


def _grid_row(left: float, y: float, words: str) -> list[Shape]:
    return [_line(left, y, _WIDTH - 30, y, "grid"), _label(left - 8, y + 4, words, "end")]


def _row_label(y: float, name: str) -> Shape:
    short = name if len(name) <= _MAX_LABEL else name[: _MAX_LABEL - 1] + "…"
    return _label(_LABELS + 8, y + 4, short, "end")


def _label(x: float, y: float, words: str, anchor: str, kind: str = "plain") -> Shape:
    return Shape("text", kind, {"x": x, "y": y, "text-anchor": anchor}, words)


def _line(x1: float, y1: float, x2: float, y2: float, kind: str) -> Shape:
    return Shape("line", kind, {"x1": x1, "y1": y1, "x2": x2, "y2": y2})


def _box(x: float, y: float, width: float, height: float, kind: str) -> Shape:
    return Shape("rect", kind, {"x": x, "y": y, "width": width, "height": height})


def _ring(x: float, y: float) -> Shape:
    return Shape("circle", "ring", {"cx": x, "cy": y, "r": 4.5})


def _square(x: float, y: float) -> Shape:
    return _box(x - 4, y - 4, 8, 8, "solid")
