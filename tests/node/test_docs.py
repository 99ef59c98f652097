"""The pages about a node say what the code does."""

import re

from twisted.trial.unittest import SynchronousTestCase

from mtnd.dispatch.alerts import ALERT_KINDS
from tests.acceptance.examples import EXAMPLES
from tests.samples import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


class DocumentationTests(SynchronousTestCase):
    def test_the_clients_shown_are_the_files_that_the_tests_run(self):
        shown = re.findall("```python\n(.*?)```", page("integrating.md"), re.DOTALL)
        files = [(EXAMPLES / name).read_text() for name in ("http_cad.py", "raw_cad.py")]
        self.assertEqual(shown, files)

    def test_every_kind_of_alert_is_explained(self):
        table = page("behaviour.md").partition("## Alerts")[2].partition("###")[0]
        self.assertEqual(set(re.findall(r"^\| `(.*?)`", table, re.MULTILINE)), set(ALERT_KINDS))
