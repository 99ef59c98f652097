"""What the logs show about the network itself."""

from collections import Counter
from collections.abc import Sequence

from mtnd.mtn import AreYouThere, MalformedPacket, Message, PacketError, ProtocolError
from mtnd.mtn.packets import packet_text
from mtnd.mtn.records import NOTE, RECEIVED, SENT, UNDELIVERABLE
from mtnd.reports.attribution import UNKNOWN, Source
from mtnd.reports.notes import DROPPED
from mtnd.reports.outages import Outages
from mtnd.reports.period import Period
from mtnd.reports.polls import Polls, unmatched
from mtnd.reports.reader import Entry

TYPE_99, MALFORMED, UNKNOWN_TYPE = "type_99", "malformed", "unknown_type"

# A kind of fault, its sender and its receiver.
Fault = tuple[str, str, str]


class Network:
    def __init__(self, sources: Sequence[Source], period: Period) -> None:
        self._sources = sources
        self._period = period
        self._since, self._until = period
        # The times of each fault, in the receiver's log and in the sender's.
        self._faults: dict[Fault, tuple[list[int], list[int]]] = {}
        self._latest: dict[int, int] = {}
        self.first: int | None = None
        # By the log's keeper, the other agency and the message type.
        self.undeliverable: Counter[tuple[str, str, str]] = Counter()
        self.outages = Outages()
        self.polls = Polls()

    @property
    def last(self) -> int | None:
        return max(self._latest.values(), default=None)

    def see(self, entry: Entry) -> None:
        """Takes every record, in order of time."""
        time, source, _, flag, agency, body = entry
        if not self._since <= time < self._until:
            return
        if self.first is None:
            self.first = time
        if flag == NOTE:
            self._read_note(entry)
        elif self.outages.awaited and flag != UNDELIVERABLE and body[2:4] != b"20":
            self.outages.traffic(time, self._keeper(entry), agency, self._sources[source].serves)
        self._latest[source] = time

    def count(self, entry: Entry, message: Message) -> None:
        if not self._period.has(entry.time):
            return
        keeper = self._keeper(entry)
        if entry.flag == UNDELIVERABLE:
            self.undeliverable[keeper, entry.agency, message.type] += 1
        if isinstance(message, AreYouThere):
            if entry.flag == SENT:
                self.polls.add(entry.time, entry.agency, keeper, in_servers_log=False)
            elif entry.flag == RECEIVED or self._sources[entry.source].serves:
                self.polls.add(entry.time, keeper, entry.agency, in_servers_log=True)
        elif isinstance(message, ProtocolError) and entry.flag != UNDELIVERABLE:
            self._count_fault(TYPE_99, entry, entry.agency)

    def count_unusable(self, entry: Entry, error: PacketError) -> None:
        if not self._period.has(entry.time):
            return
        if entry.flag == UNDELIVERABLE:
            self.undeliverable[self._keeper(entry), entry.agency, "unreadable"] += 1
        else:
            kind = MALFORMED if isinstance(error, MalformedPacket) else UNKNOWN_TYPE
            self._count_fault(kind, entry, entry.agency)

    def faults(self) -> Counter[Fault]:
        """One that both ends logged counts once."""
        return Counter(
            {
                fault: len(received) + len(unmatched(sent, received))
                for fault, (received, sent) in self._faults.items()
            }
        )

    def _count_fault(self, kind: str, entry: Entry, remote: str) -> None:
        sent, keeper = entry.flag == SENT, self._keeper(entry)
        fault = (kind, keeper, remote) if sent else (kind, remote, keeper)
        self._faults.setdefault(fault, ([], []))[sent].append(entry.time)

    def _read_note(self, entry: Entry) -> None:
        text, source = packet_text(entry.body).strip(), self._sources[entry.source]
        if dropped := DROPPED.match(text):
            self._count_fault(MALFORMED, entry, dropped["peer"] or dropped["torn"])
        else:
            self.outages.note(entry.time, source, text, lambda: self._last_written_by(source))

    def _last_written_by(self, source: Source) -> int:
        own = (t for n, t in self._latest.items() if self._sources[n].keeper == source.keeper)
        return max(own, default=0)

    def _keeper(self, entry: Entry) -> str:
        return self._sources[entry.source].keeper or UNKNOWN
