"""The queries on one link: their request numbers, and how many may be out at once."""

from collections import deque
from collections.abc import Callable

from attrs import define
from twisted.internet.interfaces import IDelayedCall, IReactorTime

from mtnd.clocks import cancel
from mtnd.eisec.numbers import same_number
from mtnd.eisec.pdu import Found, NotFound, Pdu, Query

NO_MATCH, DUPLICATE, NOT_LOGGED_ON, TOO_MANY = "01", "03", "07", "08"
_ERRORS = {
    "02": "has its database down",
    DUPLICATE: "takes the request number for one in use",
    "04": "found the query's framing wrong",
    "05": "did not know the query's type",
    "06": "did not know the query's fields",
}
# After these the server may still answer another query under the same number.
_NUMBER_IN_DOUBT = (DUPLICATE, "04", "05")


@define(eq=False)
class Ticket:
    """One query to one server. `listener` is told the answer, or why there will be none."""

    number: str
    listener: Callable[["Ticket", Found | NotFound | str], None] | None
    asked: float
    sent: float = 0
    # Its place among all that were sent, and how many were out when it was.
    serial: int | None = None
    depth: int = 0
    renumbered: bool = False

    def tell(self, outcome: Found | NotFound | str) -> None:
        listener, self.listener = self.listener, None
        if listener:
            listener(self, outcome)


class Pipeline:
    """A request number stays taken until it is answered, however late that is."""

    NUMBERS = 100
    OVERDUE_SECONDS = 10
    BUSY_PAUSE_SECONDS = 0.2
    # How long after an error 08 fewer queries are kept out.
    NARROW_SECONDS = 10

    def __init__(self, clock: IReactorTime, send: Callable[[Pdu], None]) -> None:
        self._clock = clock
        self._send = send
        self._waiting: deque[Ticket] = deque()
        self._out: dict[str, Ticket] = {}
        self._serial = 0
        self._last_number = 0
        self._window = self.NUMBERS
        self._narrowed_at = 0.0
        self._pause: IDelayedCall | None = None
        self._answered_serial = 0
        self._answered_at = 0.0

    @property
    def backlog(self) -> int:
        return len(self._waiting)

    @property
    def idle(self) -> bool:
        return not any(ticket.listener for ticket in (*self._waiting, *self._out.values()))

    @property
    def overdue(self) -> int:
        limit = self._clock.seconds() - self.OVERDUE_SECONDS
        return sum(ticket.sent <= limit for ticket in self._out.values())

    def ask(self, ticket: Ticket) -> None:
        self._waiting.append(ticket)
        self.pump()

    def silence(self, ticket: Ticket) -> float:
        """Seconds without progress. Answers come in order, so one to an earlier query is some."""
        behind = ticket.serial is None or ticket.serial > self._answered_serial
        return self._clock.seconds() - max(ticket.asked, self._answered_at if behind else 0)

    def pump(self) -> None:
        if not self._waiting or (self._pause and self._pause.active()):
            return
        if self._clock.seconds() - self._narrowed_at >= self.NARROW_SECONDS:
            self._window = self.NUMBERS
        # A query that was given up keeps its number, but must not hold up the next caller's.
        depth = sum(bool(ticket.listener) for ticket in self._out.values())
        while self._waiting and depth < self._window and len(self._out) < self.NUMBERS:
            ticket = self._waiting.popleft()
            if ticket.listener:
                depth += 1
                self._dispatch(ticket, depth)

    def receive(self, answer: Found | NotFound) -> bool:
        """False if it answers no query, or is about another caller."""
        ticket = self._out.get(answer.request)
        if ticket is None or (
            isinstance(answer, Found)
            and not same_number(ticket.number, answer.fields.get("TN", ""))
        ):
            return False
        del self._out[answer.request]
        if isinstance(answer, NotFound) and answer.code != NO_MATCH:
            self._refused(ticket, answer)
        else:
            self._note_progress(ticket)
            ticket.tell(answer)
        self.pump()
        return True

    def close(self, why: str) -> None:
        cancel(self._pause)
        tickets = [*self._out.values(), *self._waiting]
        self._out.clear()
        self._waiting.clear()
        for ticket in tickets:
            ticket.tell(why)

    def _dispatch(self, ticket: Ticket, depth: int) -> None:
        while True:
            self._last_number = (self._last_number + 1) % self.NUMBERS
            if (request := f"{self._last_number:02}") not in self._out:
                break
        self._serial += 1
        ticket.serial, ticket.depth, ticket.sent = self._serial, depth, self._clock.seconds()
        self._out[request] = ticket
        self._send(Query(request, {"TN": ticket.number}))

    def _note_progress(self, ticket: Ticket) -> None:
        self._answered_serial, self._answered_at = ticket.serial or 0, self._clock.seconds()

    def _refused(self, ticket: Ticket, answer: NotFound) -> None:
        if answer.code in _NUMBER_IN_DOUBT:
            self._out[answer.request] = Ticket(ticket.number, None, ticket.asked, ticket.sent)
        if answer.code == TOO_MANY:
            self._back_off(ticket)
            self._send_again(ticket)
        elif answer.code == DUPLICATE and not ticket.renumbered:
            ticket.renumbered = True
            self._send_again(ticket)
        else:
            ticket.tell(_ERRORS.get(answer.code, "gave an error that mtnd does not know"))

    def _back_off(self, ticket: Ticket) -> None:
        self._window = max(min(self._window, ticket.depth - 1), 1)
        self._narrowed_at = self._clock.seconds()
        cancel(self._pause)
        self._pause = self._clock.callLater(self.BUSY_PAUSE_SECONDS, self.pump)

    def _send_again(self, ticket: Ticket) -> None:
        ticket.serial = None
        self._waiting = deque(sorted([*self._waiting, ticket], key=lambda waiting: waiting.asked))
