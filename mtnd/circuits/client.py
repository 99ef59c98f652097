"""The MTN client: it calls a provider, and checks that a quiet one is still there."""

from typing import Any

from twisted.internet.interfaces import IDelayedCall
from twisted.internet.protocol import connectionDone
from twisted.internet.task import LoopingCall
from twisted.python.failure import Failure

from mtnd.circuits.circuit import Circuit
from mtnd.circuits.dialling import DiallingFactory
from mtnd.clocks import cancel, every
from mtnd.dispatch.events import CLIENT
from mtnd.framing import Oversized


class MtnClientProtocol(Circuit):
    role = CLIENT
    factory: Any

    _keepalive: LoopingCall | None = None
    _deadline: IDelayedCall | None = None

    def connectionMade(self) -> None:
        self._last_traffic = self.clock.seconds()
        self._keepalive = every(self.clock, min(self.factory.timers.idle / 10, 1), self._check)
        super().connectionMade()

    def send(self, data: bytes) -> None:
        self._last_traffic = self.clock.seconds()
        super().send(data)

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
        timers = self.factory.timers
        if self._deadline is None and self.clock.seconds() - self._last_traffic >= timers.idle:
            why = f"a Type 90 got no answer in {timers.reply:g} s"
            self._deadline = self.clock.callLater(timers.reply, self.drop, why)
            self.owner.circuit_idle(self)


class MtnClientFactory(DiallingFactory):
    circuit = MtnClientProtocol
