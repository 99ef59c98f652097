"""Checking, tidying and comparing plans."""

import csv
import io
from string import ascii_uppercase

from twisted.trial.unittest import SynchronousTestCase

from mtnd.mpds import read_plan
from mtnd.mpds.checking import check, pressing
from mtnd.mpds.comparing import columns_only_in, compare
from mtnd.mpds.importing import first_difference, tidy_csv
from tests.mpds.plans import MATRIX, PAGED, SPLIT, findings, plan_of


class CheckTests(SynchronousTestCase):
    def test_a_sound_plan(self):
        self.assertEqual(check(plan_of("Code,Send", "1A1,BLS", "1A1G,ALS", "1D1,ALS")), [])

    def test_conflicts_and_overlaps(self):
        plan = plan_of("Code,Send,Mode", "1A1-3,BLS,Cold", "1A2,ALS,Cold", "1A3,BLS,Cold")
        conflict = "line 2 also covers 01A02, and differs in Send"
        self.assertEqual(findings(plan, "conflict"), {3: conflict})
        self.assertEqual(list(findings(plan, "overlap")), [4])
        self.assertEqual(pressing(plan), [f"line 3: conflict: {conflict}"])

    def test_a_suffix_against_all_suffixes(self):
        plan = plan_of("Code,Send", "1A1G,ALS", "1A1 all suffixes,BLS")
        self.assertIn("line 2 also covers 01A01G", findings(plan, "conflict")[3])

    def test_uncovered_suffixes(self):
        self.assertEqual(
            findings(read_plan(PAGED), "uncovered")[21],
            "no row covers 17B03 with suffix K,L,M,P,U or with no suffix, "
            "so the answer is ambiguous",
        )
        plan = plan_of("Code,Send", "1A1,BLS", "1A1G,ALS", "1A2J,ALS")
        self.assertIn("01A01 with suffix J, so line 2 is given", findings(plan, "uncovered")[2])

    def test_blank_cells(self):
        self.assertEqual(findings(read_plan(PAGED), "blank"), {21: "Engine"})
        self.assertIn("JOINT, in 12 of 13 rows", findings(read_plan(MATRIX), "blank")[3])

    def test_a_value_cut_short(self):
        self.assertIn('may be "Stay Home" cut short', findings(read_plan(PAGED), "doubtful")[28])


class TidyTests(SynchronousTestCase):
    def test_the_same_answers_with_nothing_left_to_repair(self):
        for plan in map(read_plan, (PAGED, MATRIX, SPLIT)):
            copy = read_plan(tidy_csv(plan))
            self.assertEqual(findings(copy, "repaired") | findings(copy, "skipped"), {})
            for code in (c + s for c in plan.claims for s in ("", *ascii_uppercase)):
                ours, theirs = plan.lookup(code).to_json(), copy.lookup(code).to_json()
                for field in ("match", "row", "candidates"):
                    self.assertEqual(ours.get(field), theirs.get(field), code)

    def test_safe_in_a_spreadsheet(self):
        plan = plan_of("Code,=Send", "9E01,=1+1", "007,@home", "1A1,≥2")
        tidy = tidy_csv(plan)
        self.assertEqual(
            list(csv.reader(io.StringIO(tidy.decode()))),
            [["\ufeffCode", "'=Send"], ["'9E01", "'=1+1"], ["'007", "'@home"], ["1A1", "≥2"]],
        )
        self.assertEqual(read_plan(tidy).rows, plan.rows)

    def test_a_copy_that_differs_is_noticed(self):
        plan = plan_of("Code,Send", "1A1,BLS", "1D1,ALS")
        for copy, difference in {
            tidy_csv(plan): None,
            b"Code,Send\n1A1,BLS": "the row on line 3 would be read differently",
            tidy_csv(plan) + b"1D2,ALS": "01D02 would be answered differently",
        }.items():
            self.assertEqual(first_difference(plan, copy, naming_columns=False), difference)


class CompareTests(SynchronousTestCase):
    def changes(self, old, new):
        plans = (plan_of("Code,Send", *rows.split()) for rows in (old, new))
        return [(change.new.code, change.kind, change.cells) for change in compare(*plans)]

    def test_order_and_spelling_are_no_change(self):
        self.assertEqual(self.changes("1A1-2,BLS 1D1,ALS", "01D01,ALS 1-A-2,BLS 1A1,BLS"), [])

    def test_added_removed_and_changed(self):
        self.assertEqual(
            self.changes("1A1-3,BLS", "1A2,BLS 1A3,ALS 1D1G,ALS"),
            [
                ("01A01", "removed", {}),
                ("01A03", "changed", {"Send": ("BLS", "ALS")}),
                ("01D01G", "added", {}),
            ],
        )

    def test_a_suffix_that_gets_its_own_row(self):
        changes = self.changes("1A1,BLS", "1A1,BLS 1A1G,ALS")
        self.assertEqual(changes, [("01A01G", "changed", {"Send": ("BLS", "ALS")})])

    def test_a_code_that_becomes_ambiguous(self):
        self.assertEqual(self.changes("1A1,BLS", "1A1,BLS 1A1,ALS"), [("01A01", "changed", {})])

    def test_columns_that_only_one_plan_has(self):
        old, new = plan_of("Code,Send,Mode", "1A1,BLS,Hot"), plan_of("MPDS,SEND", "1A1,BLS")
        self.assertEqual((columns_only_in(old, new), list(compare(old, new))), (["Mode"], []))
