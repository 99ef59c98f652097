"""The terms by which any store finds an incident. They hold only letters, digits and `_`."""

from collections.abc import Iterable, Iterator

from mtnd.dispatch.events import Event, IncidentEvent, MessageEvent
from mtnd.mtn import Acknowledgment, UnitStatus
from mtnd.mtn.ascii import ascii_likeness
from mtnd.mtn.codes import CodeTables
from mtnd.mtn.messages import IncidentDetails
from mtnd.mtn.packets import packet_text
from mtnd.storage.journal import IndexEntry

_LONGEST = 64
_SHORTEST_PREFIX = 3
_ASCII_FOLDED = bytes(ord(c.lower()) if c.isalnum() else 32 for c in map(chr, range(128))) * 2
# The other actions have only mtnd's own words.
_SAID_BY_PEOPLE = ("noted", "cancelled", "corrected", "undone")


def words_in(text: str) -> list[str]:
    """As a packet would spell them, without case. O'Neil is one word: it is typed both ways."""
    plain = text if text.isascii() else ascii_likeness(text)
    words = plain.encode().translate(_ASCII_FOLDED, b"'").decode().split()
    return [word[:_LONGEST] for word in words]


def unit_term(unit_id: str) -> str:
    """No word is one, and it keeps M-1 apart from M1."""
    return f"_{unit_id.strip().upper().encode('utf-8', 'replace').hex()}"[:_LONGEST]


def query_terms(text: str) -> tuple[set[str], set[str]]:
    """The words to match whole, and those that may begin a word. House 12 is not house 120."""
    words = set(words_in(text))
    prefixes = {word for word in words if word.isalpha() and len(word) >= _SHORTEST_PREFIX}
    return words - prefixes, prefixes


def entries_for(events: Iterable[Event], codes: CodeTables) -> list[IndexEntry]:
    """Terms are only ever added, so a call is still found by an address that was corrected."""
    entries: dict[int, IndexEntry] = {}
    for event in events:
        if (ref := event.incident_ref) is not None and (terms := _terms_of(event, codes)):
            if ref in entries:
                entries[ref].terms.update(terms)
            else:
                entries[ref] = IndexEntry(ref, event.time if event.seq == ref else None, set(terms))
    return list(entries.values())


def _terms_of(event: Event, codes: CodeTables) -> list[str]:
    if isinstance(event, MessageEvent):
        message = event.message
        if isinstance(message, Acknowledgment):
            return words_in(message.provider_incident_id or "")
        # Past the packet's type. The id comes first, and people leave out its agency.
        text = packet_text(event.packet[4:])
        if isinstance(message, UnitStatus):
            # A transport's fields have no separators.
            text += f" {message.text or ''} {_spelled(codes, 'destinations', message.destination)}"
            return [*words_in(text), unit_term(message.unit_id)]
        if isinstance(message, IncidentDetails):
            for place in filter(None, (message.address, *message.cross_streets)):
                text += f" {_spelled(codes, 'street_types', place.type)}"
                text += f" {_spelled(codes, 'communities', place.community)}"
        return words_in(f"{text} {text[3:13]}")
    if isinstance(event, IncidentEvent):
        return words_in(event.text) if event.action in _SAID_BY_PEOPLE else []
    return words_in(" ".join(_texts(event.to_json())))


def _spelled(codes: CodeTables, table: str, code: str | None) -> str:
    """People search for what the board shows: Elm Street, Concord, and not Elm ST CON."""
    return f"{code} {codes.describe(table, code) or ''}" if code else ""


def _texts(form: object) -> Iterator[str]:
    if isinstance(form, str):
        yield form
    elif isinstance(form, dict | list):
        for part in form.values() if isinstance(form, dict) else form:
            yield from _texts(part)
