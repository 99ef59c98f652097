"""Each of the twelve types as a packet and as JSON, both ways."""

import json

import jsonschema

from mtnd.mtn import InvalidMessage, Update, encode, from_json, to_json
from mtnd.mtn.json_form import message_schema
from mtnd.mtn.messages import CLIENT_SENDS, MESSAGE_TYPES, SERVER_SENDS
from tests.mtn.notation import ID, CodecTestCase, raw, read

DETAILS_ON_THE_WIRE = (
    f"{ID}|F-77^A|2|MCP|D^12|N|Alder|ST|SW|MTZ^E|Birch|RD|NE|CON|W|Cedar|AV|SE|PHL"
    "^2A|Grain Exchange|0571E4|37.989,-122.086|G13 1543;546|By the dock"
    "^Dog in yard^Pat Example|Next door|925-555-0142|Y^10D02"
)
DETAILS = {
    "incident_id": ID,
    "requestor_incident_id": "F-77",
    "equipment": "A",
    "equipment_count": 2,
    "incident_code": "MCP",
    "response_code": "D",
    "address": {
        "number": "12",
        "pre_direction": "N",
        "name": "Alder",
        "type": "ST",
        "post_direction": "SW",
        "community": "MTZ",
    },
    "cross_streets": [
        {
            "pre_direction": "E",
            "name": "Birch",
            "type": "RD",
            "post_direction": "NE",
            "community": "CON",
        },
        {
            "pre_direction": "W",
            "name": "Cedar",
            "type": "AV",
            "post_direction": "SE",
            "community": "PHL",
        },
    ],
    "apartment": "2A",
    "place_name": "Grain Exchange",
    "thomas_map": "0571E4",
    "position": "37.989,-122.086",
    "county_map": "G13 1543;546",
    "additional_location": "By the dock",
    "text": "Dog in yard",
    "reporting_party": {
        "name": "Pat Example",
        "location": "Next door",
        "phone": "925-555-0142",
        "available": "Y",
    },
    "determinant": "10D02",
}


class TwelveTypesTests(CodecTestCase):
    def check(self, kind, body, /, **fields):
        """`fields` is every field of the type, and `body` is their form on the wire."""
        form, packet = {"type": kind, **fields}, f"MI{kind}{body}¶"
        message, warnings = read(packet)
        self.assertEqual((to_json(message), warnings), (form, ()))
        self.assertEqual(from_json(json.loads(json.dumps(form))), message)
        self.assertEqual(encode(message), (raw(packet), ()))
        schema = message_schema(MESSAGE_TYPES[kind])
        jsonschema.validate(form, schema)
        self.assertEqual(set(schema["properties"]), set(form))

    def test_01_request(self):
        self.check("01", DETAILS_ON_THE_WIRE, **DETAILS)

    def test_02_acknowledgment(self):
        self.check("02", f"{ID}|P9", incident_id=ID, provider_incident_id="P9")

    def test_03_update(self):
        self.check("03", DETAILS_ON_THE_WIRE, **DETAILS)

    def test_04_unit_status(self):
        self.check(
            "04",
            f"{ID}|P9^M12|AAM^TRC3070988|Ten minutes out",
            incident_id=ID,
            provider_incident_id="P9",
            unit_id="M12",
            equipment="AAM",
            status="TR",
            response_code="C",
            passenger_count=3,
            destination="070988",
            text="Ten minutes out",
        )

    def test_05_additional_request(self):
        self.check(
            "05",
            f"{ID}|F-77^H|12|MVA|E^Land in the field",
            incident_id=ID,
            requestor_incident_id="F-77",
            equipment="H",
            equipment_count=12,
            incident_code="MVA",
            response_code="E",
            text="Land in the field",
        )

    def test_06_notification(self):
        self.check("06", DETAILS_ON_THE_WIRE, **DETAILS)

    def test_10_operational_message(self):
        self.check("10", "4th St bridge shut", text="4th St bridge shut")

    def test_20_service_status(self):
        self.check("20", "M12|AAM^U", unit_id="M12", equipment="AAM", status="U")

    def test_80_informational_message(self):
        self.check("80", "Desk 1|Desk 2|Drill", sender="Desk 1", receiver="Desk 2", text="Drill")

    def test_90_are_you_there(self):
        self.check("90", "")

    def test_91_i_am_here(self):
        self.check("91", "")

    def test_99_protocol_error(self):
        self.check("99", "No unit^I04X|^^DI", text="No unit", original="I04X\x1c\x1e\x1eDI")

    def test_who_sends_what(self):
        self.assertEqual(CLIENT_SENDS | SERVER_SENDS, set(MESSAGE_TYPES))
        self.assertEqual(CLIENT_SENDS - SERVER_SENDS, {"01", "03", "05", "06", "90"})
        self.assertEqual(SERVER_SENDS - CLIENT_SENDS, {"02", "20", "91"})


class JsonFormTests(CodecTestCase):
    def assert_rejected(self, field, form):
        """Both `from_json` and the schema turn `form` down."""
        self.assertEqual(self.assertRaises(InvalidMessage, from_json, form).field, field)
        validator = jsonschema.Draft202012Validator(message_schema(Update))
        with_id = {"incident_id": ID, **form} if isinstance(form, dict) else form
        self.assertFalse(validator.is_valid(with_id), form)

    def test_null_fields_are_left_out(self):
        self.assertEqual(
            to_json(Update(incident_id=ID, text="")), {"type": "03", "incident_id": ID}
        )

    def test_null_is_read_as_absent(self):
        form = {"type": "03", "incident_id": ID, "address": None, "cross_streets": None}
        self.assertEqual(from_json(form), Update(incident_id=ID))

    def test_empty_object_holds_the_first_cross_streets_place(self):
        form = {"type": "03", "incident_id": ID, "cross_streets": [{}, {"name": "Cedar"}]}
        self.assertEqual(encode(from_json(form)).packet, raw(f"MI03{ID}^^^||||||Cedar¶"))
        self.assertEqual(to_json(read(f"MI03{ID}^^^||||||Cedar").message), form)

    def test_incident_id_can_be_left_for_the_node_to_fill(self):
        message = from_json({"type": "01", "place_name": "Pier", "response_code": "D"})
        self.assertEqual(message.incident_id, "")
        self.assert_refused("incident_id", message)

    def test_message_must_be_an_object(self):
        for form in (None, [], "03"):
            self.assert_rejected("message", form)

    def test_type_must_be_a_known_string(self):
        for form in ({}, {"type": 3}, {"type": "3"}, {"type": "07"}, {"type": ["03"]}):
            self.assert_rejected("type", form)

    def test_unknown_field_is_named(self):
        self.assert_rejected("adress", {"type": "03", "adress": {}})
        self.assert_rejected("address.town", {"type": "03", "address": {"town": "MTZ"}})
        self.assert_rejected(
            "cross_streets[1].number", {"type": "03", "cross_streets": [{}, {"number": "1"}]}
        )

    def test_wrong_json_type_is_named(self):
        for field, fields in [
            ("equipment_count", {"equipment_count": "1"}),
            ("equipment_count", {"equipment_count": True}),
            ("response_code", {"response_code": 3}),
            ("address", {"address": "12 Alder St"}),
            ("address.number", {"address": {"number": 12}}),
            ("cross_streets", {"cross_streets": {}}),
            ("cross_streets", {"cross_streets": [{}, {}, {}]}),
            ("cross_streets[0]", {"cross_streets": ["Birch"]}),
        ]:
            self.assert_rejected(field, {"type": "03", **fields})

    def test_error_reads_as_field_and_reason(self):
        error = self.assertRaises(ValueError, from_json, {"type": "10", "text": 1})
        self.assertEqual(str(error), "text: must be a string")

    def test_form_is_not_changed(self):
        form = {"type": "10", "text": "Drill"}
        from_json(form)
        self.assertEqual(form, {"type": "10", "text": "Drill"})
