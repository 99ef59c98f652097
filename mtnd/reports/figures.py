"""Counts, medians and percentiles of incidents, by group."""

from array import array
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import date, tzinfo
from itertools import repeat
from typing import NamedTuple

from mtnd.reports.period import local
from mtnd.reports.rows import INTERVALS, MEASURES, ON_SCENE, TURNAROUND, Row
from mtnd.reports.tables import MAX_LISTED
from mtnd.storage.log_files import Day, day_of

NOT_GIVEN = "(none)"
# The most urgent first.
LEVELS = ("E", "D", "C", "B", "A", "O", "3", "2")
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

# In the place of a time that an incident should have and lacks, and of one that it need not have.
_MISSING, _ABSENT = -2, repeat(-1)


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
    called_off: int  # by the target's time, and so in neither share

    @property
    def of_timed(self) -> float | None:
        return self.within / (self.within + self.over) if self.within + self.over else None

    @property
    def of_all(self) -> float | None:
        total = self.within + self.over + self.missing
        return self.within / total if total else None


class Group:
    """The times of some incidents, end to end: one for each measure, or a mark."""

    def __init__(self, measures: Sequence[str] = MEASURES) -> None:
        self.measures = measures
        self.times = array("q")
        self._spreads: dict[str, Spread] = {}

    @property
    def incidents(self) -> int:
        return len(self.times) // len(self.measures)

    def seconds(self, measure: str) -> list[int]:
        """In order."""
        ordered = sorted(self._column(measure))
        return ordered[bisect_left(ordered, 0) :]

    def spread(self, measure: str) -> Spread:
        """Ask only once every incident is in, for the answer is kept."""
        if measure not in self._spreads:
            ordered, missing = self.seconds(measure), self._column(measure).count(_MISSING)
            middle = (_median(ordered), _p90(ordered)) if ordered else (None, None)
            self._spreads[measure] = Spread(len(ordered), missing, *middle)
        return self._spreads[measure]

    def _column(self, measure: str) -> Sequence[int]:
        return self.times[self.measures.index(measure) :: len(self.measures)]


class Figures:
    # A longer report shows its trend by month.
    MAX_DAYS = 62

    def __init__(self, zone: tzinfo | None, targets: Mapping[str, int]) -> None:
        self._zone = zone
        self._targets = targets
        self._day = Day(date.min, 0, 0)
        self._by_provider_and_level: defaultdict[tuple[str, str], Group] = defaultdict(Group)
        self._by_day: defaultdict[date, Group] = defaultdict(Group)
        self._called_off_in_time: Counter[tuple[str, str]] = Counter()
        self.by_community: defaultdict[str, Group] = defaultdict(Group)
        self.intervals = Group(INTERVALS)
        self.by_hospital: defaultdict[str, Group] = defaultdict(lambda: Group([TURNAROUND]))
        self.demand = [[0] * 24 for _ in WEEKDAYS]
        self.month = ""  # of the latest row
        self.hand_offs = self.transported = self.called_off = 0
        self.incomplete = self.with_warnings = 0
        self.listed_incomplete: list[Row] = []
        self.short = self.never_sent = 0  # incidents, and their units
        self.listed_short: list[Row] = []
        self.by_via: Counter[str] = Counter()
        self.duplicates: Counter[tuple[str, str]] = Counter()

    def add(self, row: Row) -> None:
        missing, level = row.missing, row.response_code or NOT_GIVEN
        seconds = row.seconds | dict.fromkeys(missing, _MISSING) if missing else row.seconds
        times = array("q", map(seconds.get, MEASURES, _ABSENT))
        self._by_provider_and_level[row.provider, level].times += times
        self.by_community[row.community or NOT_GIVEN].times += times
        self._by_day[self._add_to_demand(row.requested)].times += times
        self.intervals.times.extend(map(row.intervals.get, INTERVALS, _ABSENT))
        for hospital, turnaround in row.arrivals:
            group = self.by_hospital[hospital or NOT_GIVEN]
            group.times.append(_MISSING if turnaround is None else turnaround)
        self.by_via[row.via] += 1
        self.hand_offs += row.hand_off
        self.transported += row.transported
        self.called_off += row.called_off
        self.with_warnings += bool(row.warnings)
        if row.duplicates:
            self.duplicates[row.requestor, row.provider] += row.duplicates
        if missing:
            self.incomplete += 1
            self._list(row, self.listed_incomplete)
            if ON_SCENE in missing and row.called_off_by(self._targets.get(level, -1)):
                self._called_off_in_time[row.provider, level] += 1
        if row.never_sent:
            self.short += 1
            self.never_sent += row.never_sent
            self._list(row, self.listed_short)

    def _add_to_demand(self, time: int) -> date:
        day, start, end = self._day
        if not start <= time < end:
            day, start, end = self._day = day_of(time, self._zone)
            self.month = day.isoformat()[:7]
        clocks_change = end - start != 86400
        hour = local(time, self._zone).hour if clocks_change else int(time - start) // 3600
        self.demand[day.weekday()][hour] += 1
        return day

    def _list(self, row: Row, listed: list[Row]) -> None:
        if len(listed) < MAX_LISTED:
            listed.append(row)

    def overall(self) -> Group:
        return _joined([("", group) for group in self._by_day.values()]).get("", Group())

    def by_provider(self) -> dict[str, Group]:
        return _joined([(p, g) for (p, _), g in sorted(self._by_provider_and_level.items())])

    def by_level(self) -> dict[str, Group]:
        pairs = [(level, group) for (_, level), group in self._by_provider_and_level.items()]
        return _joined(sorted(pairs, key=lambda pair: rank(pair[0])))

    def by_date(self) -> dict[str, Group]:
        width = len("2025-01" if len(self._by_day) > self.MAX_DAYS else "2025-01-24")
        return _joined([(str(day)[:width], group) for day, group in sorted(self._by_day.items())])

    def shares(self) -> list[Share]:
        """Each level as a whole, then by provider if it has several."""
        shares = []
        for level in sorted(self._targets, key=rank):
            providers = sorted(p for p, of in self._by_provider_and_level if of == level)
            parts = [self._share(level, provider) for provider in providers]
            totals = [sum(counts) for counts in zip([0] * 4, *(p[3:] for p in parts), strict=True)]
            shares.append(Share(level, None, self._targets[level], *totals))
            shares += parts if len(parts) > 1 else []
        return shares

    def _share(self, level: str, provider: str) -> Share:
        group, target = self._by_provider_and_level[provider, level], self._targets[level]
        times, called_off = group.seconds(ON_SCENE), self._called_off_in_time[provider, level]
        within, missing = bisect_right(times, target), group.spread(ON_SCENE).missing
        counts = within, len(times) - within, missing - called_off, called_off
        return Share(level, provider, target, *counts)


def busiest_first(groups: Mapping[str, Group]) -> dict[str, Group]:
    return dict(sorted(groups.items(), key=lambda item: (-item[1].incidents, item[0])))


def rank(level: str) -> tuple[int, str]:
    return LEVELS.index(level) if level in LEVELS else len(LEVELS), level


def _joined(pairs: list[tuple[str, Group]]) -> dict[str, Group]:
    joined: defaultdict[str, Group] = defaultdict(Group)
    for name, group in pairs:
        joined[name].times += group.times
    return dict(joined)


def _median(ordered: Sequence[int]) -> float:
    twice = ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]
    return twice / 2 if twice % 2 else twice // 2


def _p90(ordered: Sequence[int]) -> int:
    """By nearest rank: the least time that nine in ten were within."""
    return ordered[(9 * len(ordered) + 9) // 10 - 1]
