"""Finding a plan's rows in the shapes that agencies publish."""

from twisted.trial.unittest import SynchronousTestCase

from mtnd.mpds import read_plan
from tests.mpds.plans import MATRIX, PAGED, SPLIT, answer, findings, plan_of, refusal


def codes_of(plan):
    return [row.cells[plan.code_headings[0]] for row in plan.rows]


class PagedTests(SynchronousTestCase):
    def setUp(self):
        self.plan = read_plan(PAGED)

    def cell(self, code, heading):
        return self.plan.lookup(code).row.cells[heading]

    def test_every_line_is_a_row_or_is_reported(self):
        rows = {row.line for row in self.plan.rows}
        others = findings(self.plan, "skipped").keys() | findings(self.plan, "repaired").keys()
        written = {n for n, line in enumerate(PAGED.split(b"\n"), 1) if line}
        self.assertEqual(len(rows), 18)
        self.assertEqual(rows | others | {2}, written)

    def test_markup(self):
        self.assertEqual(self.cell("4A1", "Problem"), "Grazed ( ≥ 6 hrs), 3rd party")

    def test_broken_words(self):
        self.assertEqual(self.cell("9B1F", "Engine"), "Stay Home")
        self.assertIn('"Sta y Ho me" read as "Stay Home"', findings(self.plan, "repaired")[14])

    def test_short_words_are_not_run_together(self):
        plan = plan_of("Code,Send", "1A1,1 E", "1A2,1E", "1A3,A B", "1A4,AB")
        self.assertEqual([row.cells["Send"] for row in plan.rows], ["1 E", "1E", "A B", "AB"])

    def test_cells_continued_after_a_page_break(self):
        self.assertEqual(self.cell("4A1", "Engine"), "Stay Home")
        self.assertEqual(self.cell("9O1", "Engine"), "Stay Home")
        self.assertEqual(self.cell("22B1", "Engine"), "Ask police first")

    def test_suffixes_continued_after_a_page_break(self):
        self.assertEqual(answer(self.plan, "28C10X"), ("exact", 31))

    def test_a_full_row_with_no_code_is_not_a_continuation(self):
        plan = plan_of("Code,Send,Mode", "1A1,BLS,Cold", "Code,Send,Mode", ",ALS,Hot")
        self.assertEqual(plan.lookup("1A1").row.cells["Send"], "BLS")
        self.assertEqual(list(findings(plan, "unreadable")), [4])


class DamageTests(SynchronousTestCase):
    def test_omega_as_q_and_a_padded_number(self):
        plan = read_plan(PAGED)
        self.assertEqual(answer(plan, "9O1"), ("exact", 15))
        self.assertEqual(answer(plan, "28C10G"), ("exact", 36))
        self.assertEqual(findings(plan, "repaired")[15], '"9Q01" read as "9O01"')

    def test_omega_as_zero_beside_event_types(self):
        self.assertEqual(
            " ".join(codes_of(read_plan(MATRIX))),
            "FERRY2 111 409 4A1 8D5U 9O1X 9B1A 26O6 26O7 26O10 26A1 29D2O N~REF~L",
        )

    def test_omega_lost_to_a_code_page(self):
        self.assertEqual(
            answer(plan_of("Code,Send", "26A1,BLS", "26?2,Taxi"), "26O2"), ("exact", 3)
        )

    def test_only_a_damaged_omega_is_read_as_one(self):
        for code in ("10\N{CYRILLIC CAPITAL LETTER ES}1", "10\N{EN DASH}1"):
            plan = plan_of("Code,Send", "10D1,ALS", f"{code},BLS")
            self.assertEqual(plan.lookup("10O1").match, "none")
        self.assertEqual(
            answer(plan_of("Code,Send", "10D1,ALS", "10Î©1,BLS"), "10O1"), ("exact", 3)
        )

    def test_a_code_that_only_looks_sound_is_reported(self):
        plan = plan_of("Code,Send", "10D1,a", "10\N{CYRILLIC CAPITAL LETTER ES}1,b", "010D02,c")
        self.assertEqual(list(findings(plan, "unreadable")), [3, 4])

    def test_a_short_second_table_beside_the_first_is_not_lost(self):
        text = "Code,Send,Code,Send\n1A1,a,2A1,b\n1A2,a,,\n1A3,a,,"
        self.assertIn("both hold codes", refusal(text))

    def test_damage_that_no_neighbour_settles(self):
        plan = plan_of("Code,Send", "6C01,ALS", "6C010,BLS", "8Q01,Engine")
        self.assertEqual(answer(plan, "6C10"), ("ambiguous", 3))
        self.assertEqual(answer(plan, "8O01"), ("ambiguous", 4))
        self.assertEqual(list(findings(plan, "unreadable")), [3, 4])

    def test_codes_that_a_spreadsheet_made_numbers(self):
        plan = plan_of("Code;Send", "9D1;a", "9.00E+01;b", "9,00E+02;c", "9000;d", "10A1;e")
        self.assertEqual(codes_of(plan), ["9D1", "9E1", "9E2", "9E3", "10A1"])
        self.assertIn("the number 9.00E+01 of a code; read as 9E1", findings(plan, "assumed")[3])

    def test_a_number_that_was_either_of_two_codes(self):
        plan = plan_of("Code,Send", "5A1,BLS", "1.00E+02,ALS")
        self.assertEqual([answer(plan, c) for c in ("1E2", "10E1")], [("ambiguous", 3)] * 2)
        self.assertIn("1E2 or 10E1", findings(plan, "unreadable")[3])

    def test_near_misses_are_named(self):
        plan = plan_of("Code,Send", "1A1,BLS", "10D,ALS", "10X01,ALS", "#10D02,ALS")
        self.assertEqual(list(findings(plan, "unreadable")), [3, 4, 5])


class LayoutTests(SynchronousTestCase):
    def test_legends_are_not_rows(self):
        plan = read_plan(MATRIX)
        self.assertEqual(answer(plan, "111"), ("exact", 4))
        for code in ("HX", "1", "4", "SPARE", "GRID"):
            self.assertEqual(answer(plan, code), ("none",))

    def test_a_legend_as_wide_as_its_plan(self):
        plan = plan_of("Code,Send", "1A1,ALS", "Note: draft", "FIRE,BLS", "Key", "ALS,Advanced")
        self.assertEqual(codes_of(plan), ["1A1", "FIRE"])

    def test_split_code(self):
        plan = read_plan(SPLIT)
        self.assertEqual(plan.code_headings, ("Card", "Level", "Det.", "Suffix"))
        codes = ("2B0", "2B0I", "9O1X", "9E1", "36A1A", "NOEMD", "GASLEAK", "RSALARM")
        lines = (4, 5, 6, 7, 8, 10, 11, 12)
        self.assertEqual([answer(plan, c) for c in codes], [("exact", n) for n in lines])
        self.assertEqual(len(plan.rows), len(codes))

    def test_split_code_in_another_order(self):
        plan = plan_of("Send,Suffix,Determinant,Level,Card", "BLS,,2,A,1", "ALS,g,1,D,17")
        self.assertEqual([answer(plan, c) for c in ("1A2", "17D1G")], [("exact", 2), ("exact", 3)])

    def test_split_code_with_headings_that_say_nothing(self):
        plan = plan_of("a,b,c,d,e", "17,B,1,,BLS", "17,B,1,g,ALS")
        self.assertEqual(answer(plan, "17B1G"), ("exact", 3))

    def test_a_suffix_column_beside_a_whole_code(self):
        plan = plan_of("Code,Suffix,Send", "17B1,-,BLS", '17B1,"g,j",ALS')
        self.assertEqual([answer(plan, c) for c in ("17B1", "17B1J")], [("exact", 2), ("exact", 3)])

    def test_titles_and_a_code_column_that_is_not_first(self):
        plan = plan_of("Our plan", "Issued:,May", "", "Send,MPDS code", "ALS,NOEMD", "BLS,1A1")
        self.assertEqual((plan.headings, codes_of(plan)), (("Send", "MPDS code"), ["NOEMD", "1A1"]))

    def test_every_column_is_kept_under_a_name_of_its_own(self):
        plan = plan_of('Code,"Unit\n type",Unit type,,Spare,', " 1A1 , E ,M,x,,")
        cells = {"Unit type": "E", "Unit type (2)": "M", "Column 4": "x", "Spare": ""}
        self.assertEqual(plan.rows[0].cells, {"Code": "1A1", **cells})

    def test_no_header(self):
        plan = plan_of("1A1,BLS", "1D1,ALS")
        self.assertEqual(plan.rows[0].cells, {"Column 1": "1A1", "Column 2": "BLS"})
        self.assertIn("no header", findings(plan, "assumed")[1])

    def test_two_code_columns_must_be_chosen_between(self):
        text = "Old,New,Send\n1A1,1A2,BLS\n1A2,1A3,ALS"
        self.assertIn('line 1: "Old" and "New" both hold codes', refusal(text))
        for name in ("new", "2"):
            self.assertEqual(answer(plan_of(text, code_columns=[name]), "1A2"), ("exact", 2))
        self.assertIn('no header has "Nwe"', refusal(text, code_columns=["Nwe"]))

    def test_local_codes_alone(self):
        self.assertIn("no column holds MPDS codes", refusal("Type,Send\nFIRE,Engine"))
        plan = plan_of("Type,Send", "FIRE,Engine", code_columns=["Type"])
        self.assertEqual(answer(plan, "fire"), ("exact", 2))

    def test_a_named_header_line(self):
        plan = plan_of("Code,Draft", "What,Send", "1A1,BLS", header_line=2)
        self.assertEqual(plan.headings, ("What", "Send"))

    def test_shifted_cells_are_refused(self):
        self.assertRegex(refusal("Code,Problem,Send\n1A1,Pain, mild,BLS"), "^line 2: .* 4 cells")

    def test_columns_that_change_order_are_refused(self):
        text = "Code,Medic,Engine\n1A1,Hot,Cold\nCode,Engine,Medic\n1A2,Hot,Cold"
        self.assertIn("line 3: the headings change here", refusal(text))

    def test_rows_under_a_heading_that_retires_them(self):
        plan = plan_of("Code,Send", "1A1,BLS", "Retired codes", "1A2,ALS")
        self.assertIn("read as being in force", findings(plan, "assumed")[3])
