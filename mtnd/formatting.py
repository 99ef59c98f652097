"""The conventions that all of mtnd's JSON and terminal output share."""

import re
from datetime import datetime, timezone
from typing import Any

Json = dict[str, Any]

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_MNEMONICS = (  # noqa: SIM905
    "NUL SOH STX ETX EOT ENQ ACK BEL BS HT LF VT FF CR SO SI "
    "DLE DC1 DC2 DC3 DC4 NAK SYN ETB CAN EM SUB ESC FS GS RS US"
).split()


def rfc3339(seconds: float) -> str:
    """A Unix time in UTC, to the millisecond."""
    moment = datetime.fromtimestamp(seconds, timezone.utc)
    return moment.isoformat(timespec="milliseconds")[:-6] + "Z"


def without_nulls(**fields: Any) -> Json:
    return {name: value for name, value in fields.items() if value is not None}


def visible(text: str) -> str:
    """Spell out control characters, as in `<FS>`, so that they cannot drive a terminal."""
    return _CONTROL.sub(_mnemonic, text)


def _mnemonic(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"<{_MNEMONICS[code]}>" if code < len(_MNEMONICS) else f"<U+{code:04X}>"
