"""What the logs show about the network itself: faults, and how often each server was polled."""

import re
from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from heapq import merge
from typing import NamedTuple

from mtnd.mtn import AreYouThere, MalformedPacket, Message, PacketError, ProtocolError
from mtnd.mtn.packets import packet_text
from mtnd.mtn.records import NOTE, RECEIVED, SENT, UNDELIVERABLE
from mtnd.reports.attribution import UNKNOWN, LogFile
from mtnd.reports.outages import Outages
from mtnd.reports.period import Period
from mtnd.reports.reader import Fields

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
    """The Type 90s of each server. Appendix E allows one a minute, from all clients together."""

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


TYPE_99, MALFORMED, UNKNOWN_TYPE = "type_99", "malformed", "unknown_type"

_DROPPED = re.compile(
    r"Dropped a packet from (?P<peer>[A-Z0-9]{3}):"
    r"|MTN circuit (?:from|to) (?P<torn>[A-Z0-9]{3}) ended in the middle of a packet"
)

# A kind of fault, its sender and its receiver.
Fault = tuple[str, str, str]


class Network:
    def __init__(self, sources: Sequence[LogFile], period: Period) -> None:
        self._sources = sources
        self._period = period
        # The times of each fault, in the receiver's log and in the sender's.
        self._faults: dict[Fault, tuple[list[int], list[int]]] = {}
        self._latest: dict[int, int] = {}
        self.first: int | None = None
        # By the log's author, the other agency and the message type.
        self.undeliverable: Counter[tuple[str, str, str]] = Counter()
        self.outages = Outages()
        self.polls = Polls()

    @property
    def last(self) -> int | None:
        return max(self._latest.values(), default=None)

    def watch(self, stretch: list[Fields]) -> None:
        """Takes every record, in order of time."""
        since, until = (bisect_left(stretch, (time,)) for time in self._period)
        if self.first is None and since < until:
            self.first = stretch[since][0]
        latest, awaited = self._latest, self.outages.awaited
        for time, source, _, flag, agency, body in stretch[since:until]:
            if flag == NOTE:
                self._read_note(time, source, body)
            elif awaited and flag != UNDELIVERABLE and body[2:4] != b"20":
                serves = self._sources[source].serves
                self.outages.traffic(time, self._author(source), agency, serves)
            latest[source] = time

    def count(self, time: int, source: int, flag: str, agency: str, message: Message) -> None:
        if not self._period.has(time):
            return
        if flag == UNDELIVERABLE:
            self.undeliverable[self._author(source), agency, message.type] += 1
        if isinstance(message, AreYouThere):
            if flag == SENT:
                self.polls.add(time, agency, self._author(source), in_servers_log=False)
            elif flag == RECEIVED or self._sources[source].serves:
                self.polls.add(time, self._author(source), agency, in_servers_log=True)
        elif isinstance(message, ProtocolError) and flag != UNDELIVERABLE:
            self._count_fault(TYPE_99, time, source, flag, agency)

    def count_unusable(
        self, time: int, source: int, flag: str, agency: str, error: PacketError
    ) -> None:
        if not self._period.has(time):
            return
        if flag == UNDELIVERABLE:
            self.undeliverable[self._author(source), agency, "unreadable"] += 1
        else:
            kind = MALFORMED if isinstance(error, MalformedPacket) else UNKNOWN_TYPE
            self._count_fault(kind, time, source, flag, agency)

    def faults(self) -> Counter[Fault]:
        """One that both ends logged counts once."""
        return Counter(
            {
                fault: len(received) + len(unmatched(sorted(sent), sorted(received)))
                for fault, (received, sent) in self._faults.items()
            }
        )

    def _count_fault(self, kind: str, time: int, source: int, flag: str, remote: str) -> None:
        sent, author = flag == SENT, self._author(source)
        fault = (kind, author, remote) if sent else (kind, remote, author)
        self._faults.setdefault(fault, ([], []))[sent].append(time)

    def _read_note(self, time: int, source: int, body: bytes) -> None:
        text, file = packet_text(body).strip(), self._sources[source]
        if dropped := _DROPPED.match(text):
            self._count_fault(MALFORMED, time, source, NOTE, dropped["peer"] or dropped["torn"])
        else:
            self.outages.note(time, file, text, lambda: self._last_written_by(file))

    def _last_written_by(self, source: LogFile) -> int:
        own = (t for n, t in self._latest.items() if self._sources[n].author == source.author)
        return max(own, default=0)

    def _author(self, source: int) -> str:
        return self._sources[source].author or UNKNOWN
