"""A connection to a known agency, and the seam through which it reaches the node."""

from collections.abc import Callable

from twisted.internet.interfaces import IReactorTime
from zope.interface import Interface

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

    def connectionMade(self) -> None:
        super().connectionMade()
        self.owner.circuit_up(self)

    def frame_received(self, frame: bytes | Oversized) -> None:
        self.owner.frame_received(self, frame)

    def after_answers(self, resume: Callable[[], None]) -> None:
        self.owner.after_answers(resume)

    def ended(self) -> None:
        self.owner.circuit_down(self)
