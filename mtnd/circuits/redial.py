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

    _callID: Any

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
        # We ended the present call ourselves, so its failure is no news.
        self.gave_up = False
        self._dials = 0
        self._failures = 0
        self._dialled_at = 0.0
        self._gap = shortest
        self._call: IConnector | None = None

    def connect(self) -> None:
        """Dial now. An unanswered call is given up when the next is due."""
        self.address = self.addresses[self._dials % len(self.addresses)]
        self._dials += 1
        self.gave_up = False
        self._dialled_at = self._now()
        self._gap = self._next_gap()
        bind = (self.source, 0) if self.source else None
        self._call = self.clock.connectTCP(*self.address, self, self._gap, bind)

    def redirect(
        self, addresses: Sequence[HostPort], shortest: float, longest: float, source: str | None
    ) -> None:
        """Change course. The next dial comes as soon after the last as the new bounds allow."""
        course = (tuple(addresses), shortest, longest, source)
        if course == (tuple(self.addresses), self.shortest, self.longest, self.source):
            return
        self.addresses, self.shortest, self.longest, self.source = course
        self._dials = addresses.index(self.address) + 1 if self.address in addresses else 0
        self._failures = 0
        self._gap = self._next_gap()
        if self._callID is not None:
            self._callID.reset(self._until_due())
        else:
            # An unanswered call has the old address, or the old gap as its timeout.
            self._give_up_call()

    def time_left(self) -> float:
        """How long the present call may take to become useful, if the next is to be in time."""
        return max(self._dialled_at + self.longest - self._margin() - self._now(), 0)

    def stopTrying(self) -> None:
        super().stopTrying()  # type: ignore[no-untyped-call]
        self._give_up_call()

    def clientConnectionFailed(self, connector: IConnector, reason: Failure) -> None:
        self._redial()

    def clientConnectionLost(self, connector: IConnector, unused_reason: Failure) -> None:
        if self._now() - self._dialled_at > self._gap:
            self._failures = -1
        self._redial()

    def _redial(self) -> None:
        self._failures += 1
        self.delay = self._until_due()
        self.retry(self)

    def _give_up_call(self) -> None:
        self.gave_up = True
        if self._call is not None and getattr(self._call, "state", "") == "connecting":
            self._call.stopConnecting()

    def _now(self) -> float:
        return float(self.clock.seconds())

    def _until_due(self) -> float:
        return max(self._dialled_at + self._gap - self._now(), 0)

    def _margin(self) -> float:
        return min(self.shortest * self.MARGIN, (self.longest - self.shortest) / 2)

    def _next_gap(self) -> float:
        margin = self._margin()
        rounds = min(self._failures // len(self.addresses), 50)
        # The jitter keeps a county's clients from calling a restarted server all at once.
        gap = self.shortest * self.BACKOFF**rounds * random.uniform(1, 1.1)
        return min(max(gap, self.shortest + margin), self.longest - margin)
