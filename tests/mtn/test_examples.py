"""The example packets of revisions 1.43 and 1.5, with invented people, places and prose."""

from attrs import evolve

from mtnd.mtn import (
    Acknowledgment,
    Address,
    AreYouThere,
    IAmHere,
    ReportingParty,
    Request,
    UnitStatus,
    Update,
    encode,
    packet_framer,
)
from tests.mtn.notation import ID, CodecTestCase, raw, read

ALDER = Address(name="Alder", type="Dr", community="MTZ")
BIRCH = Address(name="Birch", type="Rd", community="MTZ")


class PacketFormatExampleTests(CodecTestCase):
    def test_poll_and_answer(self):
        self.assertEqual(read("MI90¶"), (AreYouThere(), ()))
        self.assertEqual(read("MI91¶"), (IAmHere(), ()))


class MessageFormatExampleTests(CodecTestCase):
    MEANING = Request(
        incident_id="MTZ2664032901",
        requestor_incident_id="456654",
        equipment="G",
        equipment_count=1,
        incident_code="MHA",
        response_code="[C,D]",
        address=evolve(ALDER, number="12"),
        cross_streets=(BIRCH,),
        place_name="Grain Exchange",
        thomas_map="C010E06",
        position="37.989,-122.086",
        county_map="G13 1543;546",
        reporting_party=ReportingParty(
            name="Pat Example", location="12 Alder Dr., MTZ", phone="925-555-0142"
        ),
        determinant="19C02",
    )
    LONG = (
        "MI01MTZ2664032901|456654^\n"
        "G|1|MHA|[C,D]^\n"
        "12||Alder|Dr||MTZ^\n"
        "|Birch|Rd||MTZ||^\n"
        "|Grain Exchange|C010E06|37.989,-122.086|\n"
        "G13 1543;546|^^\n"
        "Pat Example|12 Alder Dr., MTZ|\n"
        "925-555-0142|^19C02^10D01¶"
    )
    LONG_REVISION_1_5 = LONG.replace("MTZ||^", "MTZ|^").replace("|^^", "|^")
    SHORT = (
        "MI01MTZ2664032901|456654^\n"
        "G|1|MHA|[C,D]^\n"
        "12||Alder|Dr||MTZ^\n"
        "|Birch|Rd||MTZ^\n"
        "|Grain Exchange|C010E06|37.989,-122.086|\n"
        "G13 1543;546^\n"
        "Pat Example|12 Alder Dr., MTZ|\n"
        "925-555-0142^19C02|10D01¶"
    )
    QUIRKS = ("response_code: unknown code", "ignored additional content: '10D01'")

    def test_long_form_of_revision_1_43(self):
        message, warnings = read(self.LONG)
        self.assertEqual(message, self.MEANING)
        self.assert_warned(warnings, *self.QUIRKS)

    def test_long_form_of_revision_1_5_lacks_the_text_record(self):
        message, warnings = read(self.LONG_REVISION_1_5)
        self.assertEqual(message, self.MEANING)
        self.assert_warned(warnings, "no free text record", *self.QUIRKS)

    def test_long_form_with_spaces_for_line_breaks(self):
        self.assertEqual(read(self.LONG_REVISION_1_5.replace("\n", " ")).message, self.MEANING)

    def test_short_form(self):
        message, warnings = read(self.SHORT)
        self.assertEqual(message, self.MEANING)
        self.assert_warned(warnings, "no free text record", *self.QUIRKS)


class UpdateExampleTests(CodecTestCase):
    def test_text_in_revision_1_43(self):
        self.assertEqual(
            read(f"MI03{ID}^^^^^Use the side door¶"),
            (Update(incident_id=ID, text="Use the side door"), ()),
        )

    def test_text_in_revision_1_5(self):
        message, warnings = read(f"MI03{ID}^^^^Use the side door¶")
        self.assertEqual(message, Update(incident_id=ID, text="Use the side door"))
        self.assert_warned(warnings, "too long for an apartment number")

    def test_place_name_in_revision_1_43(self):
        self.assertEqual(
            read(f"MI03{ID}^^^^|Grain Exchange^¶"),
            (Update(incident_id=ID, place_name="Grain Exchange"), ()),
        )

    def test_place_name_in_revision_1_5_is_read_by_position_and_flagged(self):
        message, warnings = read(f"MI03{ID}^^^|Grain Exchange^¶")
        self.assertEqual(
            message, Update(incident_id=ID, cross_streets=(Address(name="Grain Exchange"),))
        )
        self.assert_warned(warnings, "cross_streets[0].name: the update's only content")


SHORT_ID = "CFD272343378"


def unit(unit_id, status, **transport):
    return UnitStatus(
        incident_id=SHORT_ID,
        provider_incident_id="5220543",
        unit_id=unit_id,
        equipment={"E31": "BEN1", "023": "BEN2"}[unit_id],
        status=status,
        **transport,
    )


class IncidentExampleTests(CodecTestCase):
    """Appendix F."""

    TRAFFIC = [
        (
            "MI01CFD272343378|RIID^\n"
            "A|1|MCP|3^\n"
            "12||Alder|Dr||MTZ^\n"
            "|Alder|Dr||MTZ|\n"
            "|Birch|Rd||MTZ^\n"
            "|Grain Exchange|C010E6|37.989,-122.086|\n"
            "G13 1543,546|By the dock^Smoke seen^10D02¶",
            Request(
                incident_id=SHORT_ID,
                requestor_incident_id="RIID",
                equipment="A",
                equipment_count=1,
                incident_code="MCP",
                response_code="3",
                address=evolve(ALDER, number="12"),
                cross_streets=(ALDER, BIRCH),
                place_name="Grain Exchange",
                thomas_map="C010E6",
                position="37.989,-122.086",
                county_map="G13 1543,546",
                additional_location="By the dock",
                text="Smoke seen",
                determinant="10D02",
            ),
        ),
        (
            "MI02CFD272343378|5220543¶",
            Acknowledgment(incident_id=SHORT_ID, provider_incident_id="5220543"),
        ),
        ("MI04CFD272343378|5220543^E31|BEN1^DI¶", unit("E31", "DI")),
        ("MI04CFD272343378|5220543^E31|BEN1^RG¶", unit("E31", "RG")),
        ("MI04CFD272343378|5220543^023|BEN2^DI¶", unit("023", "DI")),
        ("MI04CFD272343378|5220543^023|BEN2^RG¶", unit("023", "RG")),
        (
            "MI03CFD272343378^^^^^\nPatient's in the loft, 2nd stair¶",
            Update(incident_id=SHORT_ID, text="Patient's in the loft, 2nd stair"),
        ),
        ("MI04CFD272343378|5220543^E31|BEN1^OS¶", unit("E31", "OS")),
        ("MI04CFD272343378|5220543^023|BEN2^OS¶", unit("023", "OS")),
        ("MI04CFD272343378|5220543^E31|BEN1^CO¶", unit("E31", "CO")),
        (
            "MI04CFD272343378|5220543^023|BEN2^TR22070988¶",
            unit("023", "TR", response_code="2", passenger_count=2, destination="070988"),
        ),
        ("MI04CFD272343378|5220543^023|BEN2^AD¶", unit("023", "AD")),
        ("MI04CFD272343378|5220543^023|BEN2^A1¶", unit("023", "A1")),
        ("MI04CFD272343378|5220543^023|BEN2^AA¶", unit("023", "AA")),
    ]

    def test_revision_1_43(self):
        for packet, meaning in self.TRAFFIC:
            self.assertEqual(read(packet).message, meaning)

    def test_revision_1_5_has_the_update_one_record_early(self):
        packet, meaning = self.TRAFFIC[6]
        self.assertEqual(read(packet.replace("^^^^^", "^^^^")).message, meaning)

    def test_only_the_short_id_and_the_early_determinant_are_remarked_on(self):
        first, *rest = (read(packet).warnings for packet, _ in self.TRAFFIC)
        self.assert_warned(first, "no reporting party record", "incident_id: not an agency code")
        for warnings in rest:
            self.assert_warned(warnings, "incident_id: not an agency code")

    def test_as_one_stream(self):
        packets = [raw(packet) for packet, _ in self.TRAFFIC]
        self.assertEqual(packet_framer().feed(b"\r\n".join(packets)), [p[:-1] for p in packets])

    def test_written_back(self):
        for packet, meaning in self.TRAFFIC:
            regular = packet.replace("\n", "").replace("^10D02", "^^10D02")
            self.assertEqual(encode(meaning), (raw(regular), ()))
