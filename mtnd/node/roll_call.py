"""Repeats each of our units' Type 20 once a shift, so that a late listener catches up."""

import math

from twisted.internet.task import LoopingCall

from mtnd.clocks import cancel, every
from mtnd.mtn import InvalidMessage, ServiceStatus, encode
from mtnd.node.ledger import Ledger
from mtnd.node.outbound import Outbound

_LAST = "last_roll_call"


class RollCall:
    def __init__(self, ledger: Ledger, outbound: Outbound) -> None:
        self._ledger = ledger
        self._outbound = outbound
        self._loop: LoopingCall | None = None
        self._last = -math.inf

    def start(self) -> None:
        site = self._ledger.site
        # The time of the last is stored, so that frequent restarts do not put it off.
        if (last := self._ledger.marks.current.get(_LAST)) is not None:
            self._last = site.on_steady_clock(last)
        self._check()
        self._loop = every(site.clock, min(site.config.timers.shift / 10, 60), self._check)

    def stop(self) -> None:
        cancel(self._loop)

    def _check(self) -> None:
        site = self._ledger.site
        due = site.clock.seconds() - self._last >= site.config.timers.shift
        if due and site.config.server.eavesdrop and not self._ledger.failure:
            self._last = site.clock.seconds()
            self._ledger.submit(self._call)

    def _call(self) -> None:
        site = self._ledger.site
        self._ledger.marks.put(_LAST, site.now())
        for unit in [u for u in self._ledger.units.current.values() if u.agency == site.agency]:
            status = ServiceStatus(
                unit_id=unit.unit_id, equipment=unit.equipment, status=unit.service
            )
            try:
                packet = encode(status, site.config.codes).packet
            except InvalidMessage:
                continue  # an overheard id that MTN does not let us write
            self._outbound.announce_unit(packet, {"repeat": True})
