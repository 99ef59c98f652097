"""The bytes around and between messages (sections 6 and 7)."""

from mtnd.framing import Framer

EOT = b"\x04"
FS = "\x1c"
RS = "\x1e"
CARRIAGE_CONTROL = "\t\n\v\f\r"
HEADER = "MI"  # packet type Medical, message class Incident
BETWEEN_PACKETS = CARRIAGE_CONTROL.encode() + b" \0"

MAX_MESSAGE = 4000
# The packet type is not part of the message.
MAX_FRAME = MAX_MESSAGE + 1


def packet_framer() -> Framer:
    """A framer whose `feed(data)` gives each packet without its EOT, or an `Oversized`."""
    return Framer(EOT, MAX_FRAME, BETWEEN_PACKETS)


def packet_text(packet: bytes) -> str:
    try:
        return packet.decode("utf-8")
    except UnicodeDecodeError:
        return packet.decode("windows-1252", "replace")
