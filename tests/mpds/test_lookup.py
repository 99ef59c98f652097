"""What a code cell covers, and the four kinds of answer."""

from string import ascii_uppercase

from twisted.trial.unittest import SynchronousTestCase

from mtnd.mpds import read_plan
from tests.mpds.plans import PAGED, answer, findings, plan_of, refusal


def exactly_covered(cell):
    plan = plan_of("Code\tSend", f"{cell}\tALS")
    codes = (code + suffix for code in plan.claims for suffix in ("", *ascii_uppercase))
    return " ".join(code for code in codes if plan.lookup(code).match == "exact")


class CoverageTests(SynchronousTestCase):
    def test_spellings(self):
        for cell, codes in {
            "17-B-1G": "17B01G",
            "17B01a,t": "17B01A 17B01T",
            "17B01a–c": "17B01A 17B01B 17B01C",
            "17B01 (a-b; x)": "17B01A 17B01B 17B01X",
            "17B01 SUFFIX B OR Y": "17B01B 17B01Y",
            "17B01 suffix G ,KL or none": "17B01 17B01G 17B01K 17B01L",
            "17B01 suffix X or unknown": "17B01 17B01X",
            "17B01 (no suffix)": "17B01",
            "17B01 suffix D,G > than 24 hrs": "17B01D 17B01G",
            "17B01 - Unknown status": "17B01",
            "17B01<sup>2</sup>": "17B01",
            "17B01G/17B02": "17B01G 17B02",
            "26A2, 5": "26A02 26A05",
            "26A09-11": "26A09 26A10 26A11",
            "26A09 to 26A10 suffix G": "26A09G 26A10G",
            "26Ω 2-6 (2 to 3; 6)": "26O02 26O03 26O06",
            "26 Omega (9)": "26O09",
        }.items():
            self.assertEqual(exactly_covered(cell), codes, cell)

    def test_all_suffixes_includes_none(self):
        self.assertEqual(len(exactly_covered("17A01 all suffixes").split()), 27)

    def test_an_excepted_suffix_does_not_fall_back(self):
        plan = plan_of("Code;Send", "17A01 all suffixes except P,U;BLS", "17A01U;ALS")
        self.assertEqual(answer(plan, "17A01G"), ("exact", 2))
        self.assertEqual(answer(plan, "17A01U"), ("exact", 3))
        self.assertEqual(answer(plan, "17A01P"), ("ambiguous", 2, 3))

    def test_a_whole_level(self):
        plan = plan_of("Code,Send", "10D*,ALS")
        self.assertEqual([answer(plan, c) for c in ("10D4", "10C4")], [("exact", 2), ("none",)])

    def test_a_cell_that_is_not_understood_makes_its_code_ambiguous(self):
        for rest in (" if pregnant", " except P", " A fall", " suffix", "?", " or higher", "GHI"):
            plan = plan_of("Code;Send", "17B01;BLS", f"17B01{rest};ALS")
            self.assertEqual(answer(plan, "17B01"), ("ambiguous", 2, 3), rest)
            self.assertEqual(list(findings(plan, "unreadable")), [3])

    def test_a_suffix_after_several_codes_is_not_shared_out_by_guess(self):
        self.assertEqual(exactly_covered("1A1, 1A2 suffix G"), "")
        self.assertEqual(exactly_covered("1A1,2b"), "")

    def test_ranges_that_cannot_be_meant(self):
        for cell, reason in {
            "26A02-999999999999": "goes past determinant 99",
            "26A12-02": "runs backwards",
            "9B01e-a": "run backwards",
            "26A02-26D03": "must keep to one level",
            "1A0-99," * 6: "500 determinants at most",
        }.items():
            self.assertRegex(refusal(f"Code\tSend\n1A1\tBLS\n{cell}\tALS"), f"^line 3: .*{reason}")


class AnswerTests(SynchronousTestCase):
    def setUp(self):
        self.plan = read_plan(PAGED)

    def test_exact(self):
        row = {"Code": "4B01a,t", "Problem": "Bruised", "Service": "BLS", "Engine": "Cold"}
        self.assertEqual(
            self.plan.lookup("4-b-1t").to_json(),
            {"code": "04B01T", "match": "exact", "row": row, "line": 5},
        )

    def test_base(self):
        self.assertEqual(answer(self.plan, "9E1Z"), ("base", 12))
        self.assertEqual(answer(self.plan, "17B01Z"), ("base", 20))

    def test_ambiguous_when_no_row_covers_the_case(self):
        form = self.plan.lookup("4B1").to_json()
        self.assertEqual(set(form), {"code", "match", "candidates", "candidate_lines"})
        self.assertEqual([row["Service"] for row in form["candidates"]], ["ALS", "BLS"])
        self.assertEqual(answer(self.plan, "17B03P"), ("ambiguous", 21))

    def test_ambiguous_when_rows_differ(self):
        plan = plan_of("Code,Send", "1A1-3,BLS", "1A2,ALS", "1A3,bls")
        self.assertEqual(answer(plan, "1A2"), ("ambiguous", 2, 3))
        self.assertEqual(answer(plan, "1A2G"), ("ambiguous", 2, 3))
        self.assertEqual(answer(plan, "1A3"), ("exact", 2))

    def test_brackets_that_contradict_their_range(self):
        self.assertEqual(answer(self.plan, "26O01"), ("ambiguous", 29))
        self.assertEqual(answer(self.plan, "26O03"), ("exact", 29))
        self.assertEqual(answer(self.plan, "26O04"), ("exact", 30))

    def test_none(self):
        self.assertEqual(self.plan.lookup("noemd").to_json(), {"code": "NOEMD", "match": "none"})
        for code in ("", "26A13", "04", "9" * 5000):
            self.assertEqual(answer(self.plan, code), ("none",))

    def test_a_code_that_is_asked_for_is_never_repaired(self):
        for code in ("9Q01", "28C010", "9.00E+01"):
            self.assertEqual(answer(self.plan, code), ("none",))
