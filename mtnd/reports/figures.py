"""Counts, medians and percentiles of incidents, by group."""

from array import array
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, tzinfo
from typing import NamedTuple

from mtnd.reports.rows import MEASURES, ON_SCENE, Row
from mtnd.storage.log_files import Day, day_of

NOT_GIVEN = "(none)"


class Spread(NamedTuple):
    timed: int
    missing: int
    median: float | None
    p90: int | None


class Share(NamedTuple):
    """How one level's incidents, of one provider or of all, did against its target."""

    level: str
    provider: str | None
    target: int
    within: int
    over: int
    missing: int

    @property
    def of_timed(self) -> float | None:
        return self.within / (self.within + self.over) if self.within + self.over else None

    @property
    def of_all(self) -> float | None:
        total = self.within + self.over + self.missing
        return self.within / total if total else None


class Group:
    def __init__(self) -> None:
        self.incidents = 0
        self.missing: Counter[str] = Counter()
        self.seconds = {measure: array("q") for measure in MEASURES}
        self._spreads: dict[str, Spread] = {}

    def add(self, row: Row) -> None:
        self.incidents += 1
        for measure, seconds in row.seconds.items():
            self.seconds[measure].append(seconds)
        for measure in row.missing:
            self.missing[measure] += 1

    def absorb(self, other: "Group") -> None:
        self.incidents += other.incidents
        self.missing += other.missing
        for measure, seconds in other.seconds.items():
            self.seconds[measure] += seconds

    def spread(self, measure: str) -> Spread:
        """Ask only once every incident is in, for the answer is kept."""
        if measure not in self._spreads:
            self._spreads[measure] = self._spread(measure)
        return self._spreads[measure]

    def _spread(self, measure: str) -> Spread:
        ordered = sorted(self.seconds[measure])
        if not ordered:
            return Spread(0, self.missing[measure], None, None)
        return Spread(len(ordered), self.missing[measure], _median(ordered), _p90(ordered))

    def share(self, level: str, provider: str | None, target: int) -> Share:
        ordered = sorted(self.seconds[ON_SCENE])
        within = bisect_right(ordered, target)
        return Share(level, provider, target, within, len(ordered) - within, self.missing[ON_SCENE])


class Figures:
    MAX_LISTED = 200
    # A longer report shows its trend by month.
    MAX_DAYS = 62

    def __init__(self, zone: tzinfo | None) -> None:
        self._zone = zone
        self._day = Day(date.min, 0, 0)
        self._by_provider_and_level: defaultdict[tuple[str, str], Group] = defaultdict(Group)
        self._by_day: defaultdict[date, Group] = defaultdict(Group)
        self.by_community: defaultdict[str, Group] = defaultdict(Group)
        self.hand_offs = self.transported = self.called_off = 0
        self.incomplete = self.with_warnings = 0
        self.listed_incomplete: list[Row] = []
        self.duplicates: Counter[tuple[str, str]] = Counter()

    def add(self, row: Row) -> None:
        self._by_provider_and_level[row.provider, row.response_code or NOT_GIVEN].add(row)
        self.by_community[row.community or NOT_GIVEN].add(row)
        if not self._day.start <= row.requested < self._day.end:
            self._day = day_of(row.requested, self._zone)
        self._by_day[self._day.date].add(row)
        self.hand_offs += row.hand_off
        self.transported += row.transported
        self.called_off += row.called_off
        self.with_warnings += bool(row.warnings)
        if row.duplicates:
            self.duplicates[row.requestor, row.provider] += row.duplicates
        if row.missing:
            self.incomplete += 1
            if len(self.listed_incomplete) < self.MAX_LISTED:
                self.listed_incomplete.append(row)

    def overall(self) -> Group:
        return _joined([("", group) for group in self._by_day.values()]).get("", Group())

    def by_provider(self) -> dict[str, Group]:
        return _joined([(p, g) for (p, _), g in sorted(self._by_provider_and_level.items())])

    def by_level(self) -> dict[str, Group]:
        pairs = [(level, group) for (_, level), group in self._by_provider_and_level.items()]
        return _joined(sorted(pairs, key=lambda pair: _rank(pair[0])))

    def by_date(self) -> dict[str, Group]:
        width = len("2025-01" if len(self._by_day) > self.MAX_DAYS else "2025-01-24")
        return _joined([(str(day)[:width], group) for day, group in sorted(self._by_day.items())])

    def shares(self, targets: Mapping[str, int]) -> list[Share]:
        """Each level as a whole, then by provider if it has several."""
        levels, shares = self.by_level(), []
        for level in sorted(targets, key=_rank):
            shares.append(levels.get(level, Group()).share(level, None, targets[level]))
            parts = {p: g for (p, of), g in self._by_provider_and_level.items() if of == level}
            if len(parts) > 1:
                shares += [parts[p].share(level, p, targets[level]) for p in sorted(parts)]
        return shares


def _joined(pairs: list[tuple[str, Group]]) -> dict[str, Group]:
    joined: defaultdict[str, Group] = defaultdict(Group)
    for name, group in pairs:
        joined[name].absorb(group)
    return dict(joined)


def _rank(level: str) -> tuple[int, str]:
    """The most urgent first."""
    order = list("EDCBAO32")
    return order.index(level) if level in order else len(order), level


def _median(ordered: Sequence[int]) -> float:
    twice = ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]
    return twice / 2 if twice % 2 else twice // 2


def _p90(ordered: Sequence[int]) -> int:
    """By nearest rank: the least time that nine in ten were within."""
    return ordered[(9 * len(ordered) + 9) // 10 - 1]
