import re
import signal

from tests.acceptance.harness import wait_until
from tests.browser.browsing import BrowserTest, fill, press
from tests.samples import request, request_packet, unit_status

MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script><u>&amp;"


class WorkTests(BrowserTest):
    def test_a_requests_whole_life_on_two_boards(self):
        amr = self.provider()
        amr.send(None, {"type": "20", "unit_id": "M61", "equipment": "AAM2", "status": "I"})
        plan = self.temporary_folder() / "plan.csv"
        plan.write_text("Code,Service,Priority\n10D01,ALS,Lights and siren\n26A01,BLS,Cold\n")
        settings = {
            "file": plan,
            "equipment_column": "Service",
            "equipment": {"ALS": "A", "BLS": "B"},
        }
        cfd = self.requestor(amr, plan=settings)
        asking, serving = self.board(cfd), self.board(amr)

        press(asking, "New request")
        asking.keyboard.type("10d1")
        self.shows(asking, ".preview", "Lights and siren")
        press(asking, "Send request")
        self.shows(asking, "#panels .fault", "NOT SENT: address: the request has no location")
        fill(
            asking, address__number="12", address__name="Elm", address__type="ST", text="Chest pain"
        )
        asking.keyboard.press("Control+Enter")
        self.shows(asking, "#incident", "Acknowledged")

        self.shows(serving, "#incidents", "ALS ambulance: 0 of 1 sent · CoCoCo Fire District → Am")
        serving.locator("#waiting").get_by_text("12 Elm Street").click()
        press(serving, "Assign a unit")
        press(serving, "M61")
        press(serving, "Send status")
        self.expect(serving.locator("#waiting")).to_be_empty()
        press(serving, "Responding")
        self.shows(asking, "#units", "RespondingM61")

        press(asking, "Update")
        fill(asking, text="Use the side gate")
        press(asking, "Send update")
        self.shows(serving, "#incident", "Use the side gate")
        serving.locator("#waiting").get_by_text("Updated · 12 Elm Street").click()
        self.expect(serving.locator("#waiting")).to_be_empty()
        press(asking, "Ask for more")
        press(asking, "Send request for more")
        self.shows(serving, "#incident .state", "1 of 2 sent")
        for page in (asking, serving):
            page.once("dialog", lambda dialog: dialog.accept())
            press(page, "No more needed")
            self.shows(page, "#incident", "0 of 1 sent, no more needed")

        press(serving, "On scene")
        press(serving, "Transporting")
        fill(serving, destination="070988", response_code="2")
        press(serving, "Send status")
        self.shows(asking, "#incident", "To John Muir Hospital")
        press(serving, "At destination")
        press(serving, "Available all")
        self.shows(asking, "#incident .state", "Completed")
        self.shows(asking, ".packets", "M61FSAAM2RSTR21070988EOT")
        asking.get_by_text("All incidents").click()
        self.shows(asking, "#incidents", "Nothing is open")
        self.shows(asking, "#closed", "12 Elm Street")

    def test_notices_service_status_and_clearing_an_alert_by_keyboard(self):
        amr = self.provider()
        line = self.call(amr.port)
        page = self.board(amr)
        press(page, "Notice")
        page.keyboard.type("Station 6 is closed")
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        self.assertEqual(line.receive(), "MI80admin||Station 6 is closed")
        press(page, "Unit status")
        fill(page, unit_id="M7", status="O")
        press(page, "Set status")
        self.shows(page, "#units", "Out of serviceM7")

        line.send("MI10Bridge shut¶")
        page.get_by_role("button", name="Clear").focus()
        line.send("MI10Bridge shut¶")
        self.shows(page, "#alerts", "Bridge shut ×2")
        page.keyboard.press("Enter")
        self.expect(page.locator("#alerts")).to_be_empty()
        self.assertEqual(amr.alerts(), [])

    def test_a_failed_send_keeps_the_form_and_a_second_try_is_the_same_incident(self):
        amr = self.provider()
        cfd = self.requestor(amr)
        page = self.board(cfd)
        amr.kill()
        self.shows(page, "#alerts", "Circuit down")
        press(page, "New request")
        fill(page, determinant="10D01", place_name="Town hall")
        page.keyboard.press("Enter")
        self.assertEqual(cfd.get("/v1/incidents"), {"incidents": []})
        press(page, "Send request")
        self.shows(page, "#panels .fault", "NOT SENT")
        self.shows(page, "#incidents", "Not delivered")
        amr.start().wait_for_circuit("CFD", "server")
        cfd.wait_for_circuit("AMR", "client")
        press(page, "Send request")
        self.shows(page, "#incident", "Acknowledged")
        self.assertEqual(len(cfd.get("/v1/incidents")["incidents"]), 1)


class ShowTests(BrowserTest):
    def test_a_shortfall_a_corrected_address_and_a_raised_level(self):
        amr = self.provider()
        page, line = self.board(amr), self.call(amr.port)
        first, moved = "CFD4000000001", "CFD4000000002"
        line.send(request_packet(first))
        line.send(f"MI01{moved}^A|3||A^50|N|Main|ST||MTZ^^4B|||37.989,-122.086^Unwell^^26A01¶")
        self.expect(page.locator("#incidents .place")).to_have_text(
            [re.compile("Elm"), re.compile("Main")]
        )
        amr.send("CFD", unit_status(moved, "DI", equipment="BAM2"))
        line.send(f"MI03{moved}^^12||Broadway^^^^^09E01¶")
        top = "#incidents li:first-child"
        for text in (
            "Code 3Echo",
            "12 Broadway, Martinez",
            "was 50 N Main Street #4B",
            "1 of 3 sent",
        ):
            self.shows(page, top, text)
        self.shows(page, "#alerts", "Incident changed")
        page.locator(f"{top} a").click()
        for text in ("Street from Main to Broadway", "Apartment: 4B", "In place of ALS ambulance"):
            self.shows(page, "#incident", text)

    def test_most_urgent_first_with_tests_last_and_clocks_running(self):
        amr = self.provider()
        cfd = self.requestor(amr)
        for name, fields in {
            "Drill": {"determinant": "09E01", "incident_code": "TST"},
            "Alpha": {"determinant": "26A01"},
            "Delta": {"determinant": "10D01"},
            "Echo": {"determinant": "09E01"},
            "Bravo": {"determinant": "17B01"},
        }.items():
            cfd.send("AMR", request(address={"name": name}, **fields))
        page = self.board(cfd, viewport={"width": 768, "height": 1024}, color_scheme="dark")
        self.expect(page.locator(".place")).to_have_text(
            ["Echo", "Delta", "Bravo", "Alpha", "Drill"]
        )
        self.shows(page, ".card.test", "TEST")
        clock = page.get_by_role("timer").first
        before = clock.evaluate("clock => clock.shadowRoot.textContent")
        wait_until(lambda: clock.evaluate("clock => clock.shadowRoot.textContent") != before)
        self.assertEqual(page.evaluate("document.documentElement.scrollWidth"), 768)
        self.expect(page.locator("html")).to_have_attribute("data-theme", "dark")

    def test_markup_from_a_peer_is_shown_as_text(self):
        amr = self.provider()
        page = self.board(amr)
        odd_id = '"><u>#/?'
        packet = (
            request_packet(odd_id, text=MARKUP)
            .replace("Elm", "<u>Elm")
            .replace("Pat Example", MARKUP)
        )
        self.call(amr.port).send(f"{packet}MI04{odd_id}^<u>9^DI¶MI10{MARKUP}¶MI80<u>|<u>|{MARKUP}¶")
        for selector in ("#incidents", "#alerts", "#notices"):
            self.shows(page, selector, MARKUP)
        self.shows(page, "#units", "<u>9")
        page.locator("a.card").click()
        self.shows(page, "#incident", f"Caller{MARKUP}")
        self.assertEqual(page.locator("body :is(img, script, u)").count(), 0)

    def test_a_request_whose_id_cannot_be_put_in_an_address_is_still_shown(self):
        amr = self.provider()
        page = self.board(amr)
        self.call(amr.port).send(request_packet("/1"))
        self.shows(page, "#incidents", "12 Elm Street")

    def test_sound_is_optional_and_chimes_for_a_new_request(self):
        amr = self.provider()
        page = self.board(amr)
        page.evaluate(
            "window.tones = 0; void Object.assign("
            "OscillatorNode.prototype, {start: () => tones++, stop: () => {}})"
        )
        line = self.call(amr.port)
        line.send("MI10Bridge shut¶")
        self.shows(page, "#alerts", "Bridge shut")
        self.assertEqual(page.evaluate("tones"), 0)
        press(page, "Sound: off")
        self.shows(page, "#sound", "Sound: on")
        before = page.evaluate("tones")
        line.send(request_packet("CFD4000000001"))
        self.shows(page, "#waiting", "1 waiting")
        self.assertGreater(page.evaluate("tones"), before)


class LostStreamTests(BrowserTest):
    def test_a_lost_stream_is_said_loudly_and_then_caught_up(self):
        amr = self.provider()
        page = self.board(amr)
        page.context.set_offline(True)
        amr.kill()
        self.shows(page, "#lost", "NOT LIVE")
        self.expect(page).to_have_title(re.compile("NOT LIVE"))
        amr.start()
        line = self.call(amr.port)
        update = "MI03CFD4000000001^^^^^Side gate¶"
        line.send(request_packet("CFD4000000001") + update + "MI80||While you were out¶MI90¶")
        self.assertEqual([line.receive(), line.receive()], ["MI02CFD4000000001", "MI91"])
        page.context.set_offline(False)
        self.expect(page.locator("#lost")).to_be_hidden()
        self.shows(page, "#incidents", "12 Elm Street")
        self.shows(page, "#notices", "While you were out")
        self.shows(page, "#waiting", "Updated")

    def test_a_node_that_hangs_without_closing_is_noticed(self):
        amr = self.provider()
        page = self.board(amr)
        amr.process.send_signal(signal.SIGSTOP)
        self.shows(page, "#lost", "NOT LIVE")
        amr.process.send_signal(signal.SIGCONT)
        self.expect(page.locator("#lost")).to_be_hidden()


class AccessTests(BrowserTest):
    def test_a_read_only_token_sees_all_and_can_do_nothing_until_it_is_revoked(self):
        amr = self.provider()
        wall = amr.mtnd("token", "create", "wall", "--read-only").out.strip()
        self.call(amr.port).send(request_packet("CFD4000000001") + "MI10Bridge shut¶")
        page = self.page()
        page.goto(amr.url)
        page.get_by_label("Token").fill("wrong")
        press(page, "Log in")
        self.shows(page, "#login .fault", "not known")
        page.get_by_label("Token").fill(wall)
        press(page, "Log in")
        self.shows(page, "#alerts", "Bridge shut")
        page.locator("a.card").click()
        self.shows(page, "#incident", "Chest pain")
        self.expect(page.get_by_role("button")).to_have_text(["Sound: off", "Dark", "Log out wall"])
        self.assertEqual(page.evaluate("document.cookie"), "")
        closing = "fetch('v1/incidents/CFD4000000001/close', {method: 'POST'}).then(r => r.status)"
        self.assertEqual(page.evaluate(closing), 403)

        amr.mtnd("token", "revoke", "wall")
        self.shows(page, "#lost", "Log in again")
        self.expect(page.locator("#board")).to_be_hidden()

    def test_a_link_logs_in_and_leaves_no_token_in_the_address(self):
        amr = self.provider()
        page = self.board(amr)
        self.assertEqual(page.url, f"{amr.url}/")
        page.reload()
        press(page, "Log out admin")
        self.expect(page.get_by_label("Token")).to_be_visible()
