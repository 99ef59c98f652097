"""The board in real Chromium."""

import atexit
import os
from contextlib import ExitStack

from tests.acceptance.harness import PATIENCE, AcceptanceTest
from tests.samples import ROOT
from tests.tools import require, unavailable

# Keeps the browser from calling anywhere but the pages that it is given.
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
_AXE = ROOT / "node_modules/axe-core/axe.min.js"


class _SharedBrowser:
    """Ends with the last test that was loaded, so that no other test runs beside it."""

    def __init__(self):
        self.tests_left = 0
        self._browser = None
        self._ending = ExitStack()
        atexit.register(self.end)

    def borrow(self):
        if self._browser is None:
            wanted = os.environ.get("MTND_CHROMIUM", "chromium")
            chromium = require(wanted, "chromium-browser", "google-chrome")
            from playwright.sync_api import sync_playwright

            playwright = self._ending.enter_context(sync_playwright())
            self._browser = playwright.chromium.launch(executable_path=chromium, args=_QUIET)
            self._ending.callback(self._browser.close)
        return self._browser

    def give_back(self):
        self.tests_left -= 1
        if self.tests_left <= 0:
            self.end()

    def end(self):
        self._ending.close()
        self._browser = None


_shared = _SharedBrowser()


class BrowserTest(AcceptanceTest):
    # False for a test whose browser must start in the test's own network namespace.
    shares_browser = True

    def __init__(self, methodName="runTest"):
        super().__init__(methodName)
        _shared.tests_left += methodName != "runTest"

    def setUp(self):
        self.addCleanup(_shared.give_back)
        if not self.shares_browser:
            _shared.end()
            self.addCleanup(_shared.end)
        self.browser = _shared.borrow()
        from playwright.sync_api import expect

        expect.set_options(timeout=PATIENCE * 1000)
        self.expect = expect

    def page(self, **options):
        """A script error, or a breach of the content security policy, fails the test."""
        page = self.browser.new_page(**{"viewport": {"width": 1366, "height": 900}, **options})
        self.addCleanup(page.close)
        faults = []
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda note: "Policy" in note.text and faults.append(note.text))
        self.addCleanup(lambda: self.assertEqual(faults, []))
        return page

    def board(self, node, token=None, **options):
        page = self.page(**options)
        page.goto(f"{node.url}/#token={token or node.token}")
        self.expect(page.locator("#live")).to_have_text("● Live")
        return page

    def fleet(self, node, **units):
        """`M1="AAM2 O"` is an ALS ambulance that is out of service."""
        for unit_id, words in units.items():
            equipment, status = [*words.split(), "I"][:2]
            message = {"type": "20", "unit_id": unit_id, "equipment": equipment, "status": status}
            node.send(None, message)

    def plan(self, text):
        file = self.temporary_folder() / "plan.csv"
        file.write_text(text)
        return {"file": file, "equipment_column": "Service", "equipment": {"ALS": "A", "BLS": "B"}}

    def shows(self, page, selector, *texts):
        for text in texts:
            self.expect(page.locator(selector)).to_contain_text(text)

    def open_incident(self, page, place):
        page.locator("#incidents a", has_text=place).click()
        self.shows(page, "#incident h2", place)

    def assertAccessible(self, page):
        """Without axe-core the rest of a test still runs, and `require_axe` reports the gap."""
        if not _AXE.exists():
            return
        if not page.evaluate("'axe' in window"):
            page.evaluate(_AXE.read_text())
        found = page.evaluate("axe.run({resultTypes: ['violations'], preload: false})")
        findings = [(v["id"], n["target"]) for v in found["violations"] for n in v["nodes"]]
        self.assertEqual(findings, [])


def require_axe():
    if not _AXE.exists():
        raise unavailable("axe-core is not installed: run `make check` or `npm ci`")


def button(page, name):
    """By the start of its name."""
    return page.get_by_role("button", name=name).first


def press(page, name):
    """The pointer comes from elsewhere, as a hand's would."""
    page.mouse.move(0, 0)
    exact = page.get_by_role("button", name=name, exact=True)
    (exact.first if exact.count() else button(page, name)).click()


def type_keys(page, text):
    """Playwright would insert a tab as text."""
    for place, part in enumerate(text.split("\t")):
        if place:
            page.keyboard.press("Tab")
        page.keyboard.type(part)


def fill(page, **values):
    """`address__name` is the field `address.name`."""
    for name, value in values.items():
        field = page.locator(f"#panels [name='{name.replace('__', '.')}']").first
        if field.evaluate("field => field.tagName") == "SELECT":
            field.select_option(value)
        else:
            field.fill(value)


def statuses(node):
    """Each Type 04 that the node has had, as `M1 OS`."""
    messages = [event.get("message", {}) for event in node.events()]
    return [f"{m['unit_id']} {m['status']}" for m in messages if m.get("type") == "04"]
