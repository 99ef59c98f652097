from twisted.trial.unittest import SynchronousTestCase

from mtnd.mtn import MalformedPacket, OperationalMessage, encode
from mtnd.mtn.records import MAX_ECHO, Record, note, read_echo
from tests.mtn.notation import raw

NOON = 728078400


class LogRecordTests(SynchronousTestCase):
    def test_flag_time_agency_packet(self):
        for flag in "SRU":
            record = Record(flag, "CFD", raw("MI90¶"))
            self.assertEqual(record.logged(NOON), raw(f"{flag}2937067200CFDMI90¶"))

    def test_packet_is_copied_exactly(self):
        packet = b"MI10 \xf1\r\n\x1e\x04"
        self.assertEqual(Record("R", "CFD", packet).logged(NOON)[14:], packet)

    def test_note_has_no_agency(self):
        self.assertEqual(note("Started").logged(NOON), raw("N2937067200Started¶"))

    def test_note_cannot_forge_a_record(self):
        self.assertEqual(note("é\x04RCFDMI90\n").body, raw("e RCFDMI90¶"))


class EavesdropRecordTests(SynchronousTestCase):
    def test_poll_and_answer(self):
        for record, echo in [
            (Record("R", "CFD", raw("MI90¶")), raw("RCFDMI90¶")),
            (Record("S", "CFD", raw("MI91¶")), raw("SCFDMI91¶")),
            (Record("U", "CFD", raw("MI10a\nb¶")), raw("UCFDMI10a\nb¶")),
        ]:
            self.assertEqual(record.echoed(), echo)
            self.assertEqual(read_echo(echo[:-1], "AMR"), record)

    def test_note_has_no_time(self):
        self.assertEqual(note("Started").echoed(), raw("NStarted¶"))
        self.assertEqual(read_echo(b"NStarted", "AMR"), note("Started"))

    def test_bare_packet_is_the_servers_own(self):
        self.assertEqual(
            read_echo(raw("MI20M12|AAM^I"), "AMR"), Record("S", "AMR", raw("MI20M12|AAM^I¶"))
        )

    def test_agency_is_read_in_upper_case(self):
        self.assertEqual(read_echo(b"RcfdMI90", "AMR").agency, "CFD")

    def test_nonsense(self):
        for frame in (b"", b"XCFDMI90", b"RCFD", b"RC DMI90"):
            self.assertRaises(MalformedPacket, read_echo, frame, "AMR")

    def test_longest_records_fit_the_limit(self):
        packet = encode(OperationalMessage(text="x" * 3997)).packet
        self.assertEqual(len(Record("S", "CFD", packet).echoed()[:-1]), MAX_ECHO)
        self.assertLessEqual(len(note("x" * 9000).echoed()[:-1]), MAX_ECHO)
