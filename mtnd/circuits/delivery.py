"""Whether what was written to a socket has reached the other host, in time."""

import fcntl
import math
import socket
import struct
import sys
import termios
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from twisted.internet.interfaces import IDelayedCall, IReactorTime
from twisted.internet.tcp import Connection
from twisted.protocols.policies import ProtocolWrapper

from mtnd.clocks import cancel

# Only Linux says how much of what was sent the other host has not confirmed.
CAN_TELL = sys.platform == "linux"


class _Packet(NamedTuple):
    end: int  # how many bytes had been written after it
    written_at: float
    deadline: float
    on_loss: Callable[[], object] | None


class Deliveries:
    """TCP keeps sending for minutes, so without this a packet could arrive when it is stale."""

    CHECK_SECONDS = 0.25

    def __init__(self, clock: IReactorTime, transport: Any, abort: Callable[[], None]) -> None:
        self._clock = clock
        self._transport = tcp_under(transport)
        self._abort = abort
        self._written = 0
        self._unconfirmed: deque[_Packet] = deque()
        self._checked_at = -math.inf
        self._timer: IDelayedCall | None = None

    def add(self, size: int, deadline: float, on_loss: Callable[[], object] | None) -> None:
        """Follows each write."""
        self._written += size
        if deadline < math.inf and _buffered(self._transport):
            # Now, and not in the reactor's next turn, which may come after a stall.
            self._transport.doWrite()
        if CAN_TELL and (on_loss or deadline < math.inf):
            now = self._clock.seconds()
            self._unconfirmed.append(_Packet(self._written, now, deadline, on_loss))
            if self._timer is None:
                self._check_by(deadline, now)

    def give_up_after(self, seconds: float) -> None:
        """Have the kernel do the same, since this process may be stopped or gone by then."""
        with suppress(AttributeError, OSError):
            option = socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, min(int(seconds * 1000), 120_000)
            self._transport.getHandle().setsockopt(*option)

    def end(self) -> None:
        """Report each packet that a check had found to be stuck."""
        cancel(self._timer)
        for packet in self._unconfirmed:
            stuck = self._checked_at >= min(packet.written_at + self.CHECK_SECONDS, packet.deadline)
            if stuck and packet.on_loss:
                packet.on_loss()
        self._unconfirmed.clear()

    def _check_by(self, deadline: float, now: float) -> None:
        delay = max(min(self.CHECK_SECONDS, deadline - now), 0)
        self._timer = self._clock.callLater(delay, self._check)

    def _check(self) -> None:
        self._timer, self._checked_at = None, self._clock.seconds()
        # TLS holds more bytes than it was given, which errs on the safe side.
        confirmed = self._written - bytes_held(self._transport)
        while self._unconfirmed and self._unconfirmed[0].end <= confirmed:
            self._unconfirmed.popleft()
        deadline = min((packet.deadline for packet in self._unconfirmed), default=math.inf)
        if deadline <= self._checked_at:
            self._abort()
        elif self._unconfirmed:
            self._check_by(deadline, self._checked_at)


def write_directly(transport: Any, data: bytes) -> bytes:
    """Give what is left. `write` would also cost two system calls to watch the socket."""
    plain = isinstance(transport, Connection) and transport.connected and not transport.TLS
    if plain and not (transport.disconnecting or transport._aborting or _buffered(transport)):
        taken = transport.writeSomeData(data)
        # An error is left for `write` to meet.
        return data[taken:] if isinstance(taken, int) else data
    return data


def bytes_held(tcp: Any) -> int:
    """What Twisted has not written yet, and what the kernel may yet send again."""
    return _queued(tcp, termios.TIOCOUTQ) + _buffered(tcp)


def _buffered(tcp: Any) -> int:
    return len(tcp.dataBuffer) - tcp.offset + tcp._tempDataLen if hasattr(tcp, "offset") else 0


def bytes_unread(tcp: Any) -> int:
    return _queued(tcp, termios.FIONREAD)


def _queued(tcp: Any, question: int) -> int:
    try:
        return int(struct.unpack("i", fcntl.ioctl(tcp.getHandle(), question, bytes(4)))[0])
    except (AttributeError, OSError, ValueError):
        return 0


def tcp_under(transport: Any) -> Any:
    while isinstance(transport, ProtocolWrapper):
        transport = transport.transport
    return transport
