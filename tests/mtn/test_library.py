"""The public surface, and the page that describes it."""

import doctest
import re
import subprocess
import sys
from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

import mtnd.mtn
from mtnd.mtn import CodeTables, layout
from mtnd.mtn.messages import MESSAGE_TYPES

ROOT = Path(mtnd.__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "mtn.md"


class ImportTests(SynchronousTestCase):
    def test_needs_no_reactor(self):
        program = (
            "import sys, mtnd.mtn as m; m.decode(m.encode(m.AreYouThere()).packet);"
            "print([name for name in sys.modules if name.startswith('twisted.')])"
        )
        output = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)
        self.assertEqual(output.strip(), "[]")


class PageTests(SynchronousTestCase):
    def setUp(self):
        self.page = PAGE.read_text(encoding="utf-8")

    def test_examples_run(self):
        source = "\n".join(re.findall(r"```pycon\n(.*?)```", self.page, re.DOTALL))
        test = doctest.DocTestParser().get_doctest(source, {}, PAGE.name, str(PAGE), 0)
        report = []
        results = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
        self.assertEqual("".join(report), "")
        self.assertGreater(results.attempted, 0)

    def test_lists_exactly_the_public_names(self):
        section = self.page.split("## The library")[1].split("\n## ")[0]
        first_cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
        names = re.findall(r"`(\w+)(?:\([^`]*\))?`", first_cells)
        self.assertEqual(sorted(names), sorted(mtnd.mtn.__all__))
        self.assertEqual([name for name in names if not hasattr(mtnd.mtn, name)], [])

    def test_names_every_field_and_table(self):
        fields = {c.name for cls in MESSAGE_TYPES.values() for c in layout.columns(cls)}
        names = fields | set(CodeTables().tables)
        self.assertEqual({name for name in names if f"`{name}`" not in self.page}, set())
