"""A unit's service status and incident status."""

from twisted.trial.unittest import SynchronousTestCase

from mtnd.dispatch.units import fold_unit, unit_key
from mtnd.mtn import decode
from tests.samples import wire


def unit_after(*packets):
    unit = None
    for packet in packets:
        unit = fold_unit(unit, "AMR", 0, decode(wire(packet)).message)
    return unit.equipment, unit.service, unit.status, unit.incident_id


class UnitTests(SynchronousTestCase):
    def test_a_unit_with_no_type_20_is_in_service(self):
        self.assertEqual(unit_after("MI04A^61|AAM2^DI"), ("AAM2", "I", "DI", "A"))

    def test_a_type_20_changes_only_the_service_status(self):
        self.assertEqual(unit_after("MI04A^61|AAM2^OS", "MI2061^U"), ("AAM2", "U", "OS", "A"))

    def test_a_finished_unit_is_on_no_incident(self):
        self.assertEqual(unit_after("MI04A^61^DI", "MI04A^61^A1"), (None, "I", "A1", None))

    def test_a_late_word_about_its_last_call_leaves_it_on_the_present_one(self):
        unit = unit_after("MI04A^61^OS", "MI04B^61^DI", "MI04A^61^AA")
        self.assertEqual(unit, (None, "I", "DI", "B"))

    def test_the_key_has_the_owner_and_ignores_case(self):
        self.assertNotEqual(unit_key("AMR", "61"), unit_key("SRM", "61"))
        self.assertEqual(unit_key("AMR", "m61"), unit_key("AMR", "M61"))
