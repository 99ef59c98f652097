"""Codes whose rows are split by a condition, and finding codes by their words."""

from twisted.trial.unittest import SynchronousTestCase

from mtnd.mpds import PlanError, read_plan
from mtnd.mpds.checking import pressing
from mtnd.mpds.comparing import compare
from mtnd.mpds.search import WordIndex
from tests.mpds.plans import BY_AGE, PAGED, answer, findings, plan_of


class SplitTests(SynchronousTestCase):
    def setUp(self):
        self.plan = read_plan(BY_AGE)

    def test_what_the_rows_share_and_what_the_choice_depends_on(self):
        form = self.plan.lookup("1A2").to_json()
        self.assertEqual((form["match"], "row" in form), ("ambiguous", False))
        self.assertEqual(form["common"], {"Code": "1A2", "Edition": "1"})
        self.assertEqual(form["depends_on"], ["Fall"])
        self.assertEqual(
            form["choices"],
            [{"line": 3, "values": {"Fall": "adult"}}, {"line": 4, "values": {"Fall": "child"}}],
        )

    def test_a_suffix_with_no_row_gets_the_bare_codes_rows(self):
        self.assertEqual(self.plan.lookup("6D1Z").common["Send"], "ALS")

    def test_rows_that_are_only_near_or_in_doubt_have_nothing_in_common(self):
        plan = plan_of("Code;Send", "1A1G;ALS", "1A1J;ALS", "1A2;ALS", "1A2 if pregnant;ALS")
        for code in ("1A1", "1A2"):
            self.assertEqual((plan.lookup(code).common, plan.lookup(code).covering), (None, ()))

    def test_where_conditions_are_not_enough_every_difference_is_named(self):
        plan = plan_of("Code,Send,Age", "1A1,BLS,adult", "1A1,ALS,adult", "1A1,ALS,child")
        self.assertEqual(plan.lookup("1A1").depends_on, ("Age", "Send"))
        self.assertEqual(list(findings(plan, "conflict")), [3])

    def test_a_split_is_no_fault(self):
        self.assertEqual(list(findings(self.plan, "split")), [4, 6, 8, 10])
        self.assertEqual(pressing(self.plan), [])

    def test_a_note_on_one_of_two_rows_is_no_condition(self):
        plan = plan_of("Code,Send,Note", "1A1,BLS,", "1A2,BLS,", "1A2,ALS,new")
        self.assertEqual(list(findings(plan, "conflict")), [4])

    def test_where_keeps_rows_with_the_value_or_none(self):
        def lines(code, *values):
            return [row.line for row in self.plan.lookup(code, {"fall": values}).covering]

        self.assertEqual(self.plan.lookup("1A2", where={"Fall": "Child"}).row.line, 4)
        self.assertEqual([lines(c, "child") for c in ("1A1", "1A2", "30A1")], [[2], [4], [9]])
        self.assertEqual(lines("30A1", "2 hurt"), [9, 10])
        self.assertEqual(lines("1A2", "adult", "child"), [3, 4])
        self.assertEqual(answer(self.plan.narrowed({"Fall": "2 hurt"}), "1A2"), ("none",))

    def test_where_keeps_a_row_that_is_for_any_case(self):
        plan = plan_of("Code,Send,Age", "1A1,BLS,adult", "1A1,ALS,child", "9E1,ALS,All", "6D1,X,-")
        for code, line in (("1A1", 3), ("9E1", 4), ("6D1", 5)):
            self.assertEqual(plan.lookup(code, {"Age": "child"}).row.line, line)

    def test_where_with_a_mistake(self):
        error = self.assertRaises(PlanError, self.plan.lookup, "1A2", {"Age": "child"})
        self.assertIn('no column "Age"; it has "Code", "Fall"', str(error))
        unmatched = self.plan.unmatched({"Fall": ["chlid", "adult"]})
        self.assertEqual(list(unmatched), ['no row has "chlid" under Fall'])
        self.assertRaises(PlanError, self.plan.narrowed, {"Edition": "7"})


class CompareTests(SynchronousTestCase):
    def changes(self, new, *ignored):
        return {
            change.new.code: [(row.kind, row.when, row.cells) for row in change.rows]
            for change in compare(read_plan(BY_AGE), read_plan(new), ignored)
        }

    def test_rows_are_paired_by_their_condition_and_not_their_order(self):
        lines = BY_AGE.splitlines()
        lines[2:4] = [b"1A2,child,Taxi,Groin pain in a child,1", b"1A2,adult,Car,Groin pain,1"]
        self.assertEqual(
            self.changes(b"\n".join(lines)),
            {
                "01A02": [
                    ("changed", {"Fall": "child"}, {"Send": ("ALS", "Taxi")}),
                    ("changed", {"Fall": "adult"}, {"Send": ("BLS", "Car")}),
                ]
            },
        )

    def test_a_row_added_and_a_row_removed(self):
        new = BY_AGE.replace(b"30A1,2 hurt", b"1A1,infant")
        self.assertEqual(
            self.changes(new),
            {
                "01A01": [("added", {"Fall": "infant"}, {})],
                "30A01": [("removed", {"Fall": "2 hurt"}, {})],
            },
        )

    def test_an_ignored_column(self):
        new = BY_AGE.replace(b",1\n", b",2\n")
        self.assertEqual((len(self.changes(new)), self.changes(new, "edition")), (5, {}))
        self.assertRaises(PlanError, self.changes, new, "Version")


class SearchTests(SynchronousTestCase):
    def found(self, plan, query, where=None):
        return [it.code for it in WordIndex(plan).search(query, where)]

    def test_best_first(self):
        plan = plan_of(
            "Code,Problem",
            "1A1,Chestnut allergy with painful rash",
            "5A1,Pain in the chest wall",
            "10D1,Chest pain: not alert",
            "10A1,Chest pain",
            "18A1,Head pain",
        )
        self.assertEqual(self.found(plan, "CHEST pain"), ["10A01", "10D01", "05A01", "01A01"])
        for query in ("chest head", "", " .* "):
            self.assertEqual(self.found(plan, query), [])

    def test_accents_compounds_and_struck_out_cells(self):
        plan = plan_of("Code,Text", "1A1,Bauchschmerzen", "23A1,Überdosis", "2A1,<s>Stich</s>")
        queries = ("schmerz", "uberdo", "ÜBERDOSIS", "erz", "stich")
        found = [self.found(plan, query) for query in queries]
        self.assertEqual(found, [["01A01"], ["23A01"], ["23A01"], [], []])

    def test_codes_and_their_starts(self):
        plan = read_plan(PAGED)
        self.assertEqual(self.found(plan, "9-E-1"), ["09E01"])
        for query in ("bruised", "04b", "4B"):
            self.assertEqual(sorted(self.found(plan, query)), ["04B01A", "04B01S", "04B01T"])

    def test_a_split_code_is_given_once(self):
        plan = read_plan(BY_AGE)
        self.assertEqual(self.found(plan, "groin"), ["01A02"])
        self.assertEqual(self.found(plan, "groin child", {"Fall": "adult"}), [])
