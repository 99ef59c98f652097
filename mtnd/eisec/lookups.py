"""Asking about a caller, and asking again until BT has nothing better. In memory only."""

import secrets
from collections.abc import Callable, Coroutine
from typing import Any

from attrs import define
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall, IReactorTime

from mtnd.clocks import cancel
from mtnd.eisec.link import Link
from mtnd.eisec.location import Location
from mtnd.eisec.numbers import Number
from mtnd.eisec.pdu import Found, NotFound
from mtnd.eisec.pipeline import Ticket
from mtnd.formatting import Json


class Unavailable(Exception):
    """No server could be asked, or none would do it. The text says why."""


class Inquiry:
    """One question, put to each of `links` in turn. One that was passed over may still answer."""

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


@define(eq=False)
class Lookup:
    id: str
    number: Number
    best: Location
    started: float
    final: bool = False
    # For its next query, or once it is final, for its expiry.
    timer: IDelayedCall | None = None

    def to_json(self) -> Json:
        number, phone = self.number
        head = {"id": self.id, "number": number, "phone": phone, "final": self.final}
        return head | self.best.to_json()


def new_lookup_id() -> str:
    return secrets.token_hex(8)


class Lookups:
    """`announce` hears of the first answer, of each better one, and of the last."""

    # BT keeps a call for about as long.
    FOLLOW_SECONDS = 30 * 60
    KEEP_SECONDS = 60 * 60
    SHORTEST_DELAY = 1
    RETRY_SECONDS = 3
    # Past this, the oldest is forgotten early.
    MAX_KEPT = 10_000

    def __init__(
        self,
        clock: IReactorTime,
        ask: Callable[[str], Coroutine[Any, Any, Location]],
        announce: Callable[[Lookup], None],
    ) -> None:
        self._clock = clock
        self._ask = ask
        self._announce = announce
        self._kept: dict[str, Lookup] = {}

    def find(self, lookup_id: str) -> Lookup | None:
        return self._kept.get(lookup_id)

    async def begin(self, lookup_id: str, number: Number) -> Lookup:
        """Give the first answer. Raises Unavailable."""
        started = self._clock.seconds()
        lookup = Lookup(lookup_id, number, await self._ask(number.search), started)
        if len(self._kept) >= self.MAX_KEPT:
            self._forget(next(iter(self._kept.values())))
        self._kept[lookup.id] = lookup
        self._plan(lookup, lookup.best.requery)
        self._announce(lookup)
        return lookup

    def forget_all(self) -> None:
        for lookup in list(self._kept.values()):
            self._forget(lookup)

    def _forget(self, lookup: Lookup) -> None:
        cancel(lookup.timer)
        del self._kept[lookup.id]

    def _plan(self, lookup: Lookup, delay: float | None) -> None:
        age = self._clock.seconds() - lookup.started
        if delay is None or age + delay > self.FOLLOW_SECONDS:
            lookup.final = True
            left = max(self.KEEP_SECONDS - age, 0)
            lookup.timer = self._clock.callLater(left, self._forget, lookup)
        else:
            lookup.timer = self._clock.callLater(
                max(delay, self.SHORTEST_DELAY),
                lambda: Deferred.fromCoroutine(self._ask_again(lookup)),
            )

    async def _ask_again(self, lookup: Lookup) -> None:
        before = lookup.best
        try:
            answer = await self._ask(lookup.number.search)
        except Unavailable:
            delay: float | None = self.RETRY_SECONDS
        else:
            lookup.best, delay = before.merged_with(answer), answer.requery
        if lookup.id in self._kept:
            self._plan(lookup, delay)
            if lookup.final or lookup.best != before:
                self._announce(lookup)
