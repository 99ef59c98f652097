from attrs import evolve

from mtnd.mtn import Address, CodeTables, layout
from mtnd.mtn.codes import standard_codes, urgency
from mtnd.mtn.messages import MESSAGE_TYPES, SERVICE_STATUSES, UNIT_STATUSES
from tests.mtn.notation import HEAD, HOUSE, CodecTestCase, read, request, sent


class StandardTableTests(CodecTestCase):
    codes = standard_codes()

    def test_sizes_and_shapes(self):
        for name, size, shape in [
            ("agencies", 15, "[A-Z]{3}"),
            ("street_types", 16, "[A-Z]{2}"),
            ("directions", 8, "[NS]?[EW]?"),
            ("communities", 51, "[A-Z]{2,3}"),
            ("destinations", 28, "[0-9]{6}"),
            ("requested_equipment", 29, "[A-Z1-9]"),
            ("response_codes", 8, "[A-EO23]"),
            ("incident_codes", 65, "[A-Z]{3}"),
            ("capabilities", 6, "[A-DFN]"),
            ("equipment_categories", 15, "[A-Z]{2}"),
        ]:
            self.assertEqual(len(self.codes.tables[name]), size, name)
            for code in self.codes.tables[name]:
                self.assertRegex(code, f"^{shape}$")

    def test_companion_tables_agree(self):
        codes = {name: tuple(table) for name, table in self.codes.tables.items()}
        self.assertEqual(codes["incident_responses"], codes["incident_codes"])
        self.assertEqual(codes["equipment_capabilities"], codes["equipment_categories"])
        self.assertEqual(codes["unit_statuses"], UNIT_STATUSES)
        self.assertEqual(codes["service_statuses"], SERVICE_STATUSES)

    def test_every_field_names_a_table_that_exists(self):
        named = {c.slot.table for cls in MESSAGE_TYPES.values() for c in layout.columns(cls)}
        self.assertEqual(named - set(self.codes.tables), {None, "dispatched_equipment"})

    def test_describe_ignores_case(self):
        self.assertEqual(self.codes.describe("incident_codes", "mnb"), "Non-breather")
        self.assertEqual(self.codes.describe("destinations", "070988"), "John Muir Hospital")
        self.assertIsNone(self.codes.describe("incident_codes", "ZZZ"))

    def test_code_for_ignores_case(self):
        self.assertEqual(self.codes.code_for("communities", "walnut CREEK"), "WAL")
        self.assertIsNone(self.codes.code_for("communities", "Atlantis"))

    def test_dispatched_equipment(self):
        for code, meaning in [
            ("CEN3", "Engine type 3, BLS - advanced airway"),
            ("aam", "Ambulance, ALS"),
            *((unknown, None) for unknown in ("", "A", "ZAM", "AZZ", "AAMX")),
        ]:
            self.assertEqual(self.codes.describe("dispatched_equipment", code), meaning)


class UrgencyTests(CodecTestCase):
    def test_code_2(self):
        self.assertEqual({urgency(code) for code in "OAB2oab"}, {2})

    def test_code_3(self):
        self.assertEqual({urgency(code) for code in "CDE3cde"}, {3})

    def test_unreadable_ranks_as_code_3(self):
        self.assertEqual({urgency(code) for code in (None, "", "[C,D]", "AB", "1")}, {3})


class SiteExtensionTests(CodecTestCase):
    def test_added_code_is_known_both_ways(self):
        codes = CodeTables({"communities": {"nv": "Newville"}})
        message = request(address=evolve(HOUSE, community="NV"))
        self.assertEqual(sent(message, codes), (message, ()))
        self.assertEqual(read(HEAD.replace("MTZ", "NV"), codes).warnings, ())
        self.assertEqual(codes.describe("communities", "MTZ"), "Martinez")

    def test_meaning_can_be_replaced_without_touching_other_instances(self):
        codes = CodeTables({"requested_equipment": {"1": "Bariatric unit"}})
        self.assertEqual(codes.describe("requested_equipment", "1"), "Bariatric unit")
        for other in (standard_codes(), CodeTables()):
            self.assertEqual(other.describe("requested_equipment", "1"), "Agency defined equipment")

    def test_added_street_type_is_written_as_its_code(self):
        codes = CodeTables({"street_types": {"CS": "Crescent"}})
        message, _ = sent(request(address=evolve(HOUSE, type="Crescent")), codes)
        self.assertEqual(message.address, evolve(HOUSE, type="CS"))

    def test_street_type_whose_code_does_not_fit_joins_the_name(self):
        codes = CodeTables({"street_types": {"CRES": "Crescent"}})
        for given in ("Crescent", "CRES"):
            message, _ = sent(request(address=Address(name="Elm", type=given)), codes)
            self.assertEqual(message.address, Address(name=f"Elm {given}"))

    def test_dispatched_equipment_grows_by_its_parts(self):
        codes = CodeTables({"equipment_categories": {"BK": "Bicycle"}})
        self.assertEqual(codes.describe("dispatched_equipment", "ABK"), "Bicycle, ALS")

    def test_unknown_table_is_refused(self):
        error = self.assertRaises(ValueError, CodeTables, {"towns": {}})
        self.assertIn("towns", str(error))
        self.assertIn("communities", str(error))
