"""Judges what a server sends. It shares nothing with mtnd's decoder, which it also has to test."""

import re
from fnmatch import fnmatchcase
from itertools import zip_longest

from mtnd.mtn.packets import CARRIAGE_CONTROL, FS, MAX_FRAME, MAX_MESSAGE, RS
from mtnd.probe.notation import EOT

Records = list[list[str]]

_PADDING = CARRIAGE_CONTROL + " \0"
_FORBIDDEN = re.compile(f"[^ -~{CARRIAGE_CONTROL}{FS}{RS}]")
_ONLY_CLIENTS_SEND = ("MI01", "MI03", "MI05", "MI06", "MI90")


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
