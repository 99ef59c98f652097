"""The manual keeps up with the code."""

import re
import subprocess
from argparse import ArgumentParser
from importlib import import_module

from twisted.python.reflect import namedAny
from twisted.trial.unittest import SynchronousTestCase

from mtnd.cli import COMMANDS
from mtnd.dispatch.alerts import KIND_OF_CAUSE
from tests import reference
from tests.samples import ROOT
from tests.tools import require

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


class PageTests(SynchronousTestCase):
    def test_every_link_leads_somewhere(self):
        for page in [*PAGES, ROOT / "tests/rules.md"]:
            for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
                target = page.parent / path if path else page
                self.assertTrue(target.exists(), f"{page.name}: {path}")
                if anchor:
                    self.assertIn(anchor, anchors(target), f"{page.name}: {path}")

    def test_the_readme_lists_every_page(self):
        for page in PAGES[1:]:
            self.assertIn(f"(docs/{page.name})", PAGES[0].read_text())

    def test_every_test_in_the_table_of_rules_exists(self):
        names = re.findall(r"`(tests\.[\w.]+)`", (ROOT / "tests/rules.md").read_text())
        self.assertGreater(len(names), 100)
        for name in names:
            self.assertTrue(namedAny(name).__name__.startswith("test_"), name)

    def test_exactly_the_kinds_and_causes_of_alerts_are_explained(self):
        table = (ROOT / "docs/behaviour.md").read_text().split("## Alerts")[1].split("###")[0]
        listed = set()
        for kind, causes in re.findall(r"(?m)^\| `(.*?)`(.*?)\|", table):
            listed |= {(cause, kind) for cause in re.findall("`(.*?)`", causes) or [kind]}
        self.assertEqual(listed, set(KIND_OF_CAUSE.items()))

    def test_what_is_generated_is_current(self):
        for page, text in reference.pages().items():
            self.assertEqual(page.read_text(encoding="utf-8"), text, "run `make docs`")


class ManPageTests(SynchronousTestCase):
    def test_it_renders_cleanly_and_has_every_command(self):
        command = [require("groff"), "-man", "-Tascii", "-P-cbou", "-ww", ROOT / "etc/mtnd.1"]
        rendered = subprocess.run(command, capture_output=True, text=True, check=True)
        self.assertEqual(rendered.stderr, "")
        for name in COMMANDS:
            parser = ArgumentParser()
            import_module(f"mtnd.cli.{name.replace('-', '_')}").configure(parser)
            actions = re.findall(r"^    ([a-z][a-z-]+)(?:  |$)", parser.format_help(), re.MULTILINE)
            for entry in [f"{name} {action}" for action in actions] or [name]:
                self.assertRegex(rendered.stdout, rf"(?m)^       {entry}\b")
