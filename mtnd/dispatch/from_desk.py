"""What people enter here, as dispatch facts and as the day logs' notes of them.

Such things crossed no circuit, so a log has them as N records, which other programs pass over:

    Desk AMR CFD MI01CFD4006800001%1EA%1C1...     provider, requestor and message
    Desk telephoned CFD4006800001                 or withdrawn, or cancelled
    Desk corrected CFD4006800001 AMR M1 OS 4006800420
    Desk undone CFD4006800001 AMR M1 A1
"""

from contextlib import suppress
from string import punctuation
from urllib.parse import quote, unquote, unquote_to_bytes

from attrs import evolve

from mtnd.dispatch.facts import (
    Closed,
    Communication,
    Corrected,
    Fact,
    MoreRequested,
    Requested,
    Telephoned,
    Via,
    Withdrawn,
)
from mtnd.dispatch.from_mtn import Traffic, fact_of
from mtnd.mtn import (
    AdditionalRequest,
    Message,
    PacketError,
    Request,
    UnitStatus,
    Update,
    decode,
    from_mtn_time,
    to_mtn_time,
)
from mtnd.mtn.packets import EOT
from mtnd.mtn.records import Record, note

NOTE_START = b"Desk "
# Those of an incident's events that the log reports need.
LOGGED_ACTIONS = ("telephoned", "withdrawn", "cancelled", "corrected", "undone")
_UNQUOTED = punctuation.replace("%", "")


def entered_fact(time: float, provider: str, requestor: str, message: Message) -> Communication:
    """What a message says that was entered at the provider's desk."""
    ends = (provider, requestor) if isinstance(message, UnitStatus) else (requestor, provider)
    fact = fact_of(Traffic(time, *ends, message))
    via: Via = "own" if requestor == provider else "telephone"
    return evolve(fact, via=via) if isinstance(fact, Requested | MoreRequested) else fact


def message_note(provider: str, requestor: str, packet: bytes) -> Record:
    return note(f"Desk {provider} {requestor} {quote(packet.removesuffix(EOT), _UNQUOTED + ' ')}")


def action_note(
    action: str, incident_id: str, unit_status: tuple[str, ...], time: float | None
) -> Record:
    words = [action, incident_id, *unit_status, *([] if time is None else [str(to_mtn_time(time))])]
    return note("Desk " + " ".join(quote(word, _UNQUOTED) for word in words))


def read_note(time: float, body: bytes) -> tuple[str, Fact] | None:
    """The incident and the fact in a log's note, if it is one of these."""
    if not body.startswith(NOTE_START):
        return None
    text = body.removesuffix(EOT).decode("latin-1")
    with suppress(PacketError, ValueError):
        match [unquote(word) for word in text.split(" ")[1:]]:
            case ["telephoned", incident_id]:
                return incident_id, Telephoned(time)
            case ["withdrawn", incident_id]:
                return incident_id, Withdrawn(time)
            case ["cancelled", incident_id]:
                return incident_id, Closed(time, "local")
            case ["undone", incident_id, agency, unit_id, status]:
                return incident_id, Corrected(time, agency, unit_id, status)
            case ["corrected", incident_id, agency, unit_id, status, to]:
                return incident_id, Corrected(time, agency, unit_id, status, from_mtn_time(int(to)))
        _, provider, requestor, packet = text.split(" ", 3)
        message = decode(unquote_to_bytes(packet)).message
        if isinstance(message, Request | Update | UnitStatus | AdditionalRequest):
            return message.incident_id, entered_fact(time, provider, requestor, message)
    return None
