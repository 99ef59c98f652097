"""Stretches of time, and how people write them."""

import math
import re
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

_DURATION = re.compile(
    r"(?:(?:([0-9]{1,2}):)?([0-9]{1,4}):([0-5][0-9]))"
    r"|(?:([0-9]{1,2})h)?(?:([0-9]{1,4})m(?:in)?)?(?:([0-9]{1,6})s?)?"
)


class Period(NamedTuple):
    """From `since`, up to but not including `until`."""

    since: float = -math.inf
    until: float = math.inf

    def has(self, time: float) -> bool:
        return self.since <= time < self.until


def parse_moment(text: str, zone: tzinfo | None, *, end_of_day: bool = False) -> float:
    """An ISO 8601 date or time, which is local unless it says otherwise. Raises ValueError."""
    try:
        moment = datetime.fromisoformat(re.sub("[Zz]$", "+00:00", text.strip()))
        if end_of_day and ":" not in text:
            moment = datetime.combine(date.fromisoformat(text.strip()), moment.time())
            moment += timedelta(days=1)
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is not a time like 2025-01-24 or 2025-01-24T12:30") from None


def parse_duration(text: str) -> int:
    """Seconds in `539`, `8:59` or `8m59s`. Raises ValueError."""
    match = _DURATION.fullmatch(text.strip().lower())
    if match is None or not match[0]:
        raise ValueError(f"{text!r} is not a length of time like 8:59, 9m or 539s")
    parts = match.groups("0")
    hours, minutes, seconds = map(int, parts[:3] if match[2] else parts[3:])
    return 3600 * hours + 60 * minutes + seconds


def duration(seconds: float | None) -> str:
    """As `9:12` or `1:09:12`. A median's half second is rounded up."""
    if seconds is None:
        return "-"
    minutes, rest = divmod(math.ceil(seconds), 60)
    lead = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else minutes
    return f"{lead}:{rest:02}"


def local(time: float, zone: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(time, zone) if zone else datetime.fromtimestamp(time).astimezone()


def stamp(time: float, zone: tzinfo | None) -> str:
    """With the zone's name, since one hour each autumn comes twice."""
    moment = local(time, zone)
    return f"{moment.isoformat(' ')[:19]} {moment.tzname()}"
