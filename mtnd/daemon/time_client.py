"""Asking one time server, by RFC 868 over TCP."""

from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.endpoints import HostnameEndpoint
from twisted.internet.protocol import Factory, Protocol, connectionDone
from twisted.python.failure import Failure

from mtnd.config.addresses import HostPort
from mtnd.mtn.times import from_mtn_time


class TimeProtocol(Protocol):
    """`answer` gives the server's Unix time, or fails with ValueError."""

    LENGTH = 4

    transport: Any

    def __init__(self) -> None:
        self.answer: Deferred[int] = Deferred(lambda answer: self.transport.abortConnection())
        self._data = b""

    def dataReceived(self, data: bytes) -> None:
        self._data += data[: self.LENGTH + 1]
        if len(self._data) < self.LENGTH or self.answer.called:
            return
        if len(self._data) > self.LENGTH:
            self.answer.errback(ValueError("it sent more than a time"))
        else:
            self.answer.callback(from_mtn_time(int.from_bytes(self._data, "big")))
        self.transport.loseConnection()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        if not self.answer.called:
            self.answer.errback(ValueError("it closed without giving a time"))


def ask_time(reactor: Any, server: HostPort, timeout: float) -> "Deferred[int]":
    """The timeout covers the name's lookup, the call and the answer."""
    factory = Factory.forProtocol(TimeProtocol)
    factory.noisy = False
    call: Any = HostnameEndpoint(reactor, server.host, server.port).connect(factory)

    def too_late(result: object, timeout: float) -> None:
        raise TimeoutError(f"no answer in {timeout:g} s")

    call.addCallback(lambda protocol: protocol.answer)
    answer: Deferred[int] = call.addTimeout(timeout, reactor, too_late)
    return answer
