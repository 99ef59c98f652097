"""A connection to a known agency, and the seam through which it reaches the node."""

import math
from collections.abc import Callable
from functools import partial

from twisted.internet.interfaces import IReactorTime
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from zope.interface import Interface

from mtnd.circuits.delivery import Deliveries, write_directly
from mtnd.circuits.framed import FramedProtocol
from mtnd.circuits.tls import Proof
from mtnd.framing import Oversized


class ICircuitOwner(Interface):
    def circuit_up(circuit: "Circuit") -> None:
        """The owner may drop the circuit at once."""

    def frame_received(circuit: "Circuit", frame: bytes | Oversized) -> None:
        """A frame has no EOT."""

    def after_answers(resume: Callable[[], None]) -> None:
        """Call `resume` in a later turn, once the frames so far have had their answers."""

    def earliest_arrival() -> float:
        """By the steady clock, the earliest that input which is read now can have come."""

    def circuit_idle(circuit: "Circuit") -> None:
        """It is time to send a Type 90."""

    def circuit_down(circuit: "Circuit") -> None:
        """Follows `circuit_up`, after the last frame."""

    def dial_failed(peer: str, role: str, why: str) -> None:
        """A call of ours did not become a circuit."""

    def caller_refused(role: str, address: str, why: str) -> None:
        """A call to us did not become a circuit."""


class Circuit(FramedProtocol):
    # A server that does not know us answers and then hangs up, within about this long.
    PROBATION_SECONDS = 2.0

    role: str
    # None on a circuit in the clear.
    proof: Proof | None = None
    # The last call was answered and then dropped at once, so this one may be too.
    doubtful = False

    def __init__(self, clock: IReactorTime, owner: ICircuitOwner, peer: str, address: str) -> None:
        super().__init__(clock)
        self.owner = owner
        self.peer = peer
        self.address = address
        # Called after the last frame.
        self.on_end: list[Callable[[], object]] = []
        # While the server may yet refuse our certificate: whom to tell of each packet if it does.
        self.sent_unaccepted: list[Callable[[], object]] | None = None

    def connectionMade(self) -> None:
        super().connectionMade()
        stuck = partial(self.drop, "a packet could not be delivered in time")
        self.deliveries = Deliveries(self.clock, self.transport, stuck)
        self.owner.circuit_up(self)

    def send(
        self, data: bytes, deadline: float = math.inf, on_loss: Callable[[], object] | None = None
    ) -> None:
        """No byte of it leaves after the deadline. `on_loss` hears if it seems not to arrive."""
        if self.writable and self.clock.seconds() < deadline:
            super().send(data if deadline == math.inf else write_directly(self.transport, data))
            self.deliveries.add(len(data), deadline, on_loss)
            if on_loss and self.sent_unaccepted is not None:
                self.sent_unaccepted.append(on_loss)
        # The process may have been stopped at any point in that.
        if on_loss and self.clock.seconds() >= deadline:
            on_loss()

    def check_alive(self) -> None:
        """A request that we sent has had no answer in time."""

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.deliveries.end()
        super().connectionLost(reason)

    def earliest_arrival(self) -> float:
        return self.owner.earliest_arrival()

    def frame_received(self, frame: bytes | Oversized) -> None:
        self.owner.frame_received(self, frame)

    def after_answers(self, resume: Callable[[], None]) -> None:
        self.owner.after_answers(resume)

    def ended(self) -> None:
        self.owner.circuit_down(self)
        for listener in self.on_end:
            listener()
