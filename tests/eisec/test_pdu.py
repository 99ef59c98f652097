from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from mtnd.eisec import pdu
from mtnd.eisec.pdu import Damaged, PduReader, decode, encode
from tests.eisec.wire import HOUSE, found, frame
from tests.properties import seeded

POLL = b"\x020002PO\x03"
EXAMPLES = {
    b"\x020034LRAMBSVC1 Lantern42               \x03": pdu.Logon("AMBSVC1", "Lantern42"),
    b"\x020002LA\x03": pdu.LogonAccepted(),
    b"\x020003LG2\x03": pdu.GraceLogon("2"),
    b"\x020003LJ5\x03": pdu.LogonRejected("5"),
    b"\x020050PCLantern42               Candle7                 \x03": pdu.ChangePassword(
        "Lantern42", "Candle7"
    ),
    b"\x020002PA\x03": pdu.PasswordAccepted(),
    b"\x020003PJ2\x03": pdu.PasswordRejected("2"),
    b"\x020007TS60   \x03": pdu.SetTimeout("60"),
    b"\x020002TA\x03": pdu.TimeoutAccepted(),
    b"\x020002TJ\x03": pdu.TimeoutRejected(),
    POLL: pdu.Poll(),
    b"\x020002LO\x03": pdu.Logoff(),
    b"\x020026NQ07TN7700900123          \x03": pdu.Query("07", {"TN": "7700900123"}),
    b"\x020041QP07TN1632960123          NA005 A, BAA000\x03": pdu.Found(
        "07", {"TN": "1632960123", "NA": " A, B", "AA": ""}
    ),
    b"\x020006QN0701\x03": pdu.NotFound("07", "01"),
}


class PduTests(SynchronousTestCase):
    def test_all_fifteen_types_are_read_and_written_byte_for_byte(self):
        self.assertEqual(len({example.type for example in EXAMPLES.values()}), 15)
        for data, example in EXAMPLES.items():
            self.assertEqual(decode(data), example)
            self.assertEqual(encode(example), data)

    def test_a_value_that_could_break_a_frame_is_refused_without_being_quoted(self):
        for password in ("s3cret" * 5, "s3cret\x03", "s3creté"):
            error = self.assertRaises(ValueError, encode, pdu.Logon("AMBSVC1", password))
            self.assertNotIn("s3cret", str(error))

    def test_no_repr_shows_a_password(self):
        self.assertNotIn("Lantern42", repr(list(EXAMPLES.values())))

    def test_a_damaged_frame_costs_only_itself(self):
        for damaged in (
            b"\x020003PO\x03",
            b"\x020001PO\x03",
            b"\x0200x2PO\x03",
            b"\x020002ZZ\x03",
            b"\x020002LA",
            b"0002LA\x03",
            b"\x02\x03",
            b"\x02" + b"9" * 50_000 + b"\x03",
        ):
            before, bad, after = PduReader().feed(POLL + damaged + POLL)
            self.assertEqual((before, type(bad), after), (pdu.Poll(), Damaged, pdu.Poll()))

    def test_a_field_with_a_wrong_length_costs_only_itself(self):
        good = found("01", "1632960123", *HOUSE)
        expected = dict(decode(frame(good)).fields)
        del expected["AA"]
        for length in ("0x1", "004", "014", "999"):
            self.assertEqual(decode(frame(good.replace("AA011", f"AA{length}"))).fields, expected)

    def test_an_unknown_field_is_stepped_over(self):
        fields = decode(frame("QP01TN" + "1".ljust(20) + "ZZ005AA001AB002hi")).fields
        self.assertEqual((fields["AB"], "AA" in fields), ("hi", False))

    @seeded
    @given(st.lists(st.sampled_from(list(EXAMPLES)) | st.binary(max_size=12)), st.integers(1, 40))
    def test_any_stream_reads_the_same_however_it_is_split(self, pieces, size):
        data, reader = b"".join(pieces), PduReader()
        split = [p for n in range(0, len(data), size) for p in reader.feed(data[n : n + size])]
        self.assertEqual(split, PduReader().feed(data))
        read = iter(split)
        self.assertTrue(all(EXAMPLES[piece] in read for piece in pieces if piece in EXAMPLES))
