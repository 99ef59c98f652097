import json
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
from tests.mtn.notation import CodecTestCase, request, sent
from tests.mtn.strategies import any_text, near_packets, regular_messages, unruly_messages
from tests.properties import seeded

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
