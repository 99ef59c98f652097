"""HAProxy's PROXY protocol, versions 1 and 2, by which a proxy says who is really calling.

Twisted's own wrapper builds the protocol before the header has come, and takes one from anybody.
"""

import ipaddress
import re
from collections.abc import Callable
from typing import Any

from twisted.internet.interfaces import IReactorTime
from twisted.internet.protocol import Protocol, connectionDone
from twisted.python.failure import Failure

from mtnd.clocks import cancel

_V1, _V2 = b"PROXY ", b"\r\n\r\n\x00\r\nQUIT\n"
_LONGEST_V1 = 107
_V1_LINE = re.compile(rb"PROXY (?:UNKNOWN.*|TCP[46] ([0-9A-Fa-f:.]+) \S+ [0-9]+ [0-9]+)")
_V2_FIXED = 16
_V2_LOCAL, _V2_PROXY = 0x20, 0x21
_V2_ADDRESS_SIZES = {0x11: 4, 0x21: 16}


def read_header(data: bytes) -> tuple[str | None, bytes] | None:
    """The caller's address and what follows, or None if more must come. Raises ValueError.

    The proxy's own call, such as a health check, has no address.
    """
    if _V2.startswith(data[: len(_V2)]):
        end = _V2_FIXED + int.from_bytes(data[14:_V2_FIXED], "big")
        if len(data) < end:
            return None
        if data[12] == _V2_LOCAL:
            return None, data[end:]
        size = _V2_ADDRESS_SIZES.get(data[13])
        if data[12] != _V2_PROXY or size is None or end < _V2_FIXED + 2 * size + 4:
            raise ValueError("its PROXY header is not that of a TCP call")
        return str(ipaddress.ip_address(data[_V2_FIXED : _V2_FIXED + size])), data[end:]
    if not _V1.startswith(data[: len(_V1)]):
        raise ValueError("it is a listed proxy, and sent no PROXY header")
    line, ended, rest = data.partition(b"\r\n")
    if not ended and len(line) < _LONGEST_V1:
        return None
    if len(line) >= _LONGEST_V1 or not (fields := _V1_LINE.fullmatch(line)):
        raise ValueError("its PROXY header cannot be read")
    return (str(ipaddress.ip_address(fields[1].decode())) if fields[1] else None), rest


class ProxiedCall(Protocol):
    """Reads the header, and hands the connection over to what `answer` gives for the caller."""

    HEADER_SECONDS = 10.0

    transport: Any

    def __init__(
        self,
        clock: IReactorTime,
        answer: Callable[[str], Protocol | None],
        refused: Callable[[str], None],
    ) -> None:
        self._clock = clock
        self._answer = answer
        self._refused = refused
        self._data = b""
        self.waiting = True

    def connectionMade(self) -> None:
        why = f"it is a listed proxy, and sent no PROXY header in {self.HEADER_SECONDS:g} s"
        self._deadline = self._clock.callLater(self.HEADER_SECONDS, self.abandon, why)

    def dataReceived(self, data: bytes) -> None:
        self._data += data
        try:
            header = read_header(self._data) if self.waiting else None
        except ValueError as error:
            self.abandon(str(error))
            return
        if header is None:
            return
        self._stop_waiting()
        address, rest = header
        if (protocol := self._answer(address) if address else None) is None:
            self.transport.loseConnection()
            return
        self.transport.protocol = protocol
        # Whoever was given this protocol keeps only a weak reference, to drop the call by.
        self.transport.proxied_by = self
        protocol.makeConnection(self.transport)
        if rest:
            protocol.dataReceived(rest)

    def abandon(self, why: str) -> None:
        self._stop_waiting()
        self._refused(why)
        self.transport.abortConnection()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._stop_waiting()

    def _stop_waiting(self) -> None:
        self.waiting = False
        cancel(self._deadline)
