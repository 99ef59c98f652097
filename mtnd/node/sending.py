"""Putting a packet on a circuit, and in the journal first."""

from mtnd.dispatch.events import LOG_OF_ROLE, OUT, Event
from mtnd.forms import Json
from mtnd.mtn import Message
from mtnd.mtn.records import SENT, UNDELIVERABLE
from mtnd.node.ledger import Ledger
from mtnd.node.switchboard import Switchboard


class Sender:
    def __init__(self, ledger: Ledger, switchboard: Switchboard) -> None:
        self._ledger = ledger
        self._switchboard = switchboard

    def transmit(
        self,
        peer: str,
        role: str,
        packet: bytes,
        decoded: Message | None = None,
        detail: Json | None = None,
    ) -> Event:
        """In a step: the packet leaves after the commit, or with the circuit down, never."""
        ledger = self._ledger
        circuit = None if ledger.failure else self._switchboard.circuit(peer, role)
        if circuit:
            ledger.after_commit(circuit.send, packet)
        return ledger.record(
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
