"""An MPDS determinant code, in the spellings that dispatch systems export."""

import re

from attrs import frozen

_SPELLING = re.compile(
    r"([0-9]{1,2})[- ]?(ALPHA|BRAVO|CHARLIE|DELTA|ECHO|OMEGA|[A-EO\u03a9\u2126])"
    r"[- ]?([0-9]{1,2})(?:[- ]?([A-Z]{1,2}))?"
)


@frozen(order=True)
class Determinant:
    """`str()` gives the wire form, XXYZZn. Omega's level is `O`."""

    protocol: int
    level: str
    number: int
    suffix: str = ""

    def __str__(self) -> str:
        return f"{self.protocol:02}{self.level}{self.number:02}{self.suffix}"


def parse_determinant(text: str) -> Determinant | None:
    """Read `17B01G`, `17-B-1G`, `2BRAVO10` and the like. A local code gives None."""
    match = _SPELLING.fullmatch(text.strip().upper())
    if match is None:
        return None
    protocol, level, number, suffix = match.groups("")
    return Determinant(int(protocol), level[0] if level.isascii() else "O", int(number), suffix)
