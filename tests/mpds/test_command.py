"""`mtnd plan`, and the `[plan]` section."""

import io
import json
import shutil
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

from twisted.trial.unittest import SynchronousTestCase

from mtnd.cli import main
from mtnd.config import ConfigError, load_config
from mtnd.mpds import read_plan
from tests.mpds.plans import BY_AGE, PAGED


class FolderTest(SynchronousTestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp(prefix="mtnd-"))
        self.addCleanup(shutil.rmtree, self.folder)
        self.plan = self.file("plan.tsv", PAGED)

    def file(self, name, content):
        (self.folder / name).write_bytes(content)
        return self.folder / name

    def config(self, keys=""):
        return self.file("mtnd.toml", f'agency = "CFD"\n[plan]\nfile = "plan.tsv"\n{keys}'.encode())


class PlanCommandTest(FolderTest):
    def run_plan(self, *arguments):
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            status = main(["plan", *map(str, arguments)])
        self.out, self.err = out.getvalue(), err.getvalue()
        return status

    def objects(self):
        return [json.loads(line) for line in self.out.splitlines()]


class CommandTests(PlanCommandTest):
    def test_lookup_answers_in_order(self):
        codes = ("9e1", "9E1Z", "4B1", "X", "9e1")
        self.assertEqual(self.run_plan("lookup", "--json", "--plan", self.plan, *codes), 0)
        matches = [form["match"] for form in self.objects()]
        self.assertEqual(matches, ["exact", "base", "ambiguous", "none", "exact"])

    def test_lookup_for_people_from_the_configured_plan(self):
        self.assertEqual(self.run_plan("lookup", "--config", self.config(), "4B1"), 0)
        self.assertRegex(self.out, r"(?s)04B01: ambiguous.*Line 4 +Line 5.*Service +ALS +BLS")
        self.assertIn("In MTN rev 1.43: Assault", self.out)

    def test_lookup_names_a_code_that_became_a_number(self):
        self.run_plan("lookup", "--plan", self.file("p", b"Code,Send\n9D1,a\n9.00E+01,b"), "9D1")
        self.assertIn("line 3: assumed: a spreadsheet made the number 9.00E+01", self.err)

    def test_cells_cannot_drive_the_terminal(self):
        self.run_plan("lookup", "--plan", self.file("p", b"Code,Send\n1A1,\x1b[2J[red]"), "1A1")
        self.assertIn("<ESC>[2J[red]", self.out)

    def test_check_fails_only_on_a_fault(self):
        self.assertEqual(self.run_plan("check", self.plan), 0)
        self.assertIn("line 21: blank: Engine\n", self.out)
        clash = self.file("p", b"Code,Send\n1A1,BLS\n1A1,ALS")
        self.assertEqual(self.run_plan("check", "--json", clash), 1)
        self.assertEqual([(f["line"], f["kind"]) for f in self.objects()], [(3, "conflict")])

    def test_check_groups_by_cause_and_cuts_a_long_list(self):
        rows = (f"{p}A{n},BLS,\n{p}A{n},ALS,Hot\n" for p in range(1, 31) for n in range(10))
        plan = self.file("p", f"Code,Send,Mode\n{''.join(rows)}".encode())
        self.assertEqual(self.run_plan("check", plan), 1)
        self.assertLess(len(self.out.splitlines()), 100)
        self.assertIn("blank: nothing under Mode (the first 25 of 300)\n", self.out)
        for option in ("--all", "--json"):
            self.run_plan("check", option, plan)
            self.assertEqual(self.out.count("also covers"), 300)

    def test_where(self):
        self.file("plan.tsv", BY_AGE)
        self.run_plan("lookup", "--plan", self.plan, "1A2")
        self.assertIn("The choice depends on Fall", self.out)
        for source in (
            ("--plan", self.plan, "--where", "Fall=child"),
            ("--config", self.config('where = { Fall = "child" }')),
        ):
            self.run_plan("lookup", "--json", *source, "1A2")
            self.assertEqual((self.objects()[0]["line"], self.err), (4, ""))
        for term, status, said in (
            ("Fall=chlid", 0, 'no row has "chlid" under Fall'),
            ("Fall", 2, "must be COLUMN=VALUE"),
            ("Age=child", 1, 'no column "Age"'),
        ):
            self.assertEqual(self.run_plan("check", self.plan, "--where", term), status)
            self.assertIn(said, self.err)

    def test_diff_inside_a_split_code(self):
        new = BY_AGE.replace(b",1\n", b",2\n").replace(b"Medic", b"Doctor")
        files = self.file("old", BY_AGE), self.file("new", new)
        self.run_plan("diff", *files, "--ignore", "Edition")
        self.assertIn('  changed: child, line 8: Send: "Medic" -> "Doctor"\n1 changed\n', self.out)
        self.run_plan("diff", *files, "--ignore", "Edition", "--json")
        [row] = self.objects()[0]["rows"]
        self.assertEqual(row["cells"], {"Send": {"old": "Medic", "new": "Doctor"}})

    def test_import_then_diff(self):
        tidy = self.folder / "tidy.csv"
        self.assertEqual(self.run_plan("import", self.plan, "-o", tidy), 0)
        self.run_plan("diff", self.plan, tidy)
        self.assertEqual(self.out, "No code changes\n")
        tidy.write_bytes(tidy.read_bytes().replace(b"Warm,BLS", b"Warm,ALS"))
        self.run_plan("diff", self.plan, tidy)
        self.assertEqual(self.out, '09B01F: changed: Service: "BLS" -> "ALS"\n1 changed\n')
        self.run_plan("diff", "--json", self.plan, tidy)
        self.assertEqual(self.objects()[0]["cells"], {"Service": {"old": "BLS", "new": "ALS"}})

    def test_import_keeps_the_original(self):
        self.assertEqual(self.run_plan("import", self.plan, "-o", self.plan), 2)
        self.assertEqual(self.plan.read_bytes(), PAGED)

    def test_import_says_when_its_output_needs_the_column_named(self):
        both = self.file("p", b"Old,New,Send\n1A1,1A2,BLS")
        self.run_plan("import", both, "--code-column", "2", "-o", self.folder / "tidy.csv")
        self.assertIn("must be read with --code-column New", self.err)

    def test_a_plan_that_does_not_load(self):
        bad = self.file("p", b"Code,Send\n26A9-2,BLS")
        self.assertEqual(self.run_plan("check", bad), 1)
        self.assertEqual(self.err, f'mtnd: {bad}: line 2: the range in "26A9-2" runs backwards\n')


class SettingsTests(FolderTest):
    def test_equipment_is_matched_without_regard_to_case(self):
        keys = 'equipment_column = "service"\nequipment = { als = "a", Boat = "J" }'
        settings = load_config(self.config(keys)).plan
        answers = map(settings.loaded.lookup, ("9E1", "9B1A", "4B1"))
        self.assertEqual([settings.equipment_for(a) for a in answers], ["A", None, None])
        self.assertEqual(settings.warnings, ('plan.equipment: no row has "boat" under Service',))

    def test_split_rows_give_equipment_only_if_all_map_to_the_same(self):
        self.file("plan.tsv", BY_AGE)
        keys = 'equipment_column = "Send"\nequipment = { ALS = "A", Medic = "A", BLS = "B" }\n'
        for where, expected in {
            "": ["A", "A", None, None],
            'where = ["Fall=adult", "Fall=elder"]': ["A", "A", "B", "B"],
        }.items():
            settings = load_config(self.config(keys + where)).plan
            answers = map(settings.loaded.lookup, ("6D1", "6D2", "1A2", "30A1"))
            self.assertEqual([settings.equipment_for(a) for a in answers], expected)
        self.assertEqual(settings.warnings, ('plan.where: no row has "elder" under Fall',))

    def test_mistakes_name_their_key(self):
        for keys, message in {
            'equipment = { ALS = "A" }': "plan.equipment_column: is required",
            'equipment_column = "Service"': "plan.equipment: is required",
            'equipment_column = "Sevice"\nequipment = { ALS = "A" }': 'has no column "Sevice"',
            'equipment_column = "Engine"\nequipment = { ALS = "A" }': 'maps no value of "Engine"',
            'equipment_column = "Service"\nequipment = { ALS = "ALS" }': "plan.equipment.ALS: must",
            'where = { Age = "child" }': 'plan.where: the plan has no column "Age"',
            'where = "Age"': "plan.where: must be COLUMN=VALUE",
            'code_columns = "Type"': 'plan.tsv: line 2: no header has "Type"',
        }.items():
            error = self.assertRaises(ConfigError, load_config, self.config(keys))
            self.assertIn(message, str(error))

    def test_a_user_who_cannot_run_python_still_gets_the_plan_or_the_reason(self):
        self.patch(sys, "executable", str(self.plan))
        settings = load_config(self.config()).plan
        self.assertEqual(settings.loaded.rows, read_plan(PAGED).rows)
        self.assertIn("Permission denied, so it was read in this process", settings.warnings[0])
        with mock.patch.dict(sys.modules, {"mtnd.mpds.search": None}):
            error = self.assertRaises(ConfigError, load_config, self.config())
        self.assertIn("install Python where this user can run it", str(error))
