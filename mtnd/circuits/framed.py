"""A connection that carries EOT-delimited frames, fairly and within bounds."""

import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from twisted.internet.interfaces import IDelayedCall, IHalfCloseableProtocol, IReactorTime
from twisted.internet.protocol import Protocol, connectionDone
from twisted.logger import Logger
from twisted.python.failure import Failure
from zope.interface import implementer

from mtnd.circuits.delivery import bytes_unread, tcp_under
from mtnd.circuits.outlet import Outlet
from mtnd.clocks import after_polls, cancel
from mtnd.framing import Framer, Oversized
from mtnd.mtn.packets import BETWEEN_PACKETS, EOT, MAX_FRAME

_log = Logger()

# Twisted writes 128 KiB a turn, so after a larger commit even a quick reader would seem stalled.
_SEND_LIMIT = 8 << 20
# TCP keepalive finds a dead host after about two minutes of silence.
_KEEPALIVE = {
    "TCP_KEEPIDLE": 60,
    "TCP_KEEPINTVL": 15,
    "TCP_KEEPCNT": 4,
    "TCP_USER_TIMEOUT": 120_000,
}


@implementer(IHalfCloseableProtocol)
class FramedProtocol(Protocol):
    """Subclasses fill in `frame_received` and `ended`.

    Every frame that arrived is delivered, even after the connection is lost, and `ended` comes
    after the last of them.
    """

    FRAME_LIMIT = MAX_FRAME
    # A flood is paused after this many frames until they are answered, so others keep their turn.
    FRAMES_PER_TURN = 32
    # How long a peer that has stopped writing gets to read what it is owed.
    LINGER_SECONDS = 2.0
    # What a busy peer had already sent may be this far behind, and gets this long in all.
    SILENCE_SECONDS, DRAIN_SECONDS = 0.2, 10.0

    transport: Any

    def __init__(self, clock: IReactorTime) -> None:
        self.clock = clock
        self.writable = False
        self.why_ended = ""
        self.framer = Framer(EOT, self.FRAME_LIMIT, BETWEEN_PACKETS)
        self._backlog: deque[bytes | Oversized] = deque()
        self._allowance = self.FRAMES_PER_TURN
        self._waiting = False
        self._farewell: IDelayedCall | None = None
        self._paused = False
        self._read_all = False
        self._lost = False
        # No frame that is yet to be handled came before this, by the steady clock.
        self.unread_since = 0.0
        # The same for what the socket holds, and for a frame that is half read.
        self._socket_since = self._begun_since = 0.0
        self._behind = False  # the socket has not been empty since then
        self._read = 0
        # While behind: what follows so many bytes came after this time.
        self._mark: tuple[int, float] | None = None

    def frame_received(self, frame: bytes | Oversized) -> None:
        raise NotImplementedError

    def ended(self) -> None:
        raise NotImplementedError

    def after_answers(self, resume: Callable[[], None]) -> None:
        """Call `resume` in a later turn, once the frames so far have had their answers."""
        self.clock.callLater(0, resume)

    @property
    def has_backlog(self) -> bool:
        return bool(self._backlog)

    def earliest_arrival(self) -> float:
        """The earliest that input which is read now can have come to an empty socket."""
        return self.clock.seconds()

    def connectionMade(self) -> None:
        tune(self.transport)
        self.outlet = Outlet(self.transport, lambda: self.drop("it stopped reading"))
        self.writable = True

    def send(self, data: bytes) -> None:
        if self.writable:
            # So a peer that waits for each answer is never paused.
            self._allowance = min(self._allowance + 1, self.FRAMES_PER_TURN)
            self.outlet.write(data)

    def drop(self, why: str) -> None:
        """Hang up at once, without waiting for a peer that may never read."""
        self.why_ended = self.why_ended or why
        self.writable = False
        if not self._lost:
            self.transport.abortConnection()

    def hang_up(self, why: str) -> None:
        """Hang up once what was sent has left."""
        self.why_ended = self.why_ended or why
        if self.writable:
            self.writable = False
            self.transport.unregisterProducer()
            self.transport.loseConnection()
            cancel(self._farewell)
            self._farewell = self.clock.callLater(self.LINGER_SECONDS, self.drop, why)

    def drain(self, why: str) -> None:
        """Send no more, and hang up once what has already come is read."""
        self.why_ended = self.why_ended or why
        self.writable = False
        self._drop_if_silent(self.clock.seconds() + self.DRAIN_SECONDS, self._read, first=True)

    def hold(self) -> Callable[[], None]:
        """Before any input: handle none until the function that this gives is called."""
        self._waiting = True
        return self._resume

    def dataReceived(self, data: bytes) -> None:
        if self._mark and self._read >= self._mark[0]:
            self._socket_since, self._mark = self._mark[1], None
        if not self._behind:
            self._socket_since = self.earliest_arrival()
        self._behind |= self._waiting or self.clock.seconds() - self._socket_since > 1
        self._read += len(data)
        begun = self.framer.unfinished
        frames = self.framer.feed(data)
        if not self._backlog:
            self.unread_since = self._begun_since if begun else self._socket_since
        if frames or not begun:
            self._begun_since = self._socket_since
        self._backlog.extend(frames)
        if self._waiting:
            self._pause(True)
        else:
            self._take_turn()

    def readConnectionLost(self) -> None:
        self._read_all = True
        if not self._waiting:
            self._take_turn()

    def writeConnectionLost(self) -> None:
        self.drop("it was closed")

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self.why_ended = self.why_ended or reason.getErrorMessage().rstrip(".")
        self.writable = False
        self._lost = True
        cancel(self._farewell)
        if not self._waiting:
            self._take_turn()

    def _take_turn(self) -> None:
        while self._backlog and self._allowance:
            self._allowance = left = self._allowance - 1
            try:
                self.frame_received(self._backlog.popleft())
            except Exception:
                _log.failure("A frame could not be handled")
            # An answer given at once earns nothing back, or a flood of those would never pause.
            self._allowance = min(self._allowance, left)
        self._pause(bool(self._backlog))
        if self._backlog:
            self._waiting = self._behind = True
            self.after_answers(self._resume)
        elif self._lost:
            self.ended()
        elif self._read_all:
            self.after_answers(lambda: self.hang_up("the other end closed it"))
        elif self._behind:
            after_polls(self.clock, 2, partial(self._catch_up, self._read))

    def _catch_up(self, read: int) -> None:
        if read == self._read:
            self._behind, self._mark = False, None

    def _drop_if_silent(self, deadline: float, read: int, first: bool = False) -> None:
        busy = read != self._read or self._waiting
        again = partial(self._drop_if_silent, deadline, self._read)
        if self._lost:
            return
        if first and not (busy or self._behind):
            after_polls(self.clock, 2, again)
        elif (busy or first) and self.clock.seconds() < deadline:
            cancel(self._farewell)
            self._farewell = self.clock.callLater(self.SILENCE_SECONDS, again)
        else:
            self.drop(self.why_ended)

    def _resume(self) -> None:
        self._waiting, self._allowance = False, self.FRAMES_PER_TURN
        if self._mark is None and self._behind:
            self._mark = self._read + bytes_unread(tcp_under(self.transport)), self.clock.seconds()
        self._take_turn()

    def _pause(self, paused: bool) -> None:
        if paused != self._paused and not self._lost:
            self._paused = paused
            (self.transport.pauseProducing if paused else self.transport.resumeProducing)()


def tune(transport: Any) -> None:
    """Send at once, and notice a dead host."""
    transport = tcp_under(transport)
    transport.SEND_LIMIT = _SEND_LIMIT
    # Not every transport is TCP, and not every Unix has these options.
    with suppress(AttributeError, OSError):
        transport.setTcpNoDelay(True)
        transport.setTcpKeepAlive(True)
        for name, value in _KEEPALIVE.items():
            if hasattr(socket, name):
                transport.getHandle().setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
