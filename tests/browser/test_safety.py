"""No action is sent twice or to the wrong incident, and what is unusual is confirmed."""

from tests.browser.browsing import BrowserTest, button, fill, press, statuses
from tests.samples import request, request_packet, unit_status

ELM, OAK = "CFD4000000001", "CFD4000000002"
PLACES = (
    "() => [...document.querySelectorAll('#incident button')].map(b => [b.offsetLeft, b.offsetTop])"
)


class SafetyTests(BrowserTest):
    def setUp(self):
        super().setUp()
        self.amr = self.provider()
        self.fleet(self.amr, B1="BAM2", M1="AAM2", M2="AAM2", M9="AAM2 O")
        self.desk, self.line = self.board(self.amr), self.call(self.amr.port)
        elsewhere = request_packet(OAK).replace("Elm", "Oak").replace("37.978", "37.9")
        self.line.send(request_packet(ELM) + elsewhere)
        self.open_incident(self.desk, "12 Elm Street")

    def asked(self, name, *words, answer="Go back"):
        press(self.desk, name)
        self.shows(self.desk, "dialog", *words)
        press(self.desk, answer)

    def test_a_press_is_one_action_on_the_button_that_was_seen(self):
        desk = self.desk
        self.expect(desk.locator("#assign b")).to_have_text(["M1", "M2", "B1", "M9"])
        button(desk, "Assign M1").dblclick(delay=150)
        self.shows(desk, "#assign", "M1 On this call")
        self.shows(desk, ".steps [aria-current]", "Dispatched")
        before = desk.evaluate(PLACES)
        desk.locator(".steps").get_by_text("On scene").dblclick(delay=150)
        self.shows(desk, ".steps [aria-current]", "On scene")
        self.line.send(f"MI10Bridge shut¶MI03{ELM}^^14^^^Side gate¶")
        self.shows(desk, "#alerts", "Bridge shut", "Incident changed")
        self.shows(desk, ".heading", "Side gate")
        self.assertEqual(desk.evaluate(PLACES), before)

        # Another desk clears the alert that this one is aiming at. No time passes for the page.
        desk.evaluate("const frozen = performance.now(); performance.now = () => frozen; 0")
        button(desk, "Clear: Incident changed").hover()
        self.amr.post(f"/v1/alerts/{self.amr.alerts('incident-changed')[0]['id']}/clear")
        self.expect(desk.locator(".alert")).to_have_count(1)
        desk.mouse.down()
        desk.mouse.up()
        self.shows(desk, "#receipts", "Nothing was done")
        self.assertEqual(len(self.amr.alerts()), 1)

        # The answer is lost, and the dispatcher tries again.
        desk.route("**/notes", lambda route: (route.fetch(), route.abort()), times=1)
        press(desk, "Note")
        fill(desk, text="Dog in the yard")
        press(desk, "Add the note")
        self.shows(desk, ".fault:visible", "may or may not")
        press(desk, "Add the note")
        self.expect(desk.locator("#panels")).to_be_empty()
        self.expect(button(desk, "Note")).to_be_focused()
        remarks = self.amr.get(f"/v1/incidents/{ELM}")["remarks"]
        self.assertEqual([remark["text"] for remark in remarks], ["Side gate", "Dog in the yard"])
        self.assertEqual(statuses(self.amr), ["M1 DI", "M1 OS"])

    def test_what_is_unusual_is_confirmed_with_its_reason_and_about_the_right_incident(self):
        desk = self.desk
        self.amr.send("CFD", unit_status(OAK, "OS", "M2"))
        self.asked("Assign M2", "M2 is on another call: On scene, 12 Oak Street")
        self.asked("Assign M9", "M9 is Out of service")
        self.asked("Assign B1", "not what was asked for", answer="Send anyway")
        self.asked("At destination", "B1 is Dispatched, and At destination does not usually")
        self.asked("Called off", "This calls the crew off")
        self.asked("Assign M1", "No more units are owed")

        press(desk, "By name…")
        fill(desk, unit_id="M1")
        self.expect(desk.locator("#units")).to_be_in_viewport()
        desk.locator("#units").get_by_text("M2").click()
        self.shows(desk, ".about", "12 Elm Street", "NOT the incident on show")
        self.asked("Assign", "Assign: 12 Elm Street", "not the incident on show")
        self.asked("Close", "has not been sent", answer="Discard")

        self.asked("Close here", "12 Oak Street", "M2 is On scene", answer="Close it")
        self.shows(desk, "#units", "M2► On scene▲ Closed: 12 Oak Street")

        # Typing with the focus in no field.
        desk.locator("#page").focus()
        desk.keyboard.type("a man at the door\n")
        self.shows(desk, "#meaning", "Too many words")
        self.assertEqual(statuses(self.amr), ["M2 OS", "B1 DI"])

    def test_a_call_whose_unit_is_sent_elsewhere_waits_again(self):
        desk = self.desk
        self.amr.send("CFD", unit_status(OAK, "RG", "M2"))
        self.asked("Assign M2", "Call it off there too", answer="Send anyway")
        self.shows(desk, "#assign", "M2 On this call")
        self.shows(desk, "#waiting", "12 Oak Street")
        self.shows(desk, "#incidents", "Its unit has left", "M2 ▲ has left")
        self.open_incident(desk, "12 Oak Street")
        self.asked("On scene", "M2 is on another call: Dispatched, 12 Elm Street")
        press(desk, "Assign M1")
        self.expect(desk.locator("#waiting")).to_be_empty()
        self.shows(desk, "#incident", "not yet called off")

    def test_two_desks_do_not_send_two_units_unawares(self):
        desk = self.desk
        press(desk, "Assign B1")
        self.shows(desk, "dialog", "not what was asked for")
        self.amr.send("CFD", unit_status(ELM, "DI", "M1"))
        press(desk, "Send anyway")
        self.shows(desk, "dialog", "No more units are owed")
        press(desk, "Go back")

        def cross(route):
            self.amr.send("CFD", unit_status(OAK, "DI", "B1"))
            route.continue_()

        self.open_incident(desk, "12 Oak Street")
        desk.route("**/messages", cross, times=1)
        press(desk, "Assign M2")
        self.shows(desk, "#receipts", "B1 and M2 were assigned at the same moment")
        self.assertEqual(statuses(self.amr), ["M1 DI", "B1 DI", "M2 DI"])

    def test_a_blank_update_is_not_sent(self):
        own = self.amr.post("/v1/incidents", {"request": request(address={"name": "Quarry"})}).body
        self.open_incident(self.desk, "Quarry")
        press(self.desk, "Update")
        press(self.desk, "Send update")
        self.shows(self.desk, "#panels", "NOT SENT: nothing was typed")
        self.assertNotIn("unseen", self.amr.get(f"/v1/incidents/{own['id']}"))

    def test_a_correction_and_a_hand_off_wait_for_a_person_across_a_reload(self):
        desk = self.desk
        hand_off = request_packet("CFD4000000003", "06").replace("Elm", "Ash")
        self.line.send(f"MI03{ELM}^^14^^^¶" + hand_off.replace("10D01", "09E01"))
        self.shows(desk, ".heading", "NEW")
        desk.reload()
        self.shows(desk, "#waiting", "Hand-off, code 3 · 12 Ash", "Updated · 14 Elm Street")
        self.shows(desk, "#incident", "Moved: was 12 Elm Street", "NEW Number from 12 to 14")
        self.shows(desk, "#incident .fault", "Incident changed")

        self.expect(desk.locator("#waiting a")).to_have_count(4)
        desk.locator("#waiting .rows").evaluate("rows => rows.scrollTop = 99")
        self.expect(desk.locator("#waiting a").first).to_be_in_viewport(ratio=0.9)
        press(desk, "Seen")
        self.expect(desk.locator(".new")).to_have_count(0)
        desk.reload()
        self.shows(desk, "#incident", "Number from 12 to 14")
        self.expect(desk.locator(".new")).to_have_count(0)
