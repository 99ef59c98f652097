"""Gathers records into incidents, and counts the rest as the network's."""

from collections import OrderedDict, defaultdict
from collections.abc import Iterable, Iterator, Sequence

from mtnd.dispatch.from_desk import read_note
from mtnd.mtn import Message, PacketError, ServiceStatus, UnitStatus
from mtnd.mtn.records import NOTE, SENT, UNDELIVERABLE
from mtnd.reports.attribution import UNKNOWN, Basis, LogFile
from mtnd.reports.logs import Logs
from mtnd.reports.network import MALFORMED, Network
from mtnd.reports.period import Period
from mtnd.reports.reader import Entry
from mtnd.reports.replay import Entered, Fleet, History, LoggedMessage, history_of, identify
from mtnd.reports.rows import Row, row_of
from mtnd.reports.tables import counted


class Analysis:
    """An incident's records are held until it has been quiet so long that no more will come."""

    QUIET = 7 * 86400
    # Bytes, roughly. Past this the oldest incident is finished early.
    MAX_HELD = 120 * 2**20
    HELD_PER_RECORD = 500
    MAX_RECORDS_OF_ONE = 5000
    MAX_FLEET = 100_000
    MAX_EXAMPLES = 5

    def __init__(self, sources: Sequence[LogFile], period: Period) -> None:
        self._sources = sources
        self._period = period
        self._pending: OrderedDict[str, list[LoggedMessage]] = OrderedDict()
        self._held = 0
        self._fleet: Fleet = set()
        self.network = Network(sources, period)
        self.tests = 0
        self.orphans = 0  # incidents whose request is in none of the logs
        self.orphan_examples: list[str] = []

    def incidents(self, stretches: Iterable[list[Entry]]) -> Iterator[tuple[Row, History]]:
        """In order of each incident's first record."""
        for stretch in stretches:
            self.network.watch(stretch)
            yield from self._gather(stretch)
        while self._pending:
            yield from self._finish(next(iter(self._pending)))

    def _gather(self, stretch: list[Entry]) -> Iterator[tuple[Row, History]]:
        pending, network = self._pending, self.network
        quiet, most = self.QUIET, self.MAX_RECORDS_OF_ONE
        for entry in stretch:
            message: Message | Entered
            try:
                if entry.flag != NOTE:
                    incident_id, message = identify(entry.body)
                elif noted := read_note(entry.time, entry.body):
                    incident_id, message = noted[0], Entered(noted[1])
                else:
                    continue
            except PacketError as error:
                network.count_unusable(entry, error)
                continue
            if incident_id is None:
                assert isinstance(message, Message)
                network.count(entry, message)
                if isinstance(message, ServiceStatus) and entry.flag == SENT:
                    owner = self._sources[entry.source].author or UNKNOWN
                    self._learn([(owner, message.unit_id.upper())])
                continue
            self._held += self.HELD_PER_RECORD + 2 * len(entry.body)
            records = pending.get(incident_id)
            if records and entry.time - records[-1][0].time <= quiet and len(records) < most:
                records.append((entry, message))
            else:
                yield from self._finish_quiet(entry.time, incident_id)
                pending[incident_id] = [(entry, message)]

    def _finish_quiet(self, now: int, beginning: str) -> Iterator[tuple[Row, History]]:
        while self._pending:
            oldest, records = next(iter(self._pending.items()))
            if now - records[-1][0].time <= self.QUIET and self._held <= self.MAX_HELD:
                break
            yield from self._finish(oldest)
        if beginning in self._pending:
            yield from self._finish(beginning)

    def _finish(self, incident_id: str) -> Iterator[tuple[Row, History]]:
        records = self._pending.pop(incident_id)
        self._held -= sum([self.HELD_PER_RECORD + 2 * len(entry.body) for entry, _ in records])
        history = history_of(records, self._sources, self._fleet)
        row = row_of(history) if history else None
        counts = self._period.has(row.requested if row else records[0][0].time)
        if row and row.test:
            self.tests += counts
            return
        for entry, message in records:
            if entry.flag == UNDELIVERABLE and isinstance(message, Message):
                self.network.count(entry, message)
        if row and history:
            self._learn(
                [
                    (sender, message.unit_id.upper())
                    for _, sender, _, message, _ in history.steps
                    if isinstance(message, UnitStatus)
                ]
            )
            if counts:
                yield row, history
        elif counts:
            self.orphans += 1
            if len(self.orphan_examples) < self.MAX_EXAMPLES:
                self.orphan_examples.append(incident_id)

    def _learn(self, units: Iterable[tuple[str, str]]) -> None:
        if len(self._fleet) < self.MAX_FLEET:
            self._fleet.update(units)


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
