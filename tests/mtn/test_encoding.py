"""Writing is strict, and never changes a meaning."""

from attrs import evolve

from mtnd.mtn import (
    Acknowledgment,
    AdditionalRequest,
    Address,
    InvalidMessage,
    Notification,
    OperationalMessage,
    ProtocolError,
    ReportingParty,
    ServiceStatus,
    UnitStatus,
    Update,
    encode,
)
from mtnd.mtn.encoding import acknowledgment, complaint
from tests.mtn.notation import HEAD, HOUSE, ID, CodecTestCase, raw, request, sent

UNIT = UnitStatus(incident_id=ID, unit_id="M12", equipment="AAM", status="DI")
TRANSPORT = evolve(UNIT, status="TR", response_code="3", passenger_count=1, destination="070988")


class LayoutTests(CodecTestCase):
    def test_null_records_hold_their_places(self):
        self.assertEqual(encode(request()), (raw(f"{HEAD}^||0571E4^^^10D02¶"), ()))

    def test_trailing_separators_are_left_out(self):
        self.assertEqual(encode(Update(incident_id=ID)).packet, raw(f"MI03{ID}¶"))
        self.assertEqual(
            encode(Update(incident_id=ID, place_name="Pier")).packet, raw(f"MI03{ID}^^^^|Pier¶")
        )

    def test_update_text_follows_five_separators(self):
        self.assertEqual(
            encode(Update(incident_id=ID, text="Hurry")), (raw(f"MI03{ID}^^^^^Hurry¶"), ())
        )

    def test_no_padding_or_carriage_control_after_a_separator(self):
        message = Update(incident_id=f" {ID} ", place_name="\n Pier ", text="\r\n Hurry ")
        self.assertEqual(encode(message), (raw(f"MI03{ID}^^^^|Pier^Hurry¶"), ()))


class CharacterTests(CodecTestCase):
    def check(self, *pairs):
        for given, written in pairs:
            message, warnings = sent(OperationalMessage(text=given))
            self.assertEqual(message.text, written)
            self.assert_warned(warnings, "text: replaced characters")

    def test_accents_and_typographic_marks(self):
        self.check(("Peña Straße", "Pena Strasse"), ("“O’Neil” – …", '"O\'Neil" - ...'))

    def test_micrograms_do_not_become_milligrams(self):
        self.check(("50 \xb5g", "50 ug"), ("50 \u03bcg", "50 ug"), ("50 \xb5g".upper(), "50 UG"))

    def test_negations_survive(self):
        self.check(("a ≠ b", "a != b"), ("a =\u0338 b", "a != b"), ("≮ ≰ ≱", "!< !<= !>="))

    def test_digits_do_not_run_together(self):
        self.check(("12½", "12 1/2"), ("10²", "10^2"), ("2·5", "2.5"))

    def test_arrows(self):
        self.check(("BP↓ HR↑ → ED", "BP(down) HR(up) -> ED"))

    def test_character_with_no_likeness_leaves_a_mark(self):
        self.check(("1\ue0002", "1?2"), ("1\ud8002", "1?2"))

    def test_separators_and_other_controls_become_spaces(self):
        self.check(*((f"a{control}b", "a b") for control in "\x1c\x1e\x04\0\x1b\x7f\x85"))

    def test_a_value_cannot_start_another_packet(self):
        packet = encode(OperationalMessage(text="x\x04MI90\x04")).packet
        self.assertEqual(packet, raw("MI10x MI90¶"))

    def test_free_text_keeps_carriage_control(self):
        message = OperationalMessage(text="a\t\n\v\f\rb")
        self.assertEqual(sent(message), (message, ()))

    def test_other_fields_lose_it(self):
        message, warnings = sent(request(place_name="Grain\nExchange"))
        self.assertEqual(message.place_name, "Grain Exchange")
        self.assert_warned(warnings, "place_name: replaced characters")


class FittingTests(CodecTestCase):
    def test_values_at_their_limits_are_untouched(self):
        message = request(
            requestor_incident_id="1" * 10,
            address=evolve(HOUSE, number="1" * 6, name="n" * 30),
            apartment="a" * 6,
            place_name="p" * 30,
            thomas_map="t" * 7,
            position="37.9891,-122.0861",
            county_map="c" * 13,
            additional_location="l" * 30,
        )
        self.assertEqual(sent(message), (message, ()))

    def test_old_and_new_thomas_references_are_carried(self):
        for reference in ("C010E6", "0571E4"):
            message = request(thomas_map=reference)
            self.assertEqual(sent(message), (message, ()))

    def test_position_is_rounded(self):
        for given, written in [
            ("37.989176,-122.086149", "37.9892,-122.0861"),
            ("37.9891, -122.0861", "37.9891,-122.0861"),
            ("-33.868819,-151.209595", "-33.869,-151.210"),
            ("1.12345678,2.12345678", "1.123457,2.123457"),
        ]:
            message, warnings = sent(request(position=given))
            self.assertEqual(message, request(position=written))
            self.assert_warned(warnings, f"position: rounded to {written}")

    def test_name_is_cut_and_joins_the_text(self):
        name = "n" * 30 + "x"
        for field in ("place_name", "additional_location"):
            message, warnings = sent(request(text="Hurry", **{field: name}))
            self.assertEqual(getattr(message, field), name[:30])
            self.assertEqual(message.text, f"Hurry [{field.replace('_', ' ')}: {name}]")
            self.assert_warned(warnings, f"{field}: longer than 30")

    def test_house_number_is_left_out_and_joins_the_text(self):
        message, warnings = sent(request(address=evolve(HOUSE, number="1234567")))
        self.assertEqual(message.address, evolve(HOUSE, number=None))
        self.assertEqual(message.text, "[address number: 1234567]")
        self.assert_warned(warnings, "address.number: longer than 6")

    def test_codes_are_left_out_and_join_the_text(self):
        for field, value in [
            ("apartment", "1234567"),
            ("thomas_map", "C010E066"),
            ("county_map", "G13 1543 ; 546"),
            ("position", "37 59 20N 122 05 10W"),
        ]:
            message, warnings = sent(request(**{field: value}))
            self.assertIsNone(getattr(message, field))
            self.assertIn(value, message.text)
            self.assert_warned(warnings, f"{field}: longer than")

    def test_several_values_join_the_text_in_order(self):
        streets = (Address(), Address(pre_direction="North", name="Birch", community="Martinez"))
        message, _ = sent(request(cross_streets=streets))
        self.assertEqual(message.cross_streets, (Address(), Address(name="Birch")))
        self.assertEqual(
            message.text,
            "[cross street 2 pre direction: North] [cross street 2 community: Martinez]",
        )

    def test_length_is_measured_after_transliteration(self):
        message, _ = sent(request(address=evolve(HOUSE, number="123½")))
        self.assertEqual(
            (message.address.number, message.text), (None, "[address number: 123 1/2]")
        )

    def test_street_type_becomes_its_code(self):
        for given, code in [("Drive", "DR"), ("BOULEVARD", "BL"), ("St.", "St")]:
            message, warnings = sent(request(address=evolve(HOUSE, type=given)))
            self.assertEqual(message.address, evolve(HOUSE, type=code))
            self.assert_warned(warnings, "address.type: wrote")

    def test_street_type_with_no_code_joins_the_name(self):
        message, warnings = sent(request(cross_streets=(Address(name="Elm", type="Crescent"),)))
        self.assertEqual(message.cross_streets, (Address(name="Elm Crescent"),))
        self.assert_warned(warnings, "cross_streets[0].type: 'Crescent' has no code")

    def test_joined_name_is_fitted_too(self):
        message, _ = sent(request(address=evolve(HOUSE, name="n" * 29, type="Crescent")))
        self.assertEqual(message.address.name, "n" * 29)
        self.assertEqual(message.text, f"[address name: {'n' * 29} Crescent]")

    def test_lone_street_type_does_not_replace_the_name(self):
        message, _ = sent(Update(incident_id=ID, address=Address(type="Crescent")))
        self.assertEqual(message, Update(incident_id=ID, text="[address type: Crescent]"))

    def test_party_name_is_not_left_to_be_read_as_a_determinant(self):
        party = ReportingParty(name="3A12", phone="555")
        message, _ = sent(request(reporting_party=party, determinant=None))
        self.assertEqual(message.reporting_party, ReportingParty(phone="555"))
        self.assertEqual(
            (message.determinant, message.text), (None, "[reporting party name: 3A12]")
        )

    def test_unknown_code_is_sent_with_a_warning(self):
        message, warnings = sent(request(incident_code="ZZZ"))
        self.assertEqual(message.incident_code, "ZZZ")
        self.assert_warned(warnings, "incident_code: unknown code")


class DefaultTests(CodecTestCase):
    def test_count_defaults_to_one(self):
        self.assertEqual(sent(request(equipment_count=None)), (request(), ()))
        more = AdditionalRequest(incident_id=ID, response_code="D")
        self.assertEqual(encode(more), (raw(f"MI05{ID}^|1||D¶"), ()))

    def test_response_code_defaults_to_the_determinants_level(self):
        for determinant, level in [("9E1", "E"), ("26-Ω-1", "O")]:
            message, warnings = sent(request(response_code=None, determinant=determinant))
            self.assertEqual((message.response_code, warnings), (level, ()))

    def test_given_response_code_stands(self):
        self.assertEqual(sent(request(response_code="B"))[0].response_code, "B")

    def test_update_gets_no_defaults(self):
        update = Update(incident_id=ID, determinant="09E01")
        self.assertEqual(sent(update), (update, ()))

    def test_determinant_is_written_in_its_wire_form(self):
        for given, written in [("17-B-1G", "17B01G"), ("2bravo10", "02B10"), ("6–D–2", "06D02")]:
            self.assertEqual(sent(request(determinant=given)), (request(determinant=written), ()))

    def test_local_determinant_is_kept(self):
        self.assertEqual(sent(request(determinant="NOEMD"))[0].determinant, "NOEMD")

    def test_other_required_blanks_give_warnings(self):
        self.assert_warned(
            encode(Notification(incident_id=ID, response_code="D", place_name="Pier")).warnings,
            "address.number: blank",
            "address.name: blank",
            "address.community: blank",
            "position: MTN asks for one of",
            "determinant: blank",
        )
        self.assert_warned(encode(evolve(UNIT, equipment=None)).warnings, "equipment: blank")


class RefusalTests(CodecTestCase):
    def test_no_location(self):
        for nowhere in (None, Address(), Address(name=" "), Address(type="ST", pre_direction="N")):
            self.assert_refused("address", request(address=nowhere, thomas_map=None))
        self.assert_refused("address", Notification(incident_id=ID, response_code="D"))

    def test_any_one_location_will_do(self):
        for field, value in [
            ("address", Address(name="Alder")),
            ("cross_streets", (Address(), Address(name="Birch"))),
            ("place_name", "Pier"),
            ("thomas_map", "0571E4"),
            ("position", "37.989,-122.086"),
            ("county_map", "G13 1543;546"),
            ("additional_location", "By the dock"),
        ]:
            message = request(**{"address": None, "thomas_map": None, field: value})
            self.assertEqual(sent(message)[0], message)

    def test_no_response_code(self):
        self.assert_refused("response_code", request(response_code=None, determinant=None))
        self.assert_refused("response_code", request(response_code=None, determinant="NOEMD"))
        self.assert_refused("response_code", AdditionalRequest(incident_id=ID))

    def test_long_ids(self):
        self.assert_refused("incident_id", request(incident_id=ID + "0"))
        self.assert_refused("requestor_incident_id", request(requestor_incident_id="1" * 11))
        self.assert_refused("unit_id", evolve(UNIT, unit_id="1" * 10))
        self.assert_refused("unit_id", ServiceStatus(unit_id="1" * 10, status="I"))
        self.assertEqual(sent(evolve(UNIT, unit_id="1" * 9))[0].unit_id, "1" * 9)

    def test_blank_essentials(self):
        for field in ("incident_id", "unit_id", "status"):
            for blank in ("", " \x1c"):
                self.assert_refused(field, evolve(UNIT, **{field: blank}))

    def test_4000_characters_is_the_most(self):
        self.assertEqual(len(encode(OperationalMessage(text="x" * 3997)).packet), 4002)
        self.assert_refused("text", OperationalMessage(text="x" * 3998))

    def test_long_message_names_its_longest_field(self):
        party = ReportingParty(location="x" * 3000)
        self.assert_refused(
            "reporting_party.location", request(text="x" * 1000, reporting_party=party)
        )

    def test_counts(self):
        for count in (0, -1, 10**6, True, "1"):
            self.assert_refused("equipment_count", request(equipment_count=count))
        self.assert_refused("passenger_count", evolve(TRANSPORT, passenger_count=10))

    def test_value_that_is_not_a_string(self):
        self.assert_refused("address.number", request(address=Address(number=12)))
        self.assert_refused("text", ProtocolError(text=1))
        self.assert_refused("original", ProtocolError(original=b"I90"))

    def test_cross_streets(self):
        self.assert_refused("cross_streets", request(cross_streets=(Address(name="Elm"),) * 3))
        self.assert_refused("cross_streets[0].number", request(cross_streets=(HOUSE,)))


class StatusTests(CodecTestCase):
    def test_status_is_written_in_upper_case(self):
        self.assertEqual(sent(evolve(UNIT, status="di")), (UNIT, ()))

    def test_blank_equipment_gives_a_warning(self):
        for message in (evolve(UNIT, equipment=None), ServiceStatus(unit_id="M12", status="I")):
            self.assert_warned(sent(message)[1], "equipment: blank")

    def test_each_type_has_its_own_statuses(self):
        self.assert_refused("status", evolve(UNIT, status="I"))
        self.assert_refused("status", evolve(UNIT, status="TR31070988"))
        self.assert_refused("status", ServiceStatus(unit_id="M12", status="DI"))

    def test_transport_fields_go_with_tr_only(self):
        stray = {"response_code": "3", "passenger_count": 1, "destination": "070988", "text": "x"}
        for field, value in stray.items():
            self.assert_refused(field, evolve(UNIT, **{field: value}))

    def test_no_destination_is_six_zeros(self):
        self.assertEqual(
            encode(evolve(TRANSPORT, destination=None)),
            (raw(f"MI04{ID}^M12|AAM^TR31000000¶"), ()),
        )

    def test_blank_parts_do_not_shift_the_others(self):
        for field in ("response_code", "passenger_count"):
            given = evolve(TRANSPORT, **{field: None})
            message, warnings = sent(given)
            self.assertEqual(message, given)
            self.assert_warned(warnings, f"{field}: blank")

    def test_destination_of_another_length_joins_the_text(self):
        for destination in ("70988", "County General"):
            message, warnings = sent(evolve(TRANSPORT, destination=destination))
            self.assertEqual(
                message,
                evolve(TRANSPORT, destination="000000", text=f"[destination: {destination}]"),
            )
            self.assert_warned(warnings, "destination: ")

    def test_transport_response_code_is_one_character(self):
        self.assert_refused("response_code", evolve(TRANSPORT, response_code="C3"))


class ReplyTests(CodecTestCase):
    def test_irregular_id_is_echoed(self):
        odd = "CFD-2024-000000017"
        self.assertEqual(acknowledgment(odd), raw(f"MI02{odd}¶"))
        self.assertEqual(
            encode(evolve(UNIT, incident_id=odd), echo_id=True),
            (raw(f"MI04{odd}^M12|AAM^DI¶"), ()),
        )

    def test_echoed_id_cannot_hold_a_separator(self):
        for bad in ("", " ", "A\x1cB", "A\x04"):
            self.assertRaises(InvalidMessage, acknowledgment, bad)
            self.assertRaises(InvalidMessage, encode, Acknowledgment(incident_id=bad), echo_id=True)

    def test_complaint_echoes_the_exact_bytes(self):
        original = b"I04\x1c\x1e \xf1\n\x00\x1e"
        self.assertEqual(complaint("Why", original), b"MI99Why\x1e" + original + b"\x04")

    def test_complaints_echo_is_cut_to_fit(self):
        self.assertEqual(complaint("Why", b"x" * 4000), raw("MI99Why^" + "x" * 3993 + "¶"))

    def test_cut_echo_gives_a_warning(self):
        self.assert_warned(encode(ProtocolError(original="x" * 4000)).warnings, "original: cut")

    def test_complaint_is_one_packet(self):
        packet, warnings = encode(ProtocolError(text="a\x1eb", original="c\x04d"))
        self.assertEqual(packet, raw("MI99a b^c d¶"))
        self.assert_warned(warnings, "text: replaced", "original: ")

    def test_complaints_own_text_is_never_cut(self):
        self.assert_refused("text", ProtocolError(text="x" * 3998))
