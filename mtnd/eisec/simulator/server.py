"""BT's side of the protocol: one account, shared by any number of servers."""

from collections.abc import Callable
from typing import Any

from twisted.internet.interfaces import IDelayedCall, IReactorTime
from twisted.internet.protocol import Protocol, ServerFactory, connectionDone
from twisted.python.failure import Failure

from mtnd.clocks import cancel
from mtnd.config.eisec import MAX_LINK_TIMEOUT
from mtnd.eisec import pdu
from mtnd.eisec.account import DAY, check_password
from mtnd.eisec.simulator.callers import Callers, load_callers

DEFAULT_USERNAME = "AMBSVC1"
DEFAULT_PASSWORD = "Simulate1"
# What becomes of a change of password: an ignored one is not made, and an unanswered one is.
ACCEPT, REFUSE, IGNORE = "accept", "refuse", "ignore"
CHANGE_OUTCOMES = (ACCEPT, REFUSE, IGNORE, "unanswered")


class Simulator:
    """Listen with a `server()` for each port. `clock` is the reactor, or a test's Clock.

    `failed_logons` counts every wrong name or password. A request takes effect at once, and its
    answer leaves `delay` seconds later, and a logon's `logon_delay` later still.
    `changes` is one of CHANGE_OUTCOMES. `report` hears of each logon and change.
    """

    LOCKOUT = 3
    GRACE_LOGONS = 3
    PASSWORD_SECONDS = 90 * DAY
    UNUSED_SECONDS = 30 * DAY
    # A caller's answers begin again when the last has stood for this long.
    REPLAY_SECONDS = 60

    def __init__(
        self,
        clock: IReactorTime,
        username: str = DEFAULT_USERNAME,
        password: str = DEFAULT_PASSWORD,
        callers: Callers | None = None,
        *,
        expired: bool = False,
        grace_logons: int = GRACE_LOGONS,
        delay: float = 0,
        logon_delay: float = 0,
        changes: str = ACCEPT,
        report: Callable[[str], None] = lambda what: None,
    ) -> None:
        self.clock = clock
        self.password = password
        self.delay = delay
        self.logon_delay = logon_delay
        self.changes = changes
        self.failed_logons = 0
        self.locked = False
        self._username = username
        self._callers = load_callers() if callers is None else callers
        self._report = report
        self._history = {password}
        self._failures_in_a_row = 0
        self._grace_left = self._grace_logons = grace_logons
        self._last_logon = clock.seconds()
        self._expiry = clock.seconds() + (0 if expired else self.PASSWORD_SECONDS)
        self._first_asked: dict[str, float] = {}

    def server(self, silent: bool = False) -> "Server":
        """A silent one counts each logon, but answers nothing."""
        return Server(self, silent)

    def log_on(self, logon: pdu.Logon) -> pdu.Pdu:
        answer, what = self._judge(logon)
        self._report(what)
        return answer

    def change_password(self, change: pdu.ChangePassword) -> pdu.Pdu | None:
        if self.changes in (REFUSE, IGNORE):
            self._report(f"change of password {'refused' if self.changes == REFUSE else 'ignored'}")
            return pdu.PasswordRejected("4") if self.changes == REFUSE else None
        try:
            valid = check_password(change.new) and change.old == self.password
        except ValueError:
            valid = False
        if not valid or change.new in self._history:
            self._report("change of password refused")
            return pdu.PasswordRejected("2" if valid else "1")
        self.password = change.new
        self._history.add(change.new)
        self._expiry = self.clock.seconds() + self.PASSWORD_SECONDS
        self._grace_left = self._grace_logons
        self._report("password changed")
        return pdu.PasswordAccepted() if self.changes == ACCEPT else None

    def look_up(self, query: pdu.Query) -> pdu.Pdu:
        if list(query.fields) != ["TN"]:
            return pdu.NotFound(query.request, "06")
        number, now = query.fields["TN"].lstrip("0"), self.clock.seconds()
        if not (answers := self._callers.get(number)):
            return pdu.NotFound(query.request, "01")
        first = self._first_asked.setdefault(number, now)
        if now - first > max(answer.after for answer in answers) + self.REPLAY_SECONDS:
            first = self._first_asked[number] = now
        begun = [answer for answer in answers if answer.after <= now - first]
        if not begun:
            return pdu.NotFound(query.request, "01")
        latest = max(begun, key=lambda answer: answer.after)
        fields = latest.fields(first + latest.after)
        return pdu.Found(query.request, {"TN": query.fields["TN"], **fields})

    def _judge(self, logon: pdu.Logon) -> tuple[pdu.Pdu, str]:
        now = self.clock.seconds()
        self.locked |= now - self._last_logon > self.UNUSED_SECONDS
        right = (logon.username.upper(), logon.password) == (self._username.upper(), self.password)
        self.failed_logons += not right
        if self.locked:
            return pdu.LogonRejected("5"), "logon refused: locked out"
        if not right:
            self._failures_in_a_row += 1
            self.locked = self._failures_in_a_row >= self.LOCKOUT
            return pdu.LogonRejected("1"), "logon refused: wrong name or password"
        if now >= self._expiry and not self._grace_left:
            return pdu.LogonRejected("4"), "logon refused: barred"
        self._failures_in_a_row, self._last_logon = 0, now
        if now < self._expiry:
            return pdu.LogonAccepted(), "logon"
        self._grace_left -= 1
        return pdu.GraceLogon(str(self._grace_left)), "grace logon"


class Server(ServerFactory):
    noisy = False

    def __init__(self, simulator: Simulator, silent: bool) -> None:
        self.simulator = simulator
        self.silent = silent
        # The one that is logged on.
        self.session: Session | None = None

    def buildProtocol(self, addr: Any) -> "Session":
        return Session(self)


class Session(Protocol):
    LOGON_SECONDS = 30
    MAX_OUTSTANDING = 20

    transport: Any

    def __init__(self, server: Server) -> None:
        self._server = server
        self._simulator = server.simulator
        self._reader = pdu.PduReader()
        self._timeout = self.LOGON_SECONDS
        self._timer: IDelayedCall | None = None
        self._outstanding: set[str] = set()
        self._closing = False

    def connectionMade(self) -> None:
        self._restart_timer()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        cancel(self._timer)
        if self._server.session is self:
            self._server.session = None

    def dataReceived(self, data: bytes) -> None:
        for request in self._reader.feed(data):
            if self._closing:
                return
            logged_on = self._server.session is self
            answer = self._answer(request) if logged_on else self._answer_before_logon(request)
            self._closing = self._server.session is not self or isinstance(answer, pdu.Logoff)
            self._restart_timer()
            delay = self._simulator.delay
            delay += self._simulator.logon_delay if isinstance(request, pdu.Logon) else 0
            if self._server.silent:
                continue
            if delay:
                self._simulator.clock.callLater(delay, self._reply, answer, self._closing)
            else:
                self._reply(answer, self._closing)

    def _reply(self, answer: pdu.Pdu | None, last: bool) -> None:
        if isinstance(answer, pdu.Found | pdu.NotFound) and getattr(answer, "code", "") != "03":
            self._outstanding.discard(answer.request)
        if answer:
            self.transport.write(pdu.encode(answer))
        if last:
            self.transport.loseConnection()

    def _answer_before_logon(self, request: pdu.Pdu | pdu.Damaged) -> pdu.Pdu | None:
        if isinstance(request, pdu.ChangePassword):
            return pdu.PasswordRejected("3")
        if isinstance(request, pdu.Query):
            return pdu.NotFound(request.request if _numbered(request) else "00", "07")
        if not isinstance(request, pdu.Logon):
            return None
        answer = self._simulator.log_on(request)
        if not isinstance(answer, pdu.LogonRejected):
            earlier, self._server.session, self._timeout = self._server.session, self, 0
            if earlier:
                earlier.transport.loseConnection()
        return answer

    def _answer(self, request: pdu.Pdu | pdu.Damaged) -> pdu.Pdu | None:
        match request:
            case pdu.Query():
                return self._query(request)
            case pdu.Poll() | pdu.Logoff():
                return request
            case pdu.SetTimeout(seconds):
                if not (seconds.isdecimal() and int(seconds) <= MAX_LINK_TIMEOUT):
                    return pdu.TimeoutRejected()
                self._timeout = int(seconds)
                return pdu.TimeoutAccepted()
            case pdu.ChangePassword():
                return self._simulator.change_password(request)
            case pdu.Logon():
                return pdu.LogonRejected("2")
            case pdu.Damaged(unknown_type=False):
                return pdu.NotFound("00", "04")
        return pdu.NotFound("00", "05")

    def _query(self, query: pdu.Query) -> pdu.Pdu:
        if not _numbered(query):
            return pdu.NotFound("00", "04")
        if query.request in self._outstanding:
            return pdu.NotFound(query.request, "03")
        if len(self._outstanding) >= self.MAX_OUTSTANDING:
            return pdu.NotFound(query.request, "08")
        self._outstanding.add(query.request)
        return self._simulator.look_up(query)

    def _restart_timer(self) -> None:
        cancel(self._timer)
        if self._timeout:
            self._timer = self._simulator.clock.callLater(
                self._timeout, self.transport.loseConnection
            )


def _numbered(query: pdu.Query) -> bool:
    return len(query.request) == 2 and query.request.isdecimal()
