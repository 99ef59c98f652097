import json
import re
from itertools import pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from mtnd.mtn import (
    InvalidMessage,
    MalformedPacket,
    PacketError,
    UnknownPacket,
    decode,
    encode,
    from_json,
    layout,
    packet_framer,
    to_json,
)
from mtnd.mtn.codes import standard_codes
from mtnd.mtn.decoding import decode_leniently
from mtnd.mtn.regular import read_regular
from tests.mtn.notation import CodecTestCase, request, sent
from tests.mtn.strategies import (
    any_text,
    near_packets,
    regular_messages,
    regular_requests,
    unruly_messages,
)
from tests.properties import seeded
from tests.samples import wire

thorough = settings(seeded, max_examples=400)


class RoundTripTests(CodecTestCase):
    @thorough
    @given(regular_messages)
    def test_packet(self, message):
        self.assertEqual(decode(encode(message).packet).message, message)

    @seeded
    @given(regular_messages)
    def test_json(self, message):
        self.assertEqual(from_json(json.loads(json.dumps(to_json(message)))), message)

    @seeded
    @given(st.lists(regular_messages, max_size=4), st.lists(st.integers(0, 300)))
    def test_any_split_of_a_stream(self, messages, cuts):
        stream = b"\r\n".join(encode(message).packet for message in messages)
        framer = packet_framer()
        chunks = [stream[start:end] for start, end in pairwise([0, *sorted(cuts), None])]
        frames = [frame for chunk in chunks for frame in framer.feed(chunk)]
        self.assertEqual([decode(frame).message for frame in frames], messages)


class AnyInputTests(CodecTestCase):
    @settings(seeded, max_examples=1000)
    @given(st.one_of(near_packets, st.binary()))
    def test_any_bytes_give_a_message_or_a_packet_error(self, packet):
        try:
            message, _ = decode(packet)
        except PacketError as error:
            self.assertIsInstance(error, UnknownPacket | MalformedPacket)
        else:
            self.assertEqual(from_json(json.loads(json.dumps(to_json(message)))), message)

    @thorough
    @given(unruly_messages())
    def test_any_text_gives_a_clean_packet_or_is_refused(self, message):
        columns = layout.columns(type(message))
        try:
            packet, _ = encode(message)
        except InvalidMessage as error:
            self.assertIn(error.field, ["address", *(column.path for column in columns)])
            return
        self.assertLessEqual(len(packet), 4002)
        self.assertRegex(packet, rb"\AMI[\t-\r\x1c\x1e -~]*\x04\Z")
        self.assertNotRegex(packet, rb"[\x1c\x1e][\t-\r \x04]|\x1c\x1e")
        records, expected = packet.split(b"\x1e"), layout.records(type(message))
        self.assertLessEqual(len(records), len(expected))
        for record, fields in zip(records, expected, strict=False):
            self.assertLess(record.count(b"\x1c"), max(len(fields), 1))
        for warning in decode(packet).warnings:
            self.assertNotRegex(warning, "longer than|one record early|ignored|padding")

    @seeded
    @given(any_text.filter(lambda text: len(text) < 100))
    def test_any_text_leaves_the_other_fields_alone(self, text):
        message, _ = sent(request(place_name=text, text=text))
        self.assertEqual(message, request(place_name=message.place_name, text=message.text))


@st.composite
def nearly_regular_requests(draw):
    """A request, often with a few bytes changed."""
    message = draw(regular_requests)
    packet = bytearray(encode(message).packet)
    marks = [b"", b" ", b"\x1c", b"\x1e", b"\x04", b"\n", b"0", b"a", b"\xe9", b"x" * 30, b"10D01"]
    for _ in range(draw(st.integers(0, 2))):
        place = draw(st.integers(0, len(packet)))
        packet[place : place + draw(st.integers(0, 3))] = draw(st.sampled_from(marks))
    return bytes(packet)


class ShortCutTests(CodecTestCase):
    def taken(self, packet):
        message = read_regular(packet, standard_codes())
        if message:
            self.assertEqual((message, ()), decode_leniently(packet, standard_codes()), packet)
        return bool(message)

    def test_it_gives_what_the_lenient_reader_does(self):
        taken = []

        @thorough
        @given(nearly_regular_requests())
        def check(packet):
            taken.append(self.taken(packet))

        check()
        self.assertGreater(min(taken.count(True), taken.count(False)), 40)

    def test_so_it_does_with_any_one_field_of_a_full_request_changed(self):
        full = (
            "MI01CFD4000000001|R1^A|2|MCP|D^12|N|Elm|ST|S|CON^E|Oak|AV|W|CON|N|Ash|DR|S|CON"
            "^4B|Hall|C010E6|37.9,-122.0|G13 1543;546|Rear^Text^Pat|Here|5550142|Y^10D02"
        )
        parts = re.split(r"([|^])", full)
        odd = ["", " ", "a ", " a", "0", "07", "n", "ZZ", "10D01", "1-d-1", "|", "^", "a\nb"]
        odd += [
            "x" * length for length in (1, 2, 3, 4, 6, 7, 8, 10, 11, 13, 14, 17, 18, 30, 31, 4000)
        ]
        taken = [
            self.taken(wire("".join([*parts[:place], value, *parts[place + 1 : end]])))
            for place in range(len(parts))
            for value in odd
            for end in (None, place, place + 2)
        ]
        self.assertGreater(min(taken.count(True), taken.count(False)), 500)
