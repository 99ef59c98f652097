"""Packets as text: how scripts and reports spell them (`MI02{id}<EOT>`), and how they compare.

It shares nothing with mtnd's decoder, which the probe also has to test.
"""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from itertools import zip_longest

from mtnd.formatting import visible
from mtnd.mtn.packets import CARRIAGE_CONTROL, FS, MAX_FRAME, MAX_MESSAGE, RS

EOT = "\x04"
ID_NAMES = ("id", *(f"id{number}" for number in range(2, 10)))
# Past the specification's limit, so that a script can try an over-long message.
MAX_FILL = 8000

# The rest of a test request after its incident id, with every separator present.
DETAILS = (
    "<FS>PROBE<RS>"
    "G<FS>1<FS>TST<FS>A<RS>"
    "1<FS><FS>Test Only<FS>ST<FS><FS>MTZ<RS>"
    "<FS><FS><FS><FS><FS><FS><FS><FS><FS><RS>"
    "<FS>Test - do not dispatch<FS><FS>37.989,-122.086<FS><FS><RS>"
    "TEST ONLY. DO NOT DISPATCH.<RS>"
    "<FS><FS><FS>N<RS>"
    "26A01<RS>"
)

# No script can spell these, so finding one proves that a placeholder put it there.
STAND_INS = {
    "agency": "§" * 3,
    **{name: f"{number:§>13}" for number, name in enumerate(ID_NAMES)},
}

_CHARACTERS = {
    "FS": FS,
    "RS": RS,
    "EOT": EOT,
    "SP": " ",
    **dict(zip(("HT", "LF", "VT", "FF", "CR"), CARRIAGE_CONTROL, strict=True)),
}
_MNEMONIC = re.compile(r"<(\w+)>")
_PLACEHOLDER = re.compile(r"\{(?!fill [0-9]{1,9}\})([^{}]*)\}")
_FILL = re.compile(r"\{fill ([0-9]+)\}")
Records = list[list[str]]

_PADDING = CARRIAGE_CONTROL + " \0"
_FORBIDDEN = re.compile(f"[^ -~{CARRIAGE_CONTROL}{FS}{RS}]")
_ONLY_CLIENTS_SEND = ("MI01", "MI03", "MI05", "MI06", "MI90")


def expand(text: str, values: Mapping[str, str]) -> str:
    """The characters that `text` stands for. Raises ValueError."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in values:
            raise ValueError(
                f"{match[0]} is not one of {{id}}, {{id2}} to {{id9}}, {{agency}}, {{details}} "
                "and {fill LENGTH}"
            )
        return values[match[1]]

    text = _MNEMONIC.sub(_character, text.replace("{details}", DETAILS))
    text = EOT.join(map(_filled, _PLACEHOLDER.sub(value, text).split(EOT)))
    if "{" in text or "}" in text:
        raise ValueError("a brace has no partner")
    return text


def show(text: str) -> str:
    """`text` has one character for each byte."""
    return visible(re.sub("[\x7f-\xff]", lambda match: f"<0x{ord(match[0]):02X}>", text))


def _character(match: re.Match[str]) -> str:
    if match[1] not in _CHARACTERS:
        known = " ".join(f"<{name}>" for name in _CHARACTERS)
        raise ValueError(f"{match[0]} is not a character that MTN allows: {known}")
    return _CHARACTERS[match[1]]


def _filled(packet: str) -> str:
    before, *rest = _FILL.split(packet)
    if not rest:
        return packet
    if len(rest) > 2:
        raise ValueError("a packet can have only one {fill}")
    length, after = int(rest[0]), rest[1]
    # The packet type is not part of the message.
    written = len(before.lstrip(CARRIAGE_CONTROL)) + len(after) - 1
    if not written <= length <= MAX_FILL:
        raise ValueError(f"the length in this {{fill}} must be from {written} to {MAX_FILL}")
    return before + "x" * (length - written) + after


def records_of(packet: str) -> Records:
    records = packet.removesuffix(EOT).split(RS)
    return [[field.strip(_PADDING) for field in record.split(FS)] for record in records]


def matches(pattern: Records, packet: Records) -> bool:
    """As appendix E has a parser read: what is omitted is null, and what is added is ignored."""
    nothing: list[str] = []
    return all(
        fnmatchcase(field, wanted.replace("[", "[[]"))
        for fields, record in zip_longest(pattern, packet[: len(pattern)], fillvalue=nothing)
        for wanted, field in zip_longest(fields, record[: len(fields)], fillvalue="")
    )


def fault_in(packet: str) -> str | None:
    """What is wrong with a server's packet, whatever it answers."""
    packet = packet.lstrip(CARRIAGE_CONTROL).removesuffix(EOT)
    if len(packet) > MAX_FRAME:
        return f"a message of over {MAX_MESSAGE} characters (appendix E)"
    if _FORBIDDEN.search(packet):
        return "a character that MTN does not allow (section 7)"
    if not re.match("MI[0-9]{2}", packet):
        return "a packet that does not start with MI and a message type (sections 6 and 7)"
    if packet.startswith(_ONLY_CLIENTS_SEND):
        return f"a Type {packet[2:4]}, which only clients send (appendix E)"
    if packet.startswith(("MI02", "MI91")) and _is_padded(packet):
        return "an answer with spaces or line ends around a field (appendix E)"
    return None


def _is_padded(packet: str) -> bool:
    fields = (field.lstrip(CARRIAGE_CONTROL) for field in re.split(f"[{FS}{RS}]", packet))
    return any(field != field.strip(_PADDING) for field in fields)
