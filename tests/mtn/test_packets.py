from twisted.trial.unittest import SynchronousTestCase

from mtnd.mtn import Oversized, packet_framer
from tests.mtn.notation import raw


class PacketFramerTests(SynchronousTestCase):
    def test_packets_run_together_and_span_reads(self):
        framer = packet_framer()
        self.assertEqual(framer.feed(raw("MI90¶MI91¶MI")), [b"MI90", b"MI91"])
        self.assertEqual(framer.feed(raw("90¶")), [b"MI90"])

    def test_carriage_control_between_packets_is_skipped(self):
        self.assertEqual(packet_framer().feed(raw("MI90¶\t\n\v\f\r \0MI91¶")), [b"MI90", b"MI91"])

    def test_empty_packets_are_ignored(self):
        self.assertEqual(packet_framer().feed(raw("¶¶\r\n¶")), [])

    def test_message_over_4000_characters_costs_only_itself(self):
        longest = b"MI10".ljust(4001, b"x")
        self.assertEqual(
            packet_framer().feed(longest + b"\x04" + longest + raw("x¶MI90¶")),
            [longest, Oversized(longest), b"MI90"],
        )
