"""The board in real Chromium."""

import os

from tests.acceptance.harness import PATIENCE, AcceptanceTest
from tests.tools import require

# Keeps the browser from calling anywhere but the pages that it is given.
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


class BrowserTest(AcceptanceTest):
    def setUp(self):
        chromium = require(
            os.environ.get("MTND_CHROMIUM", "chromium"), "chromium-browser", "google-chrome"
        )
        from playwright.sync_api import expect, sync_playwright

        expect.set_options(timeout=PATIENCE * 1000)
        self.expect = expect
        playwright = sync_playwright().start()
        self.addCleanup(playwright.stop)
        self.browser = playwright.chromium.launch(executable_path=chromium, args=_QUIET)
        self.addCleanup(self.browser.close)

    def page(self, **options):
        """A script error, or a breach of the content security policy, fails the test."""
        page = self.browser.new_page(**{"viewport": {"width": 1600, "height": 1000}, **options})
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

    def shows(self, page, selector, text):
        self.expect(page.locator(selector)).to_contain_text(text)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def fill(page, **values):
    """`address__name` is the field `address.name`."""
    for name, value in values.items():
        field = page.locator(f"#panels [name='{name.replace('__', '.')}']").first
        if field.evaluate("field => field.tagName") == "SELECT":
            field.select_option(value)
        else:
            field.fill(value)
