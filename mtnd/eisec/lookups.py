"""The callers that were asked about, each followed until BT has nothing better. In memory only."""

import secrets
from collections.abc import Callable, Coroutine
from typing import Any

from attrs import define
from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall, IReactorTime

from mtnd.clocks import cancel
from mtnd.eisec.inquiry import Unavailable
from mtnd.eisec.location import Location
from mtnd.formatting import Json


@define(eq=False)
class Lookup:
    id: str
    number: str
    best: Location
    started: float
    final: bool = False
    # For its next query, or once it is final, for its expiry.
    timer: IDelayedCall | None = None

    def to_json(self) -> Json:
        return {"id": self.id, "number": self.number, "final": self.final, **self.best.to_json()}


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

    async def begin(self, lookup_id: str, number: str) -> Lookup:
        """Give the first answer. Raises Unavailable."""
        started = self._clock.seconds()
        lookup = Lookup(lookup_id, number, await self._ask(number), started)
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
            answer = await self._ask(lookup.number)
        except Unavailable:
            delay: float | None = self.RETRY_SECONDS
        else:
            lookup.best, delay = before.or_better(answer), answer.requery
        if lookup.id in self._kept:
            self._plan(lookup, delay)
            if lookup.final or lookup.best != before:
                self._announce(lookup)
