"""The MTN and eavesdrop clients: each keeps a circuit of our own open to one agency."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from twisted.internet.interfaces import IConnector, IDelayedCall
from twisted.internet.protocol import Protocol, connectionDone
from twisted.internet.task import LoopingCall
from twisted.python.failure import Failure

from mtnd.circuits import delivery
from mtnd.circuits.circuit import Circuit, ICircuitOwner
from mtnd.circuits.handshake import HANDSHAKE_SECONDS, Handshake
from mtnd.circuits.redial import RedialFactory
from mtnd.circuits.tls import Demand, meets
from mtnd.clocks import cancel, every
from mtnd.config.addresses import HostPort
from mtnd.config.settings import Timers
from mtnd.dispatch.events import CLIENT, MONITOR
from mtnd.framing import Oversized
from mtnd.mtn.records import MAX_ECHO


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
        demand: Demand | None = None,
    ) -> None:
        super().__init__(reactor, addresses, timers.redial_min, timers.redial_max, source)
        self.owner = owner
        self.peer = peer
        self.timers = timers
        self.demand = demand
        self._dialled_from = source
        self._handshake: Handshake | None = None
        self._answered_at = 0.0
        self._turned_away = False

    def revise(
        self,
        addresses: Sequence[HostPort],
        timers: Timers,
        source: str | None,
        demand: Demand | None,
    ) -> None:
        """Take up new settings. Whether a circuit that is up may stay is for `allows` to say."""
        self.timers = timers
        self.demand = demand
        self._abandon_handshake()
        self.redirect(addresses, timers.redial_min, timers.redial_max, source)

    def allows(self, circuit: Circuit) -> bool:
        same_way = self.address in self.addresses and self.source == self._dialled_from
        return same_way and meets(circuit.proof, self.demand)

    def stopTrying(self) -> None:
        super().stopTrying()
        self._abandon_handshake()

    def buildProtocol(self, addr: Any) -> Protocol:
        self._dialled_from = self.source
        self._answered_at = self.clock.seconds()
        circuit = self.circuit(self.clock, self.owner, self.peer, str(self.address))
        circuit.factory = self
        circuit.doubtful = self._turned_away
        if self.demand is None:
            return circuit
        patience = min(HANDSHAKE_SECONDS, self.time_left())
        self._handshake = Handshake(
            circuit,
            self.demand,
            self._settled,
            dialling=True,
            patience=patience,
            awaits_acceptance=True,
        )
        return self._handshake.wire

    def clientConnectionFailed(self, connector: IConnector, reason: Failure) -> None:
        if not self.gave_up:
            self._report(reason.getErrorMessage().rstrip("."))
        super().clientConnectionFailed(connector, reason)

    def clientConnectionLost(self, connector: IConnector, unused_reason: Failure) -> None:
        self._turned_away = self.clock.seconds() - self._answered_at < Circuit.PROBATION_SECONDS
        super().clientConnectionLost(connector, unused_reason)

    def _settled(self, handshake: Handshake, fault: str | None) -> None:
        if handshake is self._handshake:
            self._handshake = None
            if fault:
                self._report(fault)

    def _abandon_handshake(self) -> None:
        if handshake := self._handshake:
            self._handshake = None
            handshake.abandon("our settings changed during the handshake")

    def _report(self, why: str) -> None:
        self.owner.dial_failed(self.peer, self.circuit.role, f"{self.address}: {why}")


class MtnClientProtocol(Circuit):
    """It calls a provider, and checks that a quiet one is still there."""

    role = CLIENT
    factory: Any

    _keepalive: LoopingCall | None = None
    _deadline: IDelayedCall | None = None

    def connectionMade(self) -> None:
        self._last_traffic = self.clock.seconds()
        self._keepalive = every(self.clock, min(self.factory.timers.idle / 10, 1), self._check)
        super().connectionMade()

    def send(
        self, data: bytes, deadline: float = math.inf, on_loss: Callable[[], object] | None = None
    ) -> None:
        self._last_traffic = now = self.clock.seconds()
        if deadline < math.inf:
            self.deliveries.give_up_after(max(deadline - now, 0.001))
        super().send(data, deadline, on_loss)

    def check_alive(self) -> None:
        if delivery.CAN_TELL:
            self._probe()
        else:
            self.drop("a request got no answer, and may still have been on its way")

    def frame_received(self, frame: bytes | Oversized) -> None:
        self._last_traffic = self.clock.seconds()
        cancel(self._deadline)
        self._deadline = None
        super().frame_received(frame)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        cancel(self._keepalive)
        cancel(self._deadline)
        super().connectionLost(reason)

    def _check(self) -> None:
        if self.clock.seconds() - self._last_traffic >= self.factory.timers.idle:
            self._probe()

    def _probe(self) -> None:
        timers = self.factory.timers
        if self._deadline is None:
            why = f"a Type 90 got no answer in {timers.reply:g} s"
            self._deadline = self.clock.callLater(timers.reply, self.drop, why)
            self.owner.circuit_idle(self)


class MtnClientFactory(DiallingFactory):
    circuit = MtnClientProtocol


class MonitorProtocol(Circuit):
    """The eavesdrop client: it only listens."""

    role = MONITOR
    FRAME_LIMIT = MAX_ECHO


class MonitorFactory(DiallingFactory):
    circuit = MonitorProtocol
