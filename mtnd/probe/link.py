"""One circuit to the server. No call on it waits without a limit."""

import select
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from mtnd.config.addresses import HostPort
from mtnd.framing import Framer, Oversized
from mtnd.mtn.packets import EOT
from mtnd.probe.notation import MAX_FILL

if TYPE_CHECKING:
    from mtnd.circuits.tls import Demand
    from mtnd.probe.tls import TlsSocket


class LinkError(Exception):
    """The circuit could not be opened or written to."""


class Link:
    """Text on it has one character for each byte."""

    # Section 2 allows no quicker redial.
    REDIAL_SECONDS = 10
    SOCKET_SECONDS = 10
    # Room for a Type 99 that quotes the longest message that a script can send.
    MAX_PACKET = 2 * MAX_FILL

    def __init__(
        self,
        address: HostPort,
        source: str | None,
        longest_wait: float,
        tls: "Demand | None" = None,
    ) -> None:
        self.fault: str | None = None
        self._tls = tls
        self._address = address
        self._source = (source, 0) if source else None
        self._longest_wait = longest_wait
        self._socket: socket.socket | TlsSocket | None = None
        self._early = b""
        self._framer = Framer(EOT, self.MAX_PACKET)
        self._next_dial = 0.0

    @property
    def up(self) -> bool:
        return self._socket is not None

    @property
    def unfinished(self) -> str:
        return self._framer.unfinished.decode("latin-1")

    @property
    def has_unread(self) -> bool:
        """What came with the handshake, which `select` cannot see."""
        return bool(self._early)

    def fileno(self) -> int:
        return self._socket.fileno() if self._socket else -1

    def open(self) -> None:
        if self.up:
            return
        time.sleep(max(self._next_dial - time.monotonic(), 0))
        self._next_dial = time.monotonic() + min(self.REDIAL_SECONDS, self._longest_wait)
        self._framer = Framer(EOT, self.MAX_PACKET)
        self.fault = None
        try:
            self._socket = line = socket.create_connection(
                self._address, self.SOCKET_SECONDS, self._source
            )
            # Or the pieces of a split packet might leave together.
            line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls:
                from mtnd.probe.tls import TlsSocket

                self._socket = secure = TlsSocket(line, self._tls)
                self._early = secure.shake_hands(min(self.SOCKET_SECONDS, self._longest_wait))
        except (OSError, UnicodeError) as error:
            self.drop()
            origin = f" from {self._source[0]}" if self._source else ""
            raise LinkError(f"cannot call {self._address}{origin}: {_why(error)}") from None

    def send(self, text: str) -> None:
        if self._socket is None:
            raise LinkError("the server closed the circuit")
        try:
            self._socket.sendall(text.encode("ascii"))
        except OSError as error:
            self.drop()
            raise LinkError(f"cannot send: {_why(error)}") from None

    def read(self) -> list[str]:
        """The packets that one read completes. An over-long one is cut, and has no EOT."""
        data, self._early = self._early, b""
        try:
            if self._socket and not data:
                data = self._socket.recv(4096)
        except BlockingIOError:
            return []
        except OSError as error:
            self.fault = _why(error)
        if not data:
            self.drop()
        return [
            (frame.head if isinstance(frame, Oversized) else frame + EOT).decode("latin-1")
            for frame in self._framer.feed(data)
        ]

    def hang_up(self) -> None:
        """Let the server close first, since a reset could cost it our last packets."""
        if self._socket:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_WR)
        deadline = time.monotonic() + min(1, self._longest_wait)
        while self.up and (left := deadline - time.monotonic()) > 0:
            if select.select([self], [], [], left)[0]:
                self.read()
        self.drop()

    def drop(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket, self._early = None, b""


def arrivals(links: Sequence[Link], seconds: float) -> Iterator[tuple[Link, str]]:
    """Wait for one of the links to have something, and read once from each that has."""
    up = [link for link in links if link.up]
    unread = [link for link in up if link.has_unread]
    for link in unread or select.select(up, [], [], max(seconds, 0))[0]:
        for packet in link.read():
            yield link, packet


def _why(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)
