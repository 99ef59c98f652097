"""Gathers records into incidents, and counts the rest as the network's."""

import re
from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter

from mtnd.dispatch.from_desk import read_note
from mtnd.dispatch.incidents import Incident
from mtnd.mtn import Message, PacketError, ServiceStatus, UnitStatus
from mtnd.mtn.packets import RS, packet_text
from mtnd.mtn.records import NOTE, SENT, UNDELIVERABLE
from mtnd.reports.attribution import UNKNOWN, Basis, LogFile
from mtnd.reports.identifier import Identifier
from mtnd.reports.logs import Logs
from mtnd.reports.network import MALFORMED, Network
from mtnd.reports.period import Period
from mtnd.reports.reader import Fields
from mtnd.reports.replay import (
    Entered,
    Fleet,
    Record,
    history_of,
    replay,
)
from mtnd.reports.rows import Row, row_of
from mtnd.reports.shapes import ordinary_row
from mtnd.reports.tables import counted

_RS = RS.encode()
_EIDO_NOTE = re.compile("Incident (.+?) is EIDO ")
_SIZE = itemgetter(5)


class Analysis:
    """An incident's records are held until it has been quiet so long that no more will come."""

    QUIET = 7 * 86400
    # Bytes, roughly. Past this the oldest incident is finished early.
    MAX_HELD = 120 * 2**20
    HELD_PER_RECORD = 500
    MAX_RECORDS_OF_ONE = 5000
    MAX_EXAMPLES = 5

    def __init__(
        self, sources: Sequence[LogFile], period: Period, whole_requests: bool = False
    ) -> None:
        self._sources = sources
        self._period = period
        self._pending: OrderedDict[str, list[Record]] = OrderedDict()
        self._finished: list[tuple[Row, list[Record]]] = []
        self._identifier = Identifier(whole_requests)
        self._by_eido: set[str] = set()
        self._held = 0
        self._fleet = Fleet()
        self.network = Network(sources, period)
        self.tests = 0
        self.orphans = 0  # incidents whose request is in none of the logs
        self.orphan_examples: list[str] = []

    def incidents(self, stretches: Iterable[list[Fields]]) -> Iterator[tuple[Row, list[Record]]]:
        """In order of each incident's first record."""
        for stretch in stretches:
            self.network.watch(stretch)
            self._gather(stretch)
            yield from self._finished
            self._finished.clear()
        while self._pending:
            self._finish(next(iter(self._pending)))
            yield from self._finished
            self._finished.clear()

    def replayed(self, row: Row, records: list[Record]) -> Incident:
        """The incident behind a row. It needs `whole_requests`."""
        history = history_of(row.id, records, self._sources, self._fleet)
        assert history is not None
        return replay(history.facts()).incident

    def _gather(self, stretch: list[Fields]) -> None:
        pending, quiet, most = self._pending, self.QUIET, self.MAX_RECORDS_OF_ONE
        per_record = self.HELD_PER_RECORD
        ids, statuses = self._identifier.ids, self._identifier.statuses
        message: Message | Entered
        for time, source, _, flag, agency, body in stretch:
            first, _, rest = body.partition(_RS)
            if first in ids and rest in statuses and flag != NOTE:
                incident_id, message, size = ids[first], statuses[rest], per_record
            elif about := self._read(time, source, flag, agency, body):
                incident_id, message = about
                size = per_record + 2 * len(body)
            else:
                continue
            self._held += size
            records = pending.get(incident_id)
            if records and time - records[-1][0] <= quiet and len(records) < most:
                records.append((time, source, flag, agency, message, size))
            else:
                self._make_room(time, incident_id)
                pending[incident_id] = [(time, source, flag, agency, message, size)]

    def _read(
        self, time: int, source: int, flag: str, agency: str, body: bytes
    ) -> tuple[str, Message | Entered] | None:
        """None if it is about no incident."""
        if flag == NOTE:
            eido = _EIDO_NOTE.match(packet_text(body))
            if eido and eido[1] in self._pending:
                self._by_eido.add(eido[1])
            noted = read_note(time, body)
            return noted and (noted[0], Entered(noted[1]))
        try:
            incident_id, message = self._identifier.identify(body)
        except PacketError as error:
            self.network.count_unusable(time, source, flag, agency, error)
            return None
        if incident_id is not None:
            return incident_id, message
        self.network.count(time, source, flag, agency, message)
        if flag == SENT and isinstance(message, ServiceStatus):
            self._fleet.learn(self._sources[source].author or UNKNOWN, [message.unit_id])
        return None

    def _make_room(self, now: int, beginning: str) -> None:
        while self._pending:
            oldest = next(iter(self._pending))
            if now - self._pending[oldest][-1][0] <= self.QUIET and self._held <= self.MAX_HELD:
                break
            self._finish(oldest)
        if beginning in self._pending:
            self._finish(beginning)

    def _finish(self, incident_id: str) -> None:
        records = self._pending.pop(incident_id)
        self._held -= sum(map(_SIZE, records))
        row = ordinary_row(incident_id, records, self._sources, self._fleet)
        row = row or self._unusual_row(incident_id, records)
        if incident_id in self._by_eido:
            self._by_eido.remove(incident_id)
            row = row._replace(via="eido") if row and row.via == "mtn" else row
        counts = self._period.has(row.requested if row else records[0][0])
        if row is None:
            self.orphans += counts
            if counts and len(self.orphan_examples) < self.MAX_EXAMPLES:
                self.orphan_examples.append(incident_id)
        elif row.test:
            self.tests += counts
        elif counts:
            self._finished.append((row, records))

    def _unusual_row(self, incident_id: str, records: list[Record]) -> Row | None:
        history = history_of(incident_id, records, self._sources, self._fleet)
        row = row_of(incident_id, history) if history else None
        if row and row.test:
            return row
        for time, source, flag, agency, message, _ in records:
            if flag == UNDELIVERABLE and isinstance(message, Message):
                self.network.count(time, source, flag, agency, message)
        for _, sender, _, message, _ in history.steps if history else ():
            if isinstance(message, UnitStatus):
                self._fleet.learn(sender, [message.unit_id])
        return row


def caveats(logs: Logs, analysis: Analysis) -> list[str]:
    """What was inferred, and what was left out. Every listing and report says so."""
    said = _about_authors(logs)
    if logs.copies:
        said.append(f"Left out {counted(logs.copies, 'record')} that a second file also holds.")
    if analysis.orphans:
        more = " and others" if analysis.orphans > len(analysis.orphan_examples) else ""
        said.append(
            f"Could not time {counted(analysis.orphans, 'incident')} with traffic but no request "
            f"in these logs: {', '.join(analysis.orphan_examples)}{more}."
        )
    faults = analysis.network.faults()
    if malformed := sum(count for fault, count in faults.items() if fault[0] == MALFORMED):
        said.append(f"Could not use {counted(malformed, 'malformed packet')}.")
    return said


def _about_authors(logs: Logs) -> list[str]:
    sources = [source for source in logs.sources if source.remotes]
    inferred = defaultdict(list)
    for source in sources:
        if source.basis and source.basis not in (Basis.NAMED, Basis.OWN_NOTE):
            inferred[source.author].append(source.basis)
    said = [
        f"Inferred that {author} kept {counted(len(bases), 'log')}, from "
        f"{' and '.join(basis.value for basis in Basis if basis in bases)}."
        for author, bases in inferred.items()
    ]
    if unknown := [source.path for source in sources if source.author is None]:
        others = f" and {counted(len(unknown) - 1, 'other log')}" if unknown[1:] else ""
        said.append(
            f"Nothing shows which agency kept {unknown[0]}{others}, so it may appear as '?'. "
            "Name it with --kept-by."
        )
    return said
