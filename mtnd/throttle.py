"""Keeps whoever repeats a fault from filling a log."""

from twisted.internet.interfaces import IReactorTime


class Throttle:
    """Admits `burst` at once, and from then on one in each `interval` seconds."""

    def __init__(self, clock: IReactorTime, burst: int, interval: float) -> None:
        self._clock = clock
        self._burst = burst
        self._interval = interval
        self._allowance = float(burst)
        self._asked_at = clock.seconds()
        self._turned_away = 0

    def admit(self) -> int | None:
        """None to stay silent; otherwise how many were turned away since the last one."""
        now = self._clock.seconds()
        earned = (now - self._asked_at) / self._interval
        self._allowance = min(self._allowance + earned, self._burst)
        self._asked_at = now
        if self._allowance < 1:
            self._turned_away += 1
            return None
        self._allowance -= 1
        turned_away, self._turned_away = self._turned_away, 0
        return turned_away
