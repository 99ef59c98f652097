"""Redialling within bounds that hold from one dial to the next."""

import random
from collections.abc import Sequence
from typing import Any

from twisted.internet.interfaces import IConnector
from twisted.internet.protocol import ReconnectingClientFactory
from twisted.python.failure import Failure

from mtnd.config.addresses import HostPort


class RedialFactory(ReconnectingClientFactory):
    """Dials its addresses in turn, between `shortest` and `longest` seconds apart.

    The base class counts from the end of a call and adds jitter after its cap, so it is given
    each delay ready made, with this factory as the connector to retry.
    """

    noisy = False
    factor = 1.0
    jitter = 0.0
    maxDelay = 10**9

    # The gap grows by this after each round of the addresses.
    BACKOFF = 1.5
    # Keeps a dial inside the bounds when a timer is late or the network uneven.
    MARGIN = 0.03

    def __init__(
        self,
        reactor: Any,
        addresses: Sequence[HostPort],
        shortest: float,
        longest: float,
        source: str | None = None,
    ) -> None:
        self.clock: Any = reactor
        self.addresses = addresses
        self.address = addresses[0]
        self.shortest = shortest
        self.longest = longest
        self.source = source
        self._dials = 0
        self._failures = 0
        self._dialled_at = 0.0
        self._gap = shortest
        self._call: IConnector | None = None

    def connect(self) -> None:
        """Dial now. An unanswered call is given up when the next is due."""
        self.address = self.addresses[self._dials % len(self.addresses)]
        self._dials += 1
        self._dialled_at = self.clock.seconds()
        self._gap = self._next_gap()
        bind = (self.source, 0) if self.source else None
        self._call = self.clock.connectTCP(*self.address, self, self._gap, bind)

    def stopConnecting(self) -> None:
        """Nothing to do: `stopTrying` abandons a call that is under way."""

    def stopTrying(self) -> None:
        super().stopTrying()
        if self._call is not None and getattr(self._call, "state", "") == "connecting":
            self._call.stopConnecting()

    def clientConnectionFailed(self, connector: IConnector, reason: Failure) -> None:
        self._redial()

    def clientConnectionLost(self, connector: IConnector, unused_reason: Failure) -> None:
        if self.clock.seconds() - self._dialled_at > self._gap:
            self._failures = -1
        self._redial()

    def _redial(self) -> None:
        self._failures += 1
        self.delay = max(self._dialled_at + self._gap - self.clock.seconds(), 0)
        self.retry(self)

    def _next_gap(self) -> float:
        margin = min(self.shortest * self.MARGIN, (self.longest - self.shortest) / 2)
        rounds = min(self._failures // len(self.addresses), 50)
        # The jitter keeps a county's clients from calling a restarted server all at once.
        gap = self.shortest * self.BACKOFF**rounds * random.uniform(1, 1.1)
        return min(max(gap, self.shortest + margin), self.longest - margin)
