"""Mutual TLS in front of a circuit, which exists only once the peer has proved its name."""

from collections.abc import Callable
from typing import Any

from cryptography.x509 import Certificate
from OpenSSL import SSL, crypto
from twisted.internet.interfaces import IHandshakeListener
from twisted.internet.protocol import Protocol, connectionDone
from twisted.protocols.tls import TLSMemoryBIOProtocol
from twisted.python.failure import Failure
from zope.interface import implementer

from mtnd.circuits.circuit import Circuit
from mtnd.circuits.framed import tune
from mtnd.circuits.tls import Demand, Proof, certificate_fault, handshake_fault, tls_layer
from mtnd.clocks import cancel

HANDSHAKE_SECONDS = 10.0


@implementer(IHandshakeListener)
class Handshake(Protocol):
    """`wire` is the protocol for the TCP connection.

    `settled` is called once: with None when the circuit starts, or else with why it did not.
    """

    VERDICT_SECONDS = 1.0

    transport: Any

    def __init__(
        self,
        circuit: Circuit,
        demand: Demand,
        settled: Callable[["Handshake", str | None], None],
        *,
        dialling: bool,
        patience: float = HANDSHAKE_SECONDS,
        awaits_acceptance: bool = False,
    ) -> None:
        self.circuit = circuit
        self._demand = demand
        self._settled = settled
        self._dialling = dialling
        self._patience = patience
        self._authority: Certificate | None = None
        self._fault: str | None = None
        self._awaits_acceptance = awaits_acceptance
        self._passed = self._unaccepted = False
        self.wire = _Wire(tls_layer(circuit.clock, dialling, self._connection), self)

    def connectionMade(self) -> None:
        tune(self.transport.transport)
        why = f"the handshake took more than {self._patience:.3g} s"
        self._deadline = self.circuit.clock.callLater(self._patience, self.abandon, why)

    def abandon(self, why: str) -> None:
        self._fault = self._fault or why
        # After loseConnection, what the peer has already sent would still be delivered.
        self.transport.abortConnection()

    def handshakeCompleted(self) -> None:
        if self._fault or self._authority is None:
            self.abandon("it showed no certificate")
            return
        cancel(self._deadline)
        # Under TLS 1.3 a client is done before the server has looked at its certificate. The
        # server's next record shows the verdict; one that accepts us may have none to send.
        version = self.transport.getHandle().get_protocol_version_name()
        if self._awaits_acceptance and version == "TLSv1.3":
            self._unaccepted, self.circuit.sent_unaccepted = True, []
            self._deadline = self.circuit.clock.callLater(self.VERDICT_SECONDS, self._start)
        else:
            self._start()

    def accepted(self) -> None:
        """A record that is no refusal has come since the handshake."""
        if self._unaccepted:
            self._unaccepted, self.circuit.sent_unaccepted = False, None
            self._start()

    def _start(self) -> None:
        if self._passed or self._fault:
            return
        assert self._authority is not None
        cancel(self._deadline)
        self._passed = True
        self.circuit.proof = Proof(self._demand.name, self._authority)
        self._settled(self, None)
        self.circuit.makeConnection(self.transport)

    def dataReceived(self, data: bytes) -> None:
        self.accepted()
        if self._passed:
            self.circuit.dataReceived(data)

    def closing(self) -> None:
        """TLS has ended, so nothing more can be sent, though TCP may take a while to follow."""
        if self._passed:
            self.circuit.hang_up("")

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        cancel(self._deadline)
        if not self._passed:
            self._settled(self, f"TLS failed: {self._fault or handshake_fault(reason.value)}")
            return
        if reason.check(SSL.Error):
            for report in self.circuit.sent_unaccepted or ():
                report()
            reason = Failure(ConnectionError(f"TLS failed: {handshake_fault(reason.value)}"))
        self.circuit.connectionLost(reason)

    def _connection(self) -> SSL.Connection:
        connection = SSL.Connection(self._demand.trust.context)
        connection.set_verify(SSL.VERIFY_PEER | SSL.VERIFY_FAIL_IF_NO_PEER_CERT, self._verify)
        if self._dialling:
            connection.set_tlsext_host_name(self._demand.name.encode())
        return connection

    def _verify(
        self, _: SSL.Connection, shown: crypto.X509, code: int, depth: int, ok: int
    ) -> bool:
        """OpenSSL asks about each certificate, from the authority's down to the peer's own."""
        if fault := certificate_fault(shown, code, depth, ok, self._demand.name):
            self._fault = fault
            return False
        self._authority = self._authority or shown.to_cryptography()
        return True


class _Wire(TLSMemoryBIOProtocol):
    transport: Any
    wrappedProtocol: Any

    def dataReceived(self, data: bytes) -> None:
        after_handshake = self._handshakeDone
        super().dataReceived(data)  # type: ignore[no-untyped-call]
        if self.wrappedProtocol and self.transport.disconnecting:
            self.wrappedProtocol.closing()
        elif self.wrappedProtocol and after_handshake:
            self.wrappedProtocol.accepted()
