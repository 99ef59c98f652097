"""Packets as readable text: `|` is FS, `^` is RS and `¶` is EOT."""

from twisted.trial.unittest import SynchronousTestCase

from mtnd.mtn import Address, InvalidMessage, Request, decode, encode

ID = "CFD3900000000"
HOUSE = Address(number="12", name="Alder", type="ST", community="MTZ")
# Records 0 to 3 of a faultless request.
HEAD = f"MI01{ID}^A|1|MCP|D^12||Alder|ST||MTZ^"

_SEPARATORS = str.maketrans("|^¶", "\x1c\x1e\x04")


def raw(text):
    return text.translate(_SEPARATORS).encode()


def read(text, codes=None):
    return decode(raw(text), codes)


def request(**changes):
    """A request that is written with no warning, but for `changes`."""
    fields = {
        "incident_id": ID,
        "equipment": "A",
        "equipment_count": 1,
        "incident_code": "MCP",
        "response_code": "D",
        "address": HOUSE,
        "thomas_map": "0571E4",
        "determinant": "10D02",
    }
    return Request(**fields | changes)


def sent(message, codes=None):
    """What a peer reads of `message`, and the warnings from writing it."""
    packet, warnings = encode(message, codes)
    return decode(packet, codes).message, warnings


class CodecTestCase(SynchronousTestCase):
    def assert_warned(self, warnings, *starts):
        """There are exactly these warnings, each known by how it starts."""
        self.assertEqual(len(warnings), len(starts), warnings)
        for warning, start in zip(warnings, starts, strict=True):
            self.assertEqual(warning[: len(start)], start)

    def assert_refused(self, field, message):
        self.assertEqual(self.assertRaises(InvalidMessage, encode, message).field, field)
