"""Turns records into rows, and tells an observer about everything that is not an incident."""

from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence

from mtnd.mtn import PacketError, ServiceStatus
from mtnd.mtn.records import NOTE, SENT, UNDELIVERABLE
from mtnd.reports.attribution import UNKNOWN, Source
from mtnd.reports.decoding import identify
from mtnd.reports.network import Network
from mtnd.reports.period import Period
from mtnd.reports.reader import Entry
from mtnd.reports.replay import Fleet, Sighting, replay
from mtnd.reports.rows import Row, row_of


class Analysis:
    """An incident's records are held until it has been quiet so long that no more will come."""

    QUIET = 7 * 86400
    # Bytes, roughly. Past this the oldest incident is finished early.
    MAX_HELD = 120 * 2**20
    HELD_PER_RECORD = 500
    MAX_RECORDS_OF_ONE = 5000
    MAX_FLEET = 100_000
    MAX_EXAMPLES = 5

    def __init__(self, sources: Sequence[Source], period: Period) -> None:
        self._sources = sources
        self._period = period
        self._cases: OrderedDict[str, list[Sighting]] = OrderedDict()
        self._held = 0
        self._fleet: Fleet = set()
        self.network = Network(sources, period)
        self.tests = 0
        self.orphans = 0  # incidents whose request is in none of the logs
        self.orphan_examples: list[str] = []

    def rows(self, entries: Iterable[Entry]) -> Iterator[Row]:
        """In order of each incident's first record."""
        cases, network = self._cases, self.network
        quiet, most = self.QUIET, self.MAX_RECORDS_OF_ONE
        for entry in entries:
            network.see(entry)
            if entry.flag == NOTE:
                continue
            try:
                incident_id, message = identify(entry.body)
            except PacketError as error:
                network.count_unusable(entry, error)
                continue
            if incident_id is None:
                network.count(entry, message)
                if isinstance(message, ServiceStatus) and entry.flag == SENT:
                    owner = self._sources[entry.source].keeper or UNKNOWN
                    self._learn([(owner, message.unit_id.upper())])
                continue
            self._held += self.HELD_PER_RECORD + 2 * len(entry.body)
            case = cases.get(incident_id)
            if case and entry.time - case[-1][0].time <= quiet and len(case) < most:
                case.append((entry, message))
            else:
                yield from self._finish_quiet(entry.time, incident_id)
                cases[incident_id] = [(entry, message)]
        while cases:
            yield from self._finish(next(iter(cases)))

    def _finish_quiet(self, now: int, beginning: str) -> Iterator[Row]:
        while self._cases:
            oldest, case = next(iter(self._cases.items()))
            if now - case[-1][0].time <= self.QUIET and self._held <= self.MAX_HELD:
                break
            yield from self._finish(oldest)
        if beginning in self._cases:
            yield from self._finish(beginning)

    def _finish(self, incident_id: str) -> Iterator[Row]:
        case = self._cases.pop(incident_id)
        self._held -= sum([self.HELD_PER_RECORD + 2 * len(entry.body) for entry, _ in case])
        replayed = replay(case, self._sources, self._fleet)
        counts = self._period.has(replayed.incident.opened if replayed else case[0][0].time)
        if replayed and replayed.incident.test:
            self.tests += counts
            return
        for entry, message in case:
            if entry.flag == UNDELIVERABLE:
                self.network.count(entry, message)
        if replayed:
            self._learn(replayed.incident.units)
            if counts:
                yield row_of(replayed)
        elif counts:
            self.orphans += 1
            if len(self.orphan_examples) < self.MAX_EXAMPLES:
                self.orphan_examples.append(incident_id)

    def _learn(self, units: Iterable[tuple[str, str]]) -> None:
        if len(self._fleet) < self.MAX_FLEET:
            self._fleet.update(units)
