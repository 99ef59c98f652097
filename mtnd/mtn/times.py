"""MTN Standard Time (section 4) and the incident ids made from it (section 5)."""

import math

_UNIX_EPOCH = (70 * 365 + 17) * 86400
_ERA = 2**32


def to_mtn_time(unix_time: float) -> int:
    """Seconds since 1900. The count runs on past 2036, since ten digits hold it."""
    return math.floor(unix_time) + _UNIX_EPOCH


def from_mtn_time(mtn_time: int) -> int:
    """The Unix time. A value below 2**31 comes from a 32-bit counter that wrapped in 2036."""
    if mtn_time < _ERA // 2:
        mtn_time += _ERA
    return mtn_time - _UNIX_EPOCH


def incident_id(agency: str, mtn_time: int) -> str:
    return f"{agency}{mtn_time:010}"
