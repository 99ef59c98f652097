"""Reading is lenient, and says what liberties it took."""

from mtnd.mtn import (
    Address,
    AreYouThere,
    MalformedPacket,
    ProtocolError,
    ReportingParty,
    UnknownPacket,
    Update,
    decode,
)
from mtnd.mtn.decoding import ambiguous_update_field
from tests.mtn.notation import HEAD, HOUSE, ID, CodecTestCase, raw, read


class SeparatorTests(CodecTestCase):
    def test_trailing_separators_are_optional(self):
        spelt_out = f"MI01{ID}|^A|1|MCP|D^12||Alder|ST||MTZ^|||||||||^|||||^^|||^^¶"
        self.assertEqual(read(spelt_out), read(HEAD.rstrip("^")))
        self.assertEqual(read(spelt_out).warnings, ())

    def test_null_fields_and_records_are_none(self):
        self.assertEqual(read(f"MI03{ID}|^|||^|||||^|^|^^|^"), (Update(incident_id=ID), ()))

    def test_carriage_control_after_separators_is_skipped_quietly(self):
        plain = f"{HEAD}^2A|Pier^Hurry^Pat||555^10D02"
        for control in ("\t", "\n", "\v", "\f", "\r", "\r\n"):
            spaced = plain.replace("|", "|" + control).replace("^", "^" + control)
            self.assertEqual(read(f"{control}{spaced}¶{control}"), (read(plain).message, ()))

    def test_further_fields_are_ignored(self):
        message, warnings = read(f"MI01{ID}^A|1|MCP|D|new^12||Alder|ST||MTZ")
        self.assertEqual(message, read(HEAD).message)
        self.assert_warned(warnings, "ignored additional content: 'new'")

    def test_further_records_are_ignored(self):
        message, warnings = read(f"{HEAD}^^^^10D02^new|er")
        self.assertEqual(message, read(f"{HEAD}^^^^10D02").message)
        self.assert_warned(warnings, "ignored additional content: 'new | er'")

    def test_content_in_a_poll_is_ignored(self):
        message, warnings = read("MI90hello")
        self.assertEqual(message, AreYouThere())
        self.assert_warned(warnings, "ignored additional content")

    def test_two_packets_are_not_read_as_one(self):
        self.assertRaises(MalformedPacket, read, "MI10one¶MI10two¶")


class ShiftedRecordTests(CodecTestCase):
    def test_determinant_in_record_6(self):
        for tail in ("10D02", "10D02^", "10D02^\r\n"):
            message, warnings = read(f"{HEAD}^^Hurry^{tail}")
            self.assertEqual(message, read(f"{HEAD}^^Hurry^^10D02").message)
            self.assert_warned(warnings, "no reporting party record")

    def test_a_name_in_record_6_is_the_reporting_party(self):
        message, warnings = read(f"{HEAD}^^Hurry^Pat")
        self.assertEqual(message.reporting_party, ReportingParty(name="Pat"))
        self.assertEqual((message.determinant, warnings), (None, ()))

    def test_record_7_wins_over_a_name_like_a_determinant(self):
        message, warnings = read(f"{HEAD}^^Hurry^3A12^10D02")
        self.assertEqual(message.reporting_party, ReportingParty(name="3A12"))
        self.assertEqual((message.determinant, warnings), ("10D02", ()))

    def test_reporting_party_in_record_5(self):
        message, warnings = read(f"{HEAD}^^Pat||555^10D02")
        self.assertEqual(message, read(f"{HEAD}^^^Pat||555^10D02").message)
        self.assert_warned(warnings, "no free text record")

    def test_redundant_separator_does_not_make_text_a_reporting_party(self):
        message = read(f"{HEAD}^^Not breathing|^10D02").message
        self.assertEqual((message.text, message.reporting_party), ("Not breathing", None))

    def test_hand_offs_and_updates_are_straightened_too(self):
        for kind in ("03", "06"):
            self.assertEqual(read(f"MI{kind}{ID}^^^^^^10D02").message.determinant, "10D02")


class UpdateTests(CodecTestCase):
    def test_lone_apartment_over_six_characters_is_text(self):
        message, warnings = read(f"MI03{ID}|F-77^^^^1234567")
        self.assertEqual((message.text, message.apartment), ("1234567", None))
        self.assert_warned(warnings, "too long for an apartment number")

    def test_lone_short_apartment_is_kept_and_flagged(self):
        message, warnings = read(f"MI03{ID}^^^^CANCEL")
        self.assertEqual(message, Update(incident_id=ID, apartment="CANCEL"))
        self.assert_warned(warnings, "apartment: the update's only content")
        self.assertEqual(ambiguous_update_field(message), "apartment")

    def test_lone_cross_street_name_is_kept_and_flagged(self):
        message, warnings = read(f"MI03{ID}^^^|Birch")
        self.assertEqual(message.cross_streets, (Address(name="Birch"),))
        self.assert_warned(warnings, "cross_streets[0].name: the update's only content")
        self.assertEqual(ambiguous_update_field(message), "cross_streets[0].name")

    def test_other_content_settles_the_layout(self):
        for body in ("^^^^2A|Pier", "^^^|Birch|RD", "^^^^^Hurry", "^^^^2A^Hurry"):
            message, warnings = read(f"MI03{ID}{body}")
            self.assertEqual((ambiguous_update_field(message), warnings), (None, ()))

    def test_long_apartment_beside_other_content_stays(self):
        message, warnings = read(f"MI03{ID}^^^^Suite 200|Pier")
        self.assertEqual((message.apartment, message.text), ("Suite 200", None))
        self.assert_warned(warnings, "apartment: longer than 6")

    def test_long_apartment_in_a_request_stays(self):
        self.assertEqual(read(f"MI01{ID}^^^^Suite 200").message.apartment, "Suite 200")


class LenientValueTests(CodecTestCase):
    def test_incident_ids_are_opaque(self):
        for odd in ("CFD272343378", "cfd-1", "X" * 40):
            message, warnings = read(f"MI02{odd}")
            self.assertEqual(message.incident_id, odd)
            self.assertIn("incident_id: not an agency code and ten digits", warnings)

    def test_unknown_codes_are_kept(self):
        message, warnings = read(f"MI01{ID}^W|1|ZZZ|9^12||Alder|ZZ||ZZZ")
        self.assertEqual(
            (message.equipment, message.incident_code, message.response_code), ("W", "ZZZ", "9")
        )
        self.assertEqual((message.address.type, message.address.community), ("ZZ", "ZZZ"))
        fields = "equipment incident_code response_code address.type address.community"
        self.assert_warned(warnings, *(f"{field}: unknown code" for field in fields.split()))

    def test_codes_are_known_in_any_case_and_kept_as_written(self):
        message, warnings = read(f"MI01{ID}^a|1|mcp|d^12|n|Alder|Dr||mtz")
        self.assertEqual((message.incident_code, message.address.type, warnings), ("mcp", "Dr", ()))

    def test_incident_code_and_equipment_are_optional(self):
        message, warnings = read(f"MI01{ID}^|1||D^12||Alder|ST||MTZ")
        self.assertEqual((message.incident_code, message.equipment, warnings), (None, None, ()))

    def test_test_incident_code(self):
        message, warnings = read(HEAD.replace("MCP", "TST"))
        self.assertEqual((message.incident_code, warnings), ("TST", ()))

    def test_request_with_only_an_id_is_still_read(self):
        message, warnings = read(f"MI01{ID}")
        self.assertEqual(message.incident_id, ID)
        self.assert_warned(warnings, "response_code: blank", "address: the request has no location")

    def test_long_values_are_kept_whole(self):
        message, warnings = read(HEAD.replace("Alder", "A" * 31))
        self.assertEqual(message.address.name, "A" * 31)
        self.assert_warned(warnings, "address.name: longer than 30")

    def test_unreadable_count_is_null(self):
        for count in ("two", "-1", "1.5", "9" * 7):
            message, warnings = read(HEAD.replace("A|1|", f"A|{count}|"))
            self.assertIsNone(message.equipment_count)
            self.assert_warned(warnings, f"equipment_count: {count!r} is not a count")

    def test_zero_count_is_flagged(self):
        message, warnings = read(HEAD.replace("A|1|", "A|0|"))
        self.assertEqual(message.equipment_count, 0)
        self.assert_warned(warnings, "equipment_count: is zero")

    def test_padding_is_removed(self):
        message, warnings = read(HEAD.replace("Alder", "  Alder \0"))
        self.assertEqual(message.address, HOUSE)
        self.assert_warned(warnings, "address.name: removed padding")

    def test_control_character_inside_a_value_becomes_a_space(self):
        self.assertEqual(read(HEAD.replace("^12|", "^1\n2|")).message.address.number, "1 2")

    def test_free_text_keeps_carriage_control_only(self):
        self.assertEqual(read("MI10a\t\n\v\f\rb\n").message.text, "a\t\n\v\f\rb\n")
        self.assertEqual(read("MI10a\x1b[2Jb").message.text, "a [2Jb")

    def test_availability_left_out_is_null(self):
        message, warnings = read(f"{HEAD}^^^Pat||555")
        self.assertEqual((message.reporting_party.available, warnings), (None, ()))

    def test_lower_case_header(self):
        message, warnings = read("mi90")
        self.assertEqual(message, AreYouThere())
        self.assert_warned(warnings, "the packet type or message class is in lower case")


class HighByteTests(CodecTestCase):
    def check(self, packet, text):
        message, warnings = decode(packet)
        self.assertEqual(message.text, text)
        self.assert_warned(warnings, "the packet is not seven-bit ASCII")

    def test_utf_8(self):
        self.check("MI10Peña’s".encode(), "Peña’s")

    def test_windows_1252(self):
        self.check("MI10Peña’s".encode("windows-1252"), "Peña’s")

    def test_byte_in_neither(self):
        self.check(b"MI10a\x81b", "a\ufffdb")

    def test_byte_order_mark(self):
        self.check("MI10Drill".encode("utf-8-sig"), "Drill")


class UnitStatusTests(CodecTestCase):
    def status(self, status):
        message, warnings = read(f"MI04{ID}^M12|AAM^{status}")
        parts = (message.response_code, message.passenger_count, message.destination)
        return message.status, parts, warnings

    def test_plain_statuses(self):
        for status in ("DI", "RG", "CO", "OS", "AD", "A1", "AA"):
            self.assertEqual(self.status(status), (status, (None, None, None), ()))

    def test_service_statuses(self):
        for status in "IUO":
            self.assertEqual(read(f"MI20M12|AAM^{status}").message.status, status)

    def test_lower_case(self):
        self.assertEqual(self.status("os"), ("OS", (None, None, None), ("status: in lower case",)))
        self.assertEqual(
            self.status("tr21070988"), ("TR", ("2", 1, "070988"), ("status: in lower case",))
        )

    def test_unit_id_of_nine_characters(self):
        self.assertEqual(read(f"MI04{ID}^123456789|AAM^DI").warnings, ())
        message, warnings = read(f"MI04{ID}^1234567890|AAM^DI")
        self.assertEqual(message.unit_id, "1234567890")
        self.assert_warned(warnings, "unit_id: longer than 9")

    def test_equipment_is_optional(self):
        message, warnings = read(f"MI04{ID}^M12^DI")
        self.assertEqual((message.equipment, warnings), (None, ()))

    def test_fields_after_a_plain_status_are_not_transport_details(self):
        status, parts, warnings = self.status("OS|3|1")
        self.assertEqual((status, parts), ("OS", (None, None, None)))
        self.assert_warned(warnings, "ignored additional content")

    def test_transport_with_parts_missing(self):
        for given, expected in [
            ("TR", (None, None, None)),
            ("TR3", ("3", None, None)),
            ("TR31", ("3", 1, None)),
            ("TR  070988", (None, None, "070988")),
        ]:
            status, parts, warnings = self.status(given)
            self.assertEqual((status, parts), ("TR", expected))
            self.assert_warned(warnings, "status: TR lacks")

    def test_shifted_transport_parts_are_not_guessed(self):
        for given in ("TR070988", "TR2070988", "TR212070988", "TR 2 2 070988", "TR2070988 soon"):
            status, parts, warnings = self.status(given)
            self.assertEqual((status, parts), ("TR", (None, None, None)))
            self.assert_warned(warnings, f"status: cannot tell the parts of {given!r}")

    def test_unreadable_passenger_count_does_not_lose_the_transport(self):
        status, parts, warnings = self.status("TR3?070988")
        self.assertEqual((status, parts), ("TR", ("3", None, "070988")))
        self.assert_warned(warnings, "passenger_count: '?' is not a count")

    def test_unknown_destination_is_kept(self):
        for destination in ("999999", "07A123", "JMH"):
            _, parts, warnings = self.status(f"TR31{destination}")
            self.assertEqual(parts, ("3", 1, destination))
            self.assert_warned(warnings, "destination: unknown code")


class ProtocolErrorTests(CodecTestCase):
    def test_original_is_untouched(self):
        self.assertEqual(
            read("MI99^ I01|\n\0^^¶"), (ProtocolError(original=" I01\x1c\n\0\x1e\x1e"), ())
        )

    def test_both_parts_are_optional(self):
        self.assertEqual(read("MI99"), (ProtocolError(), ()))


class UnreadableTests(CodecTestCase):
    def assert_raised(self, kind, words, *packets):
        for packet in packets:
            self.assertIn(words, str(self.assertRaises(kind, read, packet)))

    def test_unknown_packet_type(self):
        self.assert_raised(UnknownPacket, "packet type", "FI90", "AI90", "", "¶")

    def test_unknown_class(self):
        self.assert_raised(UnknownPacket, "message class", "MX90", "M")

    def test_unknown_message_type(self):
        self.assert_raised(UnknownPacket, "message type", "MI07", "MI81x", "MI9", "MI")

    def test_no_incident_id(self):
        for kind in ("01", "02", "03", "04", "05", "06"):
            self.assert_raised(MalformedPacket, "no incident id", f"MI{kind}", f"MI{kind} |F-77")

    def test_no_unit_id(self):
        self.assert_raised(MalformedPacket, "no unit id", f"MI04{ID}^|AAM^DI", "MI20|AAM^I")

    def test_no_status(self):
        self.assert_raised(MalformedPacket, "no status", f"MI04{ID}^M12", "MI20M12^")

    def test_unreadable_status(self):
        wrong = [f"MI04{ID}^M12^{status}" for status in ("XX", "I", "DIX", "TRAINING")]
        self.assert_raised(MalformedPacket, "unreadable status", *wrong, "MI20M12^DI")

    def test_4000_characters_is_the_most(self):
        self.assertEqual(len(decode(raw("MI10" + "x" * 3997 + "¶")).message.text), 3997)
        self.assert_raised(MalformedPacket, "longer than 4000", "MI10" + "x" * 3998)
