"""One connection to one EISEC server."""

from collections.abc import Callable
from typing import Any

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall, IReactorTime
from twisted.internet.protocol import Protocol, connectionDone
from twisted.internet.task import LoopingCall
from twisted.logger import Logger
from twisted.python.failure import Failure

from mtnd.clocks import cancel, every
from mtnd.eisec import pdu
from mtnd.eisec.pipeline import NOT_LOGGED_ON, Pipeline

_log = Logger()

_CLOSED = "the server closed the connection"
_REQUEST_OF = {
    **dict.fromkeys(("LA", "LG", "LJ"), "LR"),
    **dict.fromkeys(("PA", "PJ"), "PC"),
    **dict.fromkeys(("TA", "TJ"), "TS"),
    "PO": "PO",
}


class Link(Protocol):
    """It logs on only when it is told to. `on_change` hears when it is ready, on, and lost."""

    # Nothing is sent sooner, so that a server which hangs up at once costs no logon.
    SETTLE_SECONDS = 0.2
    # A server that closes later than this after a probe may never have read it.
    PROBE_CLOSE_SECONDS = 1
    LOGOFF_SECONDS = 2
    CHANGE_SECONDS = 10
    # The bounds of the wait for the answer to a poll, and of the quiet before one.
    POLL_ANSWER_SECONDS = (2, 10)
    MAX_POLL_INTERVAL = 60
    # BT's own timeout is then in force, and the specification does not give it.
    POLL_INTERVAL_AFTER_TJ = 5
    # How long other servers are asked first, once this one has kept a query waiting.
    SLOW_SECONDS = 60
    MAX_OVERDUE = 50
    MAX_COMPLAINTS = 20

    transport: Any

    def __init__(
        self, clock: IReactorTime, server: str, timeout: int, on_change: Callable[["Link"], None]
    ) -> None:
        self.server = server
        self.pipeline = Pipeline(clock, self._send)
        self.connected_at = clock.seconds()
        self.logged_on_at: float | None = None
        # Why it has ended, or is about to.
        self.ending: str | None = None
        self._clock = clock
        self._timeout = timeout
        self._on_change = on_change
        self._reader = pdu.PduReader()
        self._awaited: dict[str, tuple[Deferred[pdu.Pdu | None], IDelayedCall]] = {}
        self._keepalive: LoopingCall | None = None
        self._poll_interval = 0.0
        self._last_sent = 0.0
        self._slow_until = 0.0
        self._complaints = 0
        self._settling: IDelayedCall | None = None
        self._settled = False

    @property
    def usable(self) -> bool:
        return self.logged_on_at is not None and not self.ending

    @property
    def waiting(self) -> bool:
        """Whether it is ready for a logon or a probe."""
        return self._settled and not (self.ending or self.usable or self._awaited)

    @property
    def slow(self) -> bool:
        return self._clock.seconds() < self._slow_until

    def connectionMade(self) -> None:
        self._settling = self._clock.callLater(self.SETTLE_SECONDS, self._ready)

    def dataReceived(self, data: bytes) -> None:
        for read in self._reader.feed(data):
            with _log.failuresHandled("Handling an EISEC frame failed"):
                self._receive(read)

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        self._end(_CLOSED)

    def log_on(self, username: str, password: str, patience: float) -> "Deferred[pdu.Pdu | None]":
        """Gives the answer, or None if the link ended without one. So does `change_password`."""
        return self._request(pdu.Logon(username, password), patience)

    def change_password(self, old: str, new: str) -> "Deferred[pdu.Pdu | None]":
        return self._request(pdu.ChangePassword(old, new), self.CHANGE_SECONDS)

    async def probe(self, patience: float) -> bool:
        """Whether the server reads and answers. It costs the link, but no logon.

        A server refuses a query that comes before a logon, and closes (annex 4.1).
        """
        answer = await self._request(pdu.Query("00", {"TN": "0"}), patience)
        prompt = self._clock.seconds() - self._last_sent < self.PROBE_CLOSE_SECONDS
        return answer is not None or (prompt and self.ending == _CLOSED)

    def set_timeout(self, seconds: int) -> None:
        if seconds != self._timeout:
            self._timeout = seconds
            if self.usable:
                self._send_timeout()

    def suspect(self) -> None:
        """It has kept a query waiting, so find out whether it is alive."""
        self._slow_until = self._clock.seconds() + self.SLOW_SECONDS
        self._poll()

    async def log_off(self, why: str) -> None:
        """An answer that is on its way to a logon or a change of password still counts."""
        if not self.ending and (self.usable or "LR" in self._awaited):
            self.ending = why
            cancel(self._keepalive)
            self.pipeline.close(f"was logged off: {why}")
            await self._request(pdu.Logoff(), self.LOGOFF_SECONDS)
        elif "LO" not in self._awaited:
            self.drop(why)

    def drop(self, why: str) -> None:
        self._end(why)
        self.transport.abortConnection()

    def _ready(self) -> None:
        self._settled = True
        self._on_change(self)

    def _end(self, why: str) -> None:
        self.ending = self.ending or why
        cancel(self._settling)
        cancel(self._keepalive)
        self.pipeline.close(f"was lost: {self.ending}")
        self._on_change(self)
        for request in list(self._awaited):
            self._settle(request, None)

    def _send(self, request: pdu.Pdu) -> None:
        self._last_sent = self._clock.seconds()
        self.transport.write(pdu.encode(request))

    def _request(self, request: pdu.Pdu, patience: float) -> "Deferred[pdu.Pdu | None]":
        self._settle(request.type, None)
        answer: Deferred[pdu.Pdu | None] = Deferred()
        name = "a probe" if isinstance(request, pdu.Query) else request.type
        why = f"{name} got no answer in {patience:g} s"
        self._awaited[request.type] = answer, self._clock.callLater(patience, self.drop, why)
        self._send(request)
        return answer

    def _settle(self, request: str, answer: pdu.Pdu | None) -> None:
        if awaited := self._awaited.pop(request, None):
            cancel(awaited[1])
            awaited[0].callback(answer)

    def _receive(self, read: pdu.Pdu | pdu.Damaged) -> None:
        if isinstance(read, pdu.Damaged):
            self._complain(read.reason)
        elif "NQ" in self._awaited:
            self.ending = "it answered a probe, and is dialled again for a logon"
            self._settle("NQ", read)
            self.drop(self.ending)
        elif isinstance(read, pdu.NotFound) and read.code == NOT_LOGGED_ON:
            self.drop("the server says that no user is logged on")
        elif isinstance(read, pdu.Found | pdu.NotFound):
            if not self.pipeline.receive(read):
                self._complain("an answer fits no query, by its request or telephone number")
        elif isinstance(read, pdu.Logoff):
            self.drop("the server logged us off")
        elif (request := _REQUEST_OF.get(read.type)) in self._awaited:
            self._act_on(read)
            self._settle(str(request), read)
        else:
            self._complain(f"{read.type} answers nothing")

    def _act_on(self, answer: pdu.Pdu) -> None:
        if self.ending:
            return
        if isinstance(answer, pdu.LogonAccepted | pdu.GraceLogon):
            self.logged_on_at = self._clock.seconds()
            self._send_timeout()
            self._on_change(self)
        elif isinstance(answer, pdu.TimeoutRejected):
            _log.warn("EISEC server {server} refused the link timeout", server=self.server)
            self._poll_every(min(self._poll_interval, self.POLL_INTERVAL_AFTER_TJ))

    def _send_timeout(self) -> None:
        self._poll_every(min(self._timeout / 3 or self.MAX_POLL_INTERVAL, self.MAX_POLL_INTERVAL))
        self._request(pdu.SetTimeout(str(self._timeout)), self._poll_patience())

    def _poll_every(self, interval: float) -> None:
        cancel(self._keepalive)
        self._poll_interval = interval
        self._keepalive = every(self._clock, min(interval / 4, 1), self._check)

    def _poll_patience(self) -> float:
        least, most = self.POLL_ANSWER_SECONDS
        return min(max(self._poll_interval, least), most)

    def _check(self) -> None:
        if self.pipeline.overdue >= self.MAX_OVERDUE:
            self.drop(f"{self.MAX_OVERDUE} queries were never answered")
            return
        self.pipeline.pump()
        if self._clock.seconds() - self._last_sent >= self._poll_interval:
            self._poll()

    def _poll(self) -> None:
        if self.usable and "PO" not in self._awaited:
            self._request(pdu.Poll(), self._poll_patience())

    def _complain(self, what: str) -> None:
        self._complaints += 1
        if self._complaints <= self.MAX_COMPLAINTS:
            _log.warn("Ignored from EISEC server {server}: {what}", server=self.server, what=what)
