"""Which circuits are up, sending on them, and the notes and alerts for their coming and going."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, Protocol

from twisted.internet.interfaces import IDelayedCall
from twisted.logger import Logger

from mtnd.circuits.answering import STRANGER
from mtnd.circuits.circuit import Circuit
from mtnd.clocks import cancel
from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.events import (
    CLIENT,
    EAVESDROP,
    LOG_OF_ROLE,
    MONITOR,
    OUT,
    SERVER,
    SERVER_LOG,
    MessageEvent,
)
from mtnd.formatting import Json, rfc3339, visible
from mtnd.mtn import Acknowledgment, Message, OperationalMessage, PacketError, decode
from mtnd.mtn.messages import IncidentMessage
from mtnd.mtn.packets import packet_text
from mtnd.mtn.records import SENT, UNDELIVERABLE
from mtnd.node.alerting import Alerting
from mtnd.node.unit_of_work import Committed, UnitOfWork
from mtnd.throttle import Throttle

_log = Logger()

_NAMES = {
    SERVER: "MTN circuit from",
    CLIENT: "MTN circuit to",
    EAVESDROP: "Eavesdrop circuit from",
    MONITOR: "Monitor circuit to",
}


class Line(NamedTuple):
    """The place of one circuit. `role` is ours."""

    peer: str
    role: str

    def __str__(self) -> str:
        return f"{_NAMES[self.role]} {self.peer}"

    @property
    def outage(self) -> AlertKey:
        return AlertKey("circuit-down", self.peer, topic=self.role)


class Carrier(Protocol):
    """What reaches the peers that speak EIDO."""

    def carry(self, peer: str, message: Message | None, deadline: float) -> tuple[bool, Json]:
        """In a step: whether the message will leave, and fields for its event."""

    def links(self) -> list[Json]:
        """In the form of `CircuitRegistry.status`."""


class CircuitRegistry:
    def __init__(self, work: UnitOfWork, alerting: Alerting) -> None:
        self._work = work
        self._alerting = alerting
        self._circuits: dict[Line, Circuit] = {}
        self._eavesdroppers: list[Circuit] = []
        self._since: dict[Line, float] = {}
        self._started = work.context.now()
        self._probations: dict[Line, IDelayedCall] = {}
        # Apart, so that a stranger's calls cannot hide why an agency is being refused.
        self._strangers = Throttle(work.context.clock, burst=20, interval=300)
        self._refusals = Throttle(work.context.clock, burst=20, interval=300)
        self._stopping = False
        self.gateway: Carrier | None = None
        work.subscribers.append(self._echo)

    def lines(self) -> Iterator[Line]:
        """Every circuit that the settings allow."""
        for code in self._work.context.config.peers:
            yield from self._lines_of(code)

    def circuit(self, peer: str, role: str) -> Circuit | None:
        """The circuit, if it can be written to."""
        circuit = self._circuits.get((peer, role))  # type: ignore[call-overload]
        return circuit if circuit and circuit.writable else None

    def rely_on(self, peer: str, role: str) -> bool:
        """In a step: whether the circuit can be written to, and still can after the commit."""
        return self._work.rely_on((peer, role), partial(self.circuit, peer, role))

    def transmit(
        self,
        peer: str,
        role: str,
        packet: bytes,
        message: Message | None = None,
        deadline: float = math.inf,
        **fields: Any,
    ) -> MessageEvent:
        """In a step: the packet leaves after the commit and by its deadline, or never."""
        work = self._work
        if message is None:
            with suppress(PacketError):
                message = decode(packet).message
        in_time = deadline == math.inf or work.rely_on_time(deadline)
        sent = in_time and self.rely_on(peer, role)
        if sent:
            work.after_commit(self.send, peer, role, packet, message, deadline)
        elif self.gateway and (known := work.context.config.peers.get(peer)) and known.speaks_eido:
            sent, own_fields = self.gateway.carry(peer, message, deadline)
            fields |= own_fields
        return work.record(
            MessageEvent,
            logs=LOG_OF_ROLE[role],
            role=role,
            flag=SENT if sent else UNDELIVERABLE,
            direction=OUT,
            peer=peer,
            packet=packet,
            message=message,
            **fields,
        )

    def check_alive(self, provider: str) -> None:
        if circuit := self.circuit(provider, CLIENT):
            circuit.check_alive()

    def send(
        self, peer: str, role: str, packet: bytes, message: Message | None, deadline: float
    ) -> None:
        """As an effect of the step that recorded it."""
        if circuit := self.circuit(peer, role):
            matters = isinstance(message, (IncidentMessage, OperationalMessage))
            circuit.send(
                packet, deadline, partial(self.report_lost, peer, message) if matters else None
            )

    def report_lost(self, peer: str, message: Any) -> None:
        about = getattr(message, "incident_id", None)
        text = (
            f"A Type {message.type}{f' for {about}' if about else ''} may not have reached {peer}"
        )
        if isinstance(message, Acknowledgment):
            key, advice = AlertKey("answer-stuck", peer, about), "Check whether they telephoned"
        else:
            key, advice = AlertKey("unsent", peer, about, message.type), "Telephone them"
        self._alerting.raise_soon(key, f"{text}: it was held up on its way. {advice}")

    def connected(self) -> list[Circuit]:
        return list(self._circuits.values())

    def status(self) -> list[Json]:
        return [
            {
                "peer": line.peer,
                "role": line.role,
                "up": line in self._circuits,
                "since": rfc3339(self._since.get(line, self._started)),
                **({"address": self._circuits[line].address} if line in self._circuits else {}),
            }
            for line in self.lines()
        ] + (self.gateway.links() if self.gateway else [])

    def connect(self, circuit: Circuit) -> bool:
        line = Line(circuit.peer, circuit.role)
        old = self._circuits.get(line)
        if self._stopping or (old and line.role == EAVESDROP and old.writable):
            circuit.drop("refused")
            self.refuse(line.role, circuit.address, f"{line.peer} already has a circuit")
            return False
        if old:
            self._remove(line)
            # What the old one had delivered comes first, or it could undo a later update.
            old.on_end.append(circuit.hold())
            old.drain("a new circuit replaced it")
            self._note(line, False, f"{line} replaced by a new one")
        self._circuits[line] = circuit
        if line.role == EAVESDROP:
            self._eavesdroppers.append(circuit)
        self._note(line, True, f"{line} is up ({circuit.address})")
        if circuit.doubtful:
            # Or a server that keeps turning us away would raise a new alert at every call.
            self._probations[line] = self._work.context.clock.callLater(
                circuit.PROBATION_SECONDS, self._work.submit, partial(self._restore, line)
            )
        elif line.role != EAVESDROP:
            self._work.submit(partial(self._restore, line))
        return True

    def disconnect(self, circuit: Circuit) -> None:
        line = Line(circuit.peer, circuit.role)
        if circuit.role != EAVESDROP and circuit.framer.unfinished:
            self._work.submit(partial(self._report_torn, line, circuit.framer.unfinished))
        if self._circuits.get(line) is circuit:
            self._remove(line)
            text = f"{line} is down: {circuit.why_ended}"
            self._note(line, False, text)
            if line.role != EAVESDROP and not self._stopping and line in self._lines_of(line.peer):
                self._alerting.raise_soon(line.outage, text)

    def report_failed_dial(self, line: Line, why: str) -> None:
        text = f"{line} is down: {why}"
        if line not in self._since:
            self._note(line, False, text)
        self._alerting.raise_soon(line.outage, text)

    def report_absentees(self) -> None:
        """Raise the callers who had a circuit before this start, and have not come back."""
        for line in self.lines():
            known = self._work.peers.committed.get(line.peer)
            if line.role == SERVER and known and known.has_called and line not in self._since:
                self._alerting.raise_soon(line.outage, f"{line} is down: no call since our start")

    def forget_unconfigured(self) -> None:
        """Clear the outages of circuits that the settings no longer allow."""
        self._work.submit(self._clear_unconfigured)

    def refuse(self, role: str, address: str, why: str) -> None:
        unnoted = (self._strangers if why == STRANGER else self._refusals).admit()
        if unnoted is None or self._stopping:
            return
        port = "eavesdrop" if role == EAVESDROP else "MTN"
        text = f"Refused a call to the {port} port from {address}: {why}"
        text += f" ({unnoted} more refusals were not noted)" if unnoted else ""
        _log.warn("{text}", text=text)
        now = self._work.context.now()
        self._work.submit(lambda: self._work.note(text, SERVER_LOG, time=now, role=role))

    def begin_stopping(self) -> None:
        self._stopping = True

    def _lines_of(self, code: str) -> Iterator[Line]:
        if peer := self._work.context.config.peers.get(code):
            allowed = (peer.calls_from, peer.dial, peer.eavesdrops_from, peer.monitor)
            yield from (Line(code, r) for r, some in zip(_NAMES, allowed, strict=True) if some)

    def _clear_unconfigured(self) -> None:
        allowed = {line.outage for line in self.lines()}
        for key in self._work.alerts.of_cause("circuit-down"):
            if key not in allowed:
                self._alerting.clear(key)

    def _remove(self, line: Line) -> None:
        cancel(self._probations.pop(line, None))
        circuit = self._circuits.pop(line)
        if line.role == EAVESDROP:
            self._eavesdroppers.remove(circuit)

    def _note(self, line: Line, up: bool, text: str) -> None:
        now = self._since[line] = self._work.context.now()
        _log.info("{text}", text=text)
        fields = {"time": now, "peer": line.peer, "role": line.role}
        logs = LOG_OF_ROLE[line.role]
        self._work.submit(lambda: self._work.note(text, logs, up=up, **fields))

    def _restore(self, line: Line) -> None:
        self._alerting.clear(line.outage)
        if line.role == SERVER:
            self._work.change_peer(line.peer, has_called=True)

    def _report_torn(self, line: Line, fragment: bytes) -> None:
        text = f"{line} ended in the middle of a packet"
        whole = f"{text}: {visible(packet_text(fragment))}"
        self._work.note(whole, LOG_OF_ROLE[line.role], peer=line.peer, role=line.role)
        self._alerting.raise_alert(AlertKey("torn-packet", line.peer), text)

    def _echo(self, committed: Committed) -> None:
        if self._eavesdroppers:
            logged = (event for event in committed.events if event.echoed)
            if records := b"".join(event.record().echoed() for event in logged):
                peers = self._work.context.config.peers
                for circuit in list(self._eavesdroppers):
                    # One with rules gets carbon copies instead.
                    if not (circuit.peer in peers and peers[circuit.peer].copies):
                        circuit.send(records)
