import string

from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from mtnd.mpds.determinant import Determinant, parse_determinant
from tests.properties import seeded


class DeterminantTests(SynchronousTestCase):
    def check(self, wire_form, *spellings):
        for spelling in spellings:
            self.assertEqual(str(parse_determinant(spelling)), wire_form, spelling)

    def test_parts(self):
        self.assertEqual(parse_determinant("15D01E"), Determinant(15, "D", 1, "E"))

    def test_spellings_in_exports(self):
        self.check("17B01G", "17B01G", "17B1G", "17-B-1G", "17-B-01-G", "17B01-G", " 17 B 1 g\n")
        self.check("17B01", "17b01")
        self.check("26D01", "26-D1")
        self.check("01C00", "1C00")

    def test_levels_spelt_out(self):
        for word in ("ALPHA", "BRAVO", "Charlie", "delta", "ECHO", "Omega"):
            self.check(f"02{word[0].upper()}10", f"2{word}10")

    def test_omega(self):
        self.check("26O01", "26O01", "26o1", "26\u03a901", "26\u212601", "26-ω-1")

    def test_last_letter_is_a_suffix_and_not_a_digit(self):
        self.check("29D02L", "29D02l")
        self.check("29D02O", "29D2O")

    def test_damaged_forms_are_not_repaired(self):
        for text in ("8Q01", "901X", "26010", "28C010", "111"):
            self.assertIsNone(parse_determinant(text), text)

    def test_local_codes_and_prose(self):
        for text in ("NOEMD", "", "10D", "D02", "10F01", "100D01", "10D02 chest pain", "١٠D٠٢"):
            self.assertIsNone(parse_determinant(text), text)

    def test_protocols_sort_by_number(self):
        self.assertLess(parse_determinant("9E1"), parse_determinant("10A1"))

    @seeded
    @given(
        st.builds(
            Determinant,
            st.integers(0, 99),
            st.sampled_from("ABCDEO"),
            st.integers(0, 99),
            st.text(string.ascii_uppercase, max_size=2),
        )
    )
    def test_round_trip(self, determinant):
        self.assertEqual(parse_determinant(str(determinant)), determinant)
