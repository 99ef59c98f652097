import contextlib

import attrs
from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from mtnd.mtn import PacketError, decode
from mtnd.reports.identifier import Identifier
from mtnd.reports.reader import NOT_A_RECORD, TOO_LONG, TORN, Damage, Entry
from tests.properties import seeded
from tests.reports.samples import NOON, call, log_of, read_log, record, request
from tests.samples import wire

POLL, NOTE = record("R", 5, "CFDMI90"), record("N", 9, "Started")
LOG = log_of("AMR", call()) + record("N", 1400, "Shutdown")


def entries(data):
    return [(i.time, i.flag, i.agency, i.body) for i in read_log(data) if isinstance(i, Entry)]


def damage(data):
    return [item for item in read_log(data) if isinstance(item, Damage)]


class ReaderTests(SynchronousTestCase):
    def test_both_forms_of_record(self):
        self.assertEqual(
            read_log(POLL + NOTE),
            [
                Entry(NOON + 5, 0, 0, "R", "CFD", b"MI90"),
                Entry(NOON + 9, 0, len(POLL), "N", "", b"Started"),
            ],
        )

    def test_line_ends_marks_and_padding_are_not_damage(self):
        data = b"\xef\xbb\xbf" + LOG.replace(b"\x04", b"\x04\r\n") + b"\x1a" + b"\0" * 100_000
        self.assertEqual((entries(data), damage(data)), (entries(LOG), []))

    def test_a_record_torn_at_any_byte_costs_only_itself(self):
        for whole in (record("R", 0, "CFD" + request()), record("N", 0, "Circuit closed")):
            for after in (POLL, NOTE):
                for cut in range(1, len(whole)):
                    data = POLL + whole[:cut] + after
                    self.assertEqual(entries(data), entries(POLL + after), data)
                    self.assertEqual(damage(data), [Damage(len(POLL), TORN)], data)

    def test_a_torn_last_record(self):
        self.assertEqual(damage(POLL + b"\n" + POLL[:-1]), [Damage(len(POLL) + 1, TORN)])

    def test_incident_ids_do_not_pass_for_records(self):
        for packet in (
            request("CON3946708800"),
            request("AMR3946708800", text="Same as CON3946708700 and AMR3946708801 earlier"),
            request(text="Telephone N9255550142 now, not R1234567890CFDMI90"),
            request(text="Your log has R3946708805CFDMI90 and N3946708809Started in it"),
            "MI02XYN3946708800 ",
        ):
            self.assertEqual(
                entries(record("R", 0, "CFD" + packet)), [(NOON, "R", "CFD", wire(packet))]
            )

    def test_times_on_both_sides_of_the_wrap_in_2036(self):
        data = b"R4294967295CFDMI90\x04R0000000001CFDMI90\x04"
        self.assertEqual([time for time, *_ in entries(data)], [2085978495, 2085978497])

    def test_rubbish_and_overlong_records(self):
        data = b"hello\x04" + record("R", 0, "CFDMI10" + "x" * 4000) + POLL
        self.assertEqual(damage(data), [Damage(0, NOT_A_RECORD), Damage(6, TOO_LONG)])
        self.assertEqual(entries(data), entries(POLL))

    def test_the_longest_packet_is_read(self):
        self.assertEqual(len(entries(record("R", 0, "CFDMI10" + "x" * 3997))), 1)

    def test_reading_resumes_after_megabytes_with_no_eot(self):
        *_, last = read_log(*[b"x" * 50_000] * 40, POLL[:7], POLL[7:])
        self.assertEqual((last.offset, last.body), (2_000_000, b"MI90"))

    @seeded
    @given(st.integers(0, len(LOG)), st.binary(max_size=30), st.integers(1, 50))
    def test_damage_anywhere_reads_the_same_in_any_chunks(self, place, noise, size):
        data = LOG[:place] + noise + LOG[place:]
        chunks = [data[start : start + size] for start in range(0, len(data), size)]
        self.assertEqual(read_log(*chunks), read_log(data))
        self.assertLessEqual(len(set(entries(LOG)) - set(entries(data))), 1)


PIECES = ["CFD3946708800", "|", "^", "^", "M1", "os", "TR22070988", "DI", " ", "\r\n", "é", "A1"]
FIELDS = st.lists(st.sampled_from(["", "", "A", "2", "MTZ", " d", "10D02", "\n9E1"]), max_size=7)


class IdentifierTests(SynchronousTestCase):
    def outcome(self, read, packet):
        with contextlib.suppress(PacketError):
            incident_id, message = read(packet)
            fields = attrs.asdict(message) | {"incident_id": incident_id, "type": message.type}
            fields.pop("provider_incident_id", None)
            if message.type in ("01", "03", "06"):
                shown = ("incident_id", "type", "equipment", "equipment_count", "incident_code")
                community = message.address and message.address.community
                return community, *map(fields.get, (*shown, "response_code", "determinant"))
            return fields
        return None

    def assertAgrees(self, text):
        def plainly(packet):
            message = decode(packet).message
            return getattr(message, "incident_id", None), message

        packet = wire(text)
        self.assertEqual(self.outcome(Identifier().identify, packet), self.outcome(plainly, packet))

    @seeded
    @given(
        st.sampled_from(["MI04", "MI04X|7^M1^", "MI04 X\n^", "MI02", "MI05X^", "MI03", "MI90"]),
        st.lists(st.sampled_from(PIECES), max_size=8),
    )
    def test_it_agrees_with_decode(self, start, pieces):
        self.assertAgrees(start + "".join(pieces))

    @settings(seeded, max_examples=500)
    @given(
        st.sampled_from(["MI01X", "MI06X|7", "MI03X", "MI01 X"]),
        st.tuples(*[FIELDS] * 8),
        st.integers(0, 8),
    )
    def test_a_request_keeps_what_a_row_needs(self, start, records, count):
        self.assertAgrees("^".join([start, *map("|".join, records[:count])]))
