"""A unit's transitions, and what it can serve."""

from twisted.trial.unittest import SynchronousTestCase

from mtnd.dispatch.units import CANNOT_SERVE, SERVES, SUITS, fitness, unit_key
from mtnd.mtn.codes import standard_codes


class UnitTests(SynchronousTestCase):
    def test_what_suits_a_request_and_what_could_serve_it(self):
        units = ("AAM2", "cam", "AHM", "BHF", "AEN1", "BEN", "NSU", "XYZ", None)
        expected = {
            "A": "! + + - - - - + +",
            "B": "+ ! + - - - - + +",
            "G": "! ! + - - - - + +",
            "H": "- - ! ! - - - + +",
            "y": "- - ! ! - - - + +",
            "K": "+ + + - - - - + +",
            "C": "+ + + + ! + + + +",
            "P": "+ + + + ! ! + + +",
            "S": "+ + + + + + ! + +",
            "7": "+ + + + + + + + +",
            None: "+ + + + + + + + +",
        }
        signs = {SUITS: "!", SERVES: "+", CANNOT_SERVE: "-"}
        found = {code: " ".join(signs[fitness(code, u)] for u in units) for code in expected}
        self.assertEqual(found, expected)

    def test_any_request_can_be_served_by_some_unit_in_the_tables(self):
        tables = standard_codes().tables
        units = [f"A{category}" for category in tables["equipment_categories"]]
        for code in tables["requested_equipment"]:
            self.assertLess(min(fitness(code, unit) for unit in units), CANNOT_SERVE, code)

    def test_the_key_has_the_owner_and_ignores_case(self):
        self.assertNotEqual(unit_key("AMR", "61"), unit_key("SRM", "61"))
        self.assertEqual(unit_key("AMR", "m61"), unit_key("AMR", "M61"))
