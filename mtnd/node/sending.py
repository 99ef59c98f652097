"""Putting a packet on a circuit, and in the journal first."""

from mtnd.dispatch.events import LOG_OF_ROLE, OUT, Event
from mtnd.formatting import Json
from mtnd.mtn import Message
from mtnd.mtn.records import SENT, UNDELIVERABLE
from mtnd.node.circuit_registry import CircuitRegistry
from mtnd.node.unit_of_work import UnitOfWork


class Sender:
    def __init__(self, work: UnitOfWork, circuits: CircuitRegistry) -> None:
        self._work = work
        self._circuits = circuits

    def transmit(
        self,
        peer: str,
        role: str,
        packet: bytes,
        decoded: Message | None = None,
        detail: Json | None = None,
    ) -> Event:
        """In a step: the packet leaves after the commit, or with the circuit down, never."""
        work = self._work
        circuit = None if work.failure else self._circuits.circuit(peer, role)
        if circuit:
            work.after_commit(circuit.send, packet)
        return work.record(
            "message",
            logs=LOG_OF_ROLE[role],
            role=role,
            flag=SENT if circuit else UNDELIVERABLE,
            direction=OUT,
            peer=peer,
            packet=packet,
            detail=detail,
            decoded=decoded,
        )
