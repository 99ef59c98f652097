"""A shift, from the login to the handover, with no pointer."""

from tests.browser.browsing import BrowserTest, statuses, type_keys
from tests.samples import request_packet

PLAN = """Code,Description,Age,Service
10D01,Chest pain and not alert,,ALS
17A01,Fall from standing,Child,ALS
17A01,Fall from standing,Adult,BLS
"""
FOCUSED = """() => {
  const at = document.activeElement;
  return (at.ariaLabel ?? at.labels?.[0]?.textContent ?? at.textContent).trim();
}"""


class ShiftTests(BrowserTest):
    def keys(self, *keys):
        for key in keys:
            self.desk.keyboard.press(key)

    def tab_to(self, name, text="", key="Tab"):
        passed = []
        while not (focused := self.desk.evaluate(FOCUSED)).startswith(name):
            passed.append(focused[:30])
            self.assertLess(len(passed), 60, f"{key} never reached {name}, only {passed}")
            self.keys(key)
        type_keys(self.desk, text)

    def command(self, text, meaning):
        self.keys("/")
        type_keys(self.desk, text)
        self.sees("#meaning", f"↵ {meaning}")
        self.keys("Enter")

    def confirm(self, *words):
        self.sees("dialog", *words)
        self.keys("Tab", "Enter")

    def send_form(self):
        self.keys("Control+Enter")
        self.expect(self.desk.locator("#panels")).to_be_empty()

    def sees(self, selector, *texts):
        self.shows(self.desk, selector, *texts)

    def test_a_whole_shift_by_keyboard_alone(self):
        self.amr = self.provider(plan=self.plan(PLAN))
        self.line = self.call(self.amr.port)
        self.desk = self.page()
        self.desk.goto(self.amr.url)
        self.expect(self.desk.get_by_label("Token")).to_be_focused()
        type_keys(self.desk, f"{self.amr.token}\n")
        self.sees("#live", "● Live")
        self.keys("?")
        self.sees("dialog", "M1 OS")
        self.keys("Escape")

        self.put_units_in_service()
        self.serve_a_request()
        self.take_our_own_call_and_cancel_it()
        self.take_a_telephoned_request()
        self.clear_alerts()
        self.hand_over()

    def put_units_in_service(self):
        for unit in ("B2\tBAM2", "M1\tAAM2"):
            self.tab_to("Unit status", key="Shift+Tab")
            self.keys("Enter")
            type_keys(self.desk, unit)
            self.send_form()
            self.assertEqual(self.desk.evaluate(FOCUSED), "Unit status")
        self.sees("#units", "2 of 2 free")

    def serve_a_request(self):
        self.line.send(request_packet("CFD4000000001"))
        self.assertEqual(self.line.receive(), "MI02CFD4000000001")
        self.sees("#waiting", "12 Elm Street")
        self.keys("w")
        self.sees(".heading", "10D01 Chest pain and not alert")
        self.keys("a")
        self.sees("#meaning", "M1 Dispatched: 12 Elm Street")
        self.keys("Enter")
        self.assertEqual(self.line.receive(), "MI04CFD4000000001^M1|AAM2^DI")
        self.command("m1 rg", "M1 Responding: 12 Elm Street")

        self.line.send("MI03CFD4000000001^^14^^^Side gate¶")
        self.sees(".heading", "NEW", "14 Elm Street")
        self.command("seen", "Seen")
        self.expect(self.desk.locator("#waiting")).to_be_empty()

        self.command("m1 os", "M1 On scene")
        self.sees(".steps [aria-current]", "On scene")
        self.command("m1 aa", "M1 Available all")
        self.sees(".heading", "Completed")
        self.command("m1 undo", "Take back M1 Available all")
        self.confirm("Take back M1 Available all: 14 Elm Street")
        self.sees("#units", "M1► On scene")

        self.command("m1 tr", "M1 Transporting")
        self.tab_to("Hospital", "John")
        self.tab_to("Response", "Code 2")
        self.send_form()
        self.command("m1 ad", "M1 At destination")
        self.sees(".steps [aria-current]", "At destination")
        self.command("m1 aa", "M1 Available all")
        self.sees(".heading", "Completed")
        sent = ["M1 DI", "M1 RG", "M1 OS", "M1 AA", "M1 TR", "M1 AD", "M1 AA"]
        self.assertEqual(statuses(self.amr), sent)

        self.tab_to("Correct a time")
        self.keys("Enter", "Home")
        self.tab_to("Reason", "Radio log")
        # Shift+Tab passes the picker's button and AM or PM, and comes to the seconds.
        self.keys(*["Shift+Tab"] * 3, "ArrowDown")
        self.send_form()
        self.sees("#incident", "Corrected: M1 Dispatched at", "(Radio log) — admin")

    def take_our_own_call_and_cancel_it(self):
        self.keys("n")
        type_keys(self.desk, "7\tQuarry")
        self.tab_to("Determinant", "fall stand")
        self.sees(".found", "17A01 Fall from standing")
        self.keys("ArrowDown", "Enter")
        self.sees(".preview", "The choice depends on Age")
        self.tab_to("BLS ambulance", "\n")
        self.send_form()
        self.sees(".heading", "7 Quarry", "BLS ambulance: 0 of 1 sent")
        self.keys("a", "Enter")
        self.sees("#units", "B2► Dispatched")
        self.keys("t")
        type_keys(self.desk, "Key is under the geranium")
        self.send_form()
        self.sees("#incident", "Note: Key is under the geranium — admin")

        self.tab_to("Cancel call", "\nCaller got up")
        self.keys("Control+Enter")
        self.confirm("B2 is Dispatched")
        self.sees("#incident", "Cancelled: Caller got up")
        self.command("b2 co", "B2 Called off: 7 Quarry")
        self.confirm("This calls the crew off")
        self.sees("#units", "2 of 2 free")

    def take_a_telephoned_request(self):
        self.keys("n")
        type_keys(self.desk, "3\tFerry")
        self.tab_to("Telephoned by", "CoCo\tCFD4000000002", "Shift+Tab")
        self.tab_to("Determinant", "10D01")
        self.send_form()
        self.sees(".heading", "3 Ferry")
        self.keys("b")
        self.command("m1 di 002", "M1 Dispatched: 3 Ferry")
        while "CFD4000000002" not in (packet := self.line.receive()):
            pass
        self.assertEqual(packet, "MI04CFD4000000002^M1|AAM2^DI")

    def clear_alerts(self):
        self.line.send("MI10Bridge shut¶MI10Tunnel shut¶")
        self.sees("#alerts", "Bridge shut", "Tunnel shut")
        self.keys("x")
        self.tab_to("Choose all", "\n")
        self.line.send("MI10Ferry shut¶")
        self.sees("#all-alerts", "Ferry shut")
        self.tab_to("Clear the chosen", "\n")
        self.sees("#receipts", "Cleared")
        self.assertEqual([alert["text"] for alert in self.amr.alerts()], ["CFD: Ferry shut"])

    def hand_over(self):
        self.command("find geranium", "Search")
        self.sees("#results", "1 found", "Cancelled")
        self.tab_to("7 Quarry", "\n")
        self.sees(".heading", "7 Quarry")
        self.keys("p")
        self.sees("#incident", "As it stood at", "Called off", "geranium")
        self.desk.emulate_media(media="print")
        self.expect(self.desk.get_by_role("button")).to_have_count(0)
        self.desk.emulate_media(media="screen")
        self.keys("l")
        self.sees("#results", "Caller got up", "Bridge shut", "admin")
        self.tab_to("Log out", "\n", "Shift+Tab")
        self.expect(self.desk.get_by_label("Token")).to_be_focused()
