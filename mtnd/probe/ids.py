"""Incident ids that neither an earlier run nor a real incident has used.

An id with today's time could equal a real one, and the server would then ignore the real request
as a duplicate. So these take their times from 1968 to 1991, before MTN existed.
"""

import time

from mtnd.mtn import incident_id

_EARLIEST = 2**31
_SPAN = 750_000_000
_PER_SECOND = 50


class FreshIds:
    def __init__(self, agency: str) -> None:
        self._agency = agency
        self._tick = 0

    def take(self) -> str:
        # Nothing is stored: letting a tick pass is what parts this id from an earlier run's.
        time.sleep(1 / _PER_SECOND)
        self._tick = max(int(time.time() * _PER_SECOND), self._tick + 1)
        return incident_id(self._agency, _EARLIEST + self._tick % _SPAN)
