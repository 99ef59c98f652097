"""One question about one number, put to each server in turn until one answers."""

from collections.abc import Callable

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall, IReactorTime

from mtnd.clocks import cancel
from mtnd.eisec.link import Link
from mtnd.eisec.pdu import Found, NotFound
from mtnd.eisec.pipeline import Ticket


class Unavailable(Exception):
    """No server could be asked, or none would do it. The text says why."""


class Inquiry:
    """A server that was passed over may still answer first. `links` gives the best first."""

    SILENCE_SECONDS = 1.5
    # For a server that has no other after it.
    LAST_SILENCE_SECONDS = 3.0
    # However steadily a server is working through a queue.
    LONGEST_SECONDS = 15.0

    def __init__(self, clock: IReactorTime, links: Callable[[], list[Link]], number: str) -> None:
        self._clock = clock
        self._links = links
        self._number = number
        self._deadline = clock.seconds() + self.LONGEST_SECONDS
        self._open: dict[Ticket, Link] = {}
        # What is to be said of each link that was asked, if nothing more comes of it.
        self._reasons: dict[Link, str] = {}
        self._timer: IDelayedCall | None = None
        self._answer: Deferred[Found | NotFound] = Deferred()

    def start(self) -> "Deferred[Found | NotFound]":
        """A NotFound is always "no match". Fails with Unavailable."""
        self._review()
        return self._answer

    def _review(self) -> None:
        cancel(self._timer)
        left = self._deadline - self._clock.seconds()
        wait = min(self._next_wait(), left) if left > 0 else 0
        if wait > 0:
            # Never so short that rounding could keep the clock from passing it.
            self._timer = self._clock.callLater(max(wait, 0.001), self._review)
            return
        self._close()
        reasons = "; ".join(f"{link.server} {why}" for link, why in self._reasons.items())
        self._answer.errback(Unavailable(reasons or "no server is logged on"))

    def _next_wait(self) -> float:
        """Ask the next server if it is time to, and give the seconds until the next review."""
        silence = self.LAST_SILENCE_SECONDS
        if self._open:
            ticket, link = next(reversed(self._open.items()))
            silence = link.pipeline.silence(ticket)
            if silence < self.SILENCE_SECONDS:
                return self.SILENCE_SECONDS - silence
            link.suspect()
        fresh = next((link for link in self._links() if link not in self._reasons), None)
        if fresh is None:
            return self.LAST_SILENCE_SECONDS - silence
        ticket = Ticket(self._number, self._heard, self._clock.seconds())
        self._open[ticket] = fresh
        self._reasons[fresh] = "did not answer in time"
        fresh.pipeline.ask(ticket)
        return self.SILENCE_SECONDS

    def _heard(self, ticket: Ticket, outcome: Found | NotFound | str) -> None:
        link = self._open.pop(ticket)
        if isinstance(outcome, str):
            self._reasons[link] = outcome
            self._review()
        else:
            self._close()
            self._answer.callback(outcome)

    def _close(self) -> None:
        cancel(self._timer)
        for ticket in self._open:
            ticket.listener = None
