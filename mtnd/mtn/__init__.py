"""Contra Costa County's MTN protocol as a library: no reactor, no sockets."""

from mtnd.framing import Oversized
from mtnd.mtn.codes import CodeTables
from mtnd.mtn.decoding import Decoded, decode
from mtnd.mtn.encoding import Encoded, encode
from mtnd.mtn.errors import InvalidMessage, MalformedPacket, PacketError, UnknownPacket
from mtnd.mtn.json_form import from_json, to_json
from mtnd.mtn.messages import (
    Acknowledgment,
    AdditionalRequest,
    Address,
    AreYouThere,
    IAmHere,
    InformationalMessage,
    Message,
    Notification,
    OperationalMessage,
    ProtocolError,
    ReportingParty,
    Request,
    ServiceStatus,
    UnitStatus,
    Update,
)
from mtnd.mtn.packets import packet_framer
from mtnd.mtn.times import from_mtn_time, incident_id, to_mtn_time

__all__ = [
    "Acknowledgment",
    "AdditionalRequest",
    "Address",
    "AreYouThere",
    "CodeTables",
    "Decoded",
    "Encoded",
    "IAmHere",
    "InformationalMessage",
    "InvalidMessage",
    "MalformedPacket",
    "Message",
    "Notification",
    "OperationalMessage",
    "Oversized",
    "PacketError",
    "ProtocolError",
    "ReportingParty",
    "Request",
    "ServiceStatus",
    "UnitStatus",
    "UnknownPacket",
    "Update",
    "decode",
    "encode",
    "from_json",
    "from_mtn_time",
    "incident_id",
    "packet_framer",
    "to_json",
    "to_mtn_time",
]
