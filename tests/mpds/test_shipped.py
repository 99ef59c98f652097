"""The sample plans, the determinant lists and the public names."""

import subprocess
import sys

from twisted.trial.unittest import SynchronousTestCase

from mtnd import mpds
from mtnd.mpds.checking import pressing
from mtnd.mpds.descriptions import descriptions
from tests.samples import ROOT

PLANS = ROOT / "etc" / "plans"


class SamplePlanTests(SynchronousTestCase):
    def assertAnswers(self, file, rows, heading, expected):
        plan = mpds.read_plan(PLANS / file)
        self.assertEqual((len(plan.rows), pressing(plan)), (rows, []))
        self.assertIn("SAMPLE: verify", (PLANS / file).read_text(encoding="utf-8")[:30])
        for code, wanted in expected.items():
            answer = plan.lookup(code)
            self.assertEqual(
                answer.row.cells[heading] if answer.row else answer.match, wanted, code
            )

    def test_san_joaquin(self):
        expected = {"9E1": "RLS", "4B1S": "RLS", "4B1T": "NRLS", "4B1": "ambiguous", "8O1": "EFD"}
        expected |= {"17B1": "NRLS", "17B1P": "RLS", "28C11U": "RLS", "28C11Y": "NRLS"}
        self.assertAnswers("san-joaquin.csv", 419, "Ambulance Response Priority", expected)

    def test_victoria(self):
        expected = {"9O1X": "3", "26O10": "3", "2A2": "3", "2A2I": "1", "111": "1", "31E1": "0"}
        expected |= {"N~CLIN~H": "4", "29D2": "ambiguous", "GSW": "none"}
        self.assertAnswers("victoria.csv", 1057, "PRIORITY TRANCH", expected)


class DescriptionTests(SynchronousTestCase):
    def test_each_text_names_its_table(self):
        self.assertEqual(
            descriptions("28-C-5G"),
            [
                {"table": "MTN rev 1.5 (MPDS v11.3)", "text": "Stroke (CVA): Vision problems"},
                {"table": "MTN rev 1.43", "text": "Stroke (CVA): Stroke history"},
            ],
        )

    def test_a_code_in_one_list_or_in_neither(self):
        self.assertEqual([d["table"] for d in descriptions("7D4")], ["MTN rev 1.43"])
        self.assertEqual(descriptions("39E1") + descriptions("NOEMD"), [])


class LibraryTests(SynchronousTestCase):
    def test_public_names(self):
        self.assertEqual([getattr(mpds, name).__name__ for name in mpds.__all__], mpds.__all__)
        self.assertFalse(hasattr(mpds, "Layout"))

    def test_the_codec_does_not_load_the_plan_reader(self):
        script = "import sys, mtnd.mtn; print(*(m for m in sys.modules if 'mpds.' in m))"
        loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
        self.assertEqual(loaded.split(), ["mtnd.mpds.determinant"])
