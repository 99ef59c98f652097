"""Repeats each of our units' Type 20 once a shift, so that a late listener catches up."""

import math

from twisted.internet.task import LoopingCall

from mtnd.clocks import cancel, every
from mtnd.mtn import InvalidMessage, ServiceStatus, encode
from mtnd.node.outbound import Outbound
from mtnd.node.unit_of_work import UnitOfWork

_LAST = "last_roll_call"


class RollCall:
    def __init__(self, work: UnitOfWork, outbound: Outbound) -> None:
        self._work = work
        self._outbound = outbound
        self._loop: LoopingCall | None = None
        self._last = -math.inf

    def start(self) -> None:
        context = self._work.context
        # The time of the last is stored, so that frequent restarts do not put it off.
        if (last := self._work.marks.current.get(_LAST)) is not None:
            self._last = context.on_steady_clock(last)
        self._check()
        self._loop = every(context.clock, min(context.config.timers.shift / 10, 60), self._check)

    def stop(self) -> None:
        cancel(self._loop)

    def _check(self) -> None:
        context = self._work.context
        due = context.clock.seconds() - self._last >= context.config.timers.shift
        if due and context.config.server.eavesdrop and not self._work.failure:
            self._last = context.clock.seconds()
            self._work.submit(self._call)

    def _call(self) -> None:
        context = self._work.context
        self._work.marks.put(_LAST, context.now())
        for unit in [u for u in self._work.units.current.values() if u.agency == context.agency]:
            status = ServiceStatus(
                unit_id=unit.unit_id, equipment=unit.equipment, status=unit.service
            )
            try:
                packet = encode(status, context.config.codes).packet
            except InvalidMessage:
                continue  # an overheard id that MTN does not let us write
            self._outbound.announce_unit(packet, {"repeat": True})
