"""How often each server was asked "Are You There?". Appendix E allows once a minute in all."""

from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from heapq import merge
from typing import NamedTuple

from mtnd.reports.attribution import UNKNOWN

# Two clients that happen to ask in the same minute are no rate, so it is taken over this long.
WINDOW = 600
_ALLOWED = WINDOW // 60
# The most that two agencies' times for one packet are taken to differ.
_SKEW = 120


class Spell(NamedTuple):
    """A stretch of time with more than one Type 90 a minute."""

    start: int
    end: int
    polls: int


class ServerLoad(NamedTuple):
    server: str
    clients: Counter[str]
    busiest_minute: int
    minutes_over: int  # minutes of the clock with more than one
    spells: list[Spell]


class Polls:
    def __init__(self) -> None:
        self._times: dict[tuple[str, str, bool], array[int]] = {}

    def add(self, time: int, server: str, client: str, *, in_servers_log: bool) -> None:
        key = (server, client, in_servers_log)
        if key not in self._times:
            self._times[key] = array("q")
        self._times[key].append(time)

    def loads(self) -> list[ServerLoad]:
        return [self._load(server) for server in sorted({key[0] for key in self._times})]

    def _load(self, server: str) -> ServerLoad:
        series = {key[1:]: times for key, times in self._times.items() if key[0] == server}
        heard = {client: times for (client, own), times in series.items() if own}
        clients: Counter[str] = Counter()
        counted: list[Sequence[int]] = []
        for (client, own), logged in series.items():
            twins = heard.get(client, ()) if client != UNKNOWN else [*merge(*heard.values())]
            counted.append(logged if own else unmatched(logged, twins))
            clients[client] += len(counted[-1])
        times = array("q", merge(*counted))
        busiest = over = 0
        for count in _per_minute(times):
            busiest, over = max(busiest, count), over + (count > 1)
        return ServerLoad(server, +clients, busiest, over, _spells(times))


def unmatched(sent: Sequence[int], received: Sequence[int]) -> list[int]:
    """The times in a sender's log that have no partner in the receiver's. Both are in order."""
    alone, place = [], 0
    for time in sent:
        while place < len(received) and received[place] < time - _SKEW:
            place += 1
        if place < len(received) and received[place] <= time + _SKEW:
            place += 1
        else:
            alone.append(time)
    return alone


def _per_minute(times: Sequence[int]) -> Iterator[int]:
    minute, count = None, 0
    for time in times:
        if time // 60 != minute:
            yield count
            minute, count = time // 60, 0
        count += 1
    yield count


def _spells(times: Sequence[int]) -> list[Spell]:
    spans: list[list[int]] = []
    for last in range(_ALLOWED, len(times)):
        first = last - _ALLOWED
        if times[last] - times[first] < WINDOW:
            if spans and first <= spans[-1][1]:
                spans[-1][1] = last
            else:
                spans.append([first, last])
    return [Spell(times[first], times[last], last - first + 1) for first, last in spans]
