"""Carbon copies (Appendix G of revision 1.43): which incidents a peer is given, and less what."""

from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from attrs import evolve
from twisted.internet.defer import DeferredLock, ensureDeferred

from mtnd.circuits.circuit import Circuit
from mtnd.config.eido import CopyRule
from mtnd.dispatch.events import EAVESDROP, SERVER, Event, MessageEvent
from mtnd.dispatch.history import StoredIncident
from mtnd.dispatch.incidents import Incident
from mtnd.mpds.determinant import parse_determinant
from mtnd.mtn import AreYouThere, IAmHere, ServiceStatus
from mtnd.mtn.encoding import verbatim
from mtnd.node.circuit_registry import CircuitRegistry
from mtnd.node.incident_store import IncidentStore
from mtnd.node.unit_of_work import Committed, UnitOfWork
from mtnd.storage.journal import StorageError

# These can say nothing of any incident. A note, or a Type 10, 80 or 99, can.
_HARMLESS = (ServiceStatus, AreYouThere, IAmHere)


class _Followed(NamedTuple):
    rules: tuple[CopyRule, ...]
    withheld: frozenset[str]


def matches(rule: CopyRule, incident: Incident) -> bool:
    request = incident.request
    streets = [street for street in (request.address, *request.cross_streets) if street]
    community = next((street.community for street in streets if street.community), "")
    determinant = parse_determinant(request.determinant or "")
    criteria: tuple[tuple[Collection[Any], Any], ...] = (
        (rule.communities, community.upper()),
        (rule.levels, incident.level),
        (rule.protocols, determinant and determinant.protocol),
        (rule.incident_codes, (request.incident_code or "").upper()),
    )
    return all(not wanted or value in wanted for wanted, value in criteria)


class CarbonCopies:
    def __init__(
        self, work: UnitOfWork, incidents: IncidentStore, circuits: CircuitRegistry
    ) -> None:
        self._work = work
        self._circuits = circuits
        self._config = work.context.config
        self._peers = self._with_rules()
        self._followed: dict[int, dict[str, _Followed]] = {}
        # For each event of this commit and each peer: what to withhold, and if it is the first.
        self._verdicts: dict[tuple[int, str], tuple[frozenset[str], bool]] = {}
        self._turns: dict[str, DeferredLock] = {}
        incidents.followers[self._judge] = self._rules
        work.subscribers.append(self._echo)

    def withheld(self, peer: str, incident: StoredIncident) -> frozenset[str] | None:
        """None if the peer gets no copy.

        A copied incident is followed to its end, or a corrected address would leave the peer
        with the wrong one, and an emergency that never closes.
        """
        rules = self._rules().get(peer, ())
        met = [rule for rule in rules if matches(rule, incident)]
        earlier = self._followed.get(incident.ref, {}).get(peer)
        withheld = frozenset(name for rule in met for name in rule.withhold)
        if earlier and earlier.rules == rules:
            withheld |= earlier.withheld
        elif not met or incident.overheard:
            return None
        if incident.live:
            self._followed.setdefault(incident.ref, {})[peer] = _Followed(rules, withheld)
        return withheld

    def _rules(self) -> dict[str, tuple[CopyRule, ...]]:
        if self._config is not self._work.context.config:
            self._config, self._peers = self._work.context.config, self._with_rules()
        return self._peers

    def _with_rules(self) -> dict[str, tuple[CopyRule, ...]]:
        return {code: p.copies for code, p in self._work.context.config.peers.items() if p.copies}

    def _judge(self, event: Event, before: StoredIncident | None, incident: StoredIncident) -> None:
        for peer in self._rules():
            begins = before is not None and self.withheld(peer, before) is None
            if (withheld := self.withheld(peer, incident)) is not None:
                self._verdicts[event.seq, peer] = withheld, begins

    def _echo(self, committed: Committed) -> None:
        verdicts, self._verdicts = self._verdicts, {}
        for incident in committed.incidents if self._followed else ():
            if not incident.live:
                self._followed.pop(incident.ref, None)
        for peer in self._rules():
            if (circuit := self._circuits.circuit(peer, EAVESDROP)) is None:
                continue
            turn = self._turns.setdefault(peer, DeferredLock())
            for event in committed.events:
                withheld, begins = verdicts.get((event.seq, peer), (None, False))
                if begins and withheld is not None:
                    turn.run(self._send_history, circuit, event, withheld)
                elif withheld is not None or isinstance(getattr(event, "message", 0), _HARMLESS):
                    turn.run(circuit.send, _copies([event], withheld or ()))

    def _send_history(self, circuit: Circuit, last: Event, withheld: Collection[str]) -> Any:
        async def send() -> None:
            reader, after = self._work.reader, 0
            try:
                while after < last.seq and (
                    page := await reader.events(after, reader.PAGE, [last.incident_ref or 0])
                ):
                    circuit.send(_copies((e for e in page if e.seq <= last.seq), withheld))
                    after = page[-1].seq
            except StorageError as error:
                circuit.drop(f"an incident's earlier traffic could not be read: {error}")

        return ensureDeferred(send())


def _copies(events: Iterable[Event], withheld: Collection[str]) -> bytes:
    records = []
    for event in events:
        # A second request with the same id may be another emergency.
        if not isinstance(event, MessageEvent) or event.role != SERVER or event.duplicate:
            continue
        record, message = event.record(), event.message
        if message and withheld:
            # Written afresh, so that nothing which the decoder passed over goes with it.
            blanks: dict[str, Any] = {name: None for name in withheld if hasattr(message, name)}
            record = record._replace(body=verbatim(evolve(message, **blanks)))
        records.append(record.echoed())
    return b"".join(records)
