"""Keeping a circuit of our own open to one agency."""

from collections.abc import Sequence
from typing import Any

from twisted.internet.interfaces import IConnector
from twisted.python.failure import Failure

from mtnd.circuits.circuit import Circuit, ICircuitOwner
from mtnd.circuits.redial import RedialFactory
from mtnd.config.addresses import HostPort
from mtnd.config.settings import Timers


class DiallingFactory(RedialFactory):
    circuit: type[Circuit]

    def __init__(
        self,
        reactor: Any,
        owner: ICircuitOwner,
        peer: str,
        addresses: Sequence[HostPort],
        timers: Timers,
        source: str | None = None,
    ) -> None:
        super().__init__(reactor, addresses, timers.redial_min, timers.redial_max, source)
        self.owner = owner
        self.peer = peer
        self.timers = timers

    def buildProtocol(self, addr: Any) -> Circuit:
        circuit = self.circuit(self.clock, self.owner, self.peer, str(self.address))
        circuit.factory = self
        return circuit

    def clientConnectionFailed(self, connector: IConnector, reason: Failure) -> None:
        if self.continueTrying:
            why = f"{self.address}: {reason.getErrorMessage().rstrip('.')}"
            self.owner.dial_failed(self.peer, self.circuit.role, why)
        super().clientConnectionFailed(connector, reason)
