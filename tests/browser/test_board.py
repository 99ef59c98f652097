import re
import signal

from tests.acceptance.harness import wait_until
from tests.browser.browsing import BrowserTest, fill, press, require_axe, type_keys
from tests.cluster.rig import ClusterTest
from tests.samples import request, request_packet, unit_status

MARKUP = "<img src=x onerror=alert(1)><script>alert(2)</script><u>&amp;"


class WorkTests(BrowserTest):
    def test_a_requests_whole_life_on_two_boards_and_then_a_circuit_that_fails(self):
        amr = self.provider()
        self.fleet(amr, M61="AAM2")
        plan = "Code,Service,Priority\n10D01,ALS,Lights and siren\n26A01,BLS,Cold\n"
        cfd = self.requestor(amr, plan=self.plan(plan))
        asking, serving = self.board(cfd), self.board(amr)

        press(asking, "New request")
        options = asking.locator("[name=equipment] option").all_inner_texts()
        self.assertEqual(len(options), len(set(options)))
        fill(asking, determinant="10d1")
        self.shows(asking, ".preview", "Lights and siren")
        press(asking, "Send request")
        self.shows(asking, "#panels .fault", "NOT SENT: address: the request has no location")
        fill(asking, address__number="12", address__name="Elm", address__type="ST")
        asking.keyboard.press("Control+Enter")
        self.shows(asking, "#incident", "Acknowledged")

        self.shows(serving, "#incidents", "ALS ambulance: 0 of 1 sent · From CoCoCo Fire District")
        serving.locator("#waiting").get_by_text("12 Elm Street").click()
        press(serving, "Assign M61")
        self.expect(serving.locator("#waiting")).to_be_empty()
        press(serving, "On scene")
        self.shows(asking, "#units", "M61► On scene")

        press(asking, "Update")
        fill(asking, text="Use the side gate")
        press(asking, "Send update")
        self.shows(serving, "#incident", "NEW Use the side gate")
        press(asking, "Ask for more")
        press(asking, "Send request for more")
        self.shows(serving, "#incident .state", "1 of 2 sent")
        for page in (asking, serving):
            press(page, "No more needed")
            self.shows(page, "dialog", "is not told")
            page.locator("dialog .primary").press("Enter")
            self.shows(page, "#incident", "0 of 1 sent, no more needed")
        press(serving, "Available all")
        self.shows(asking, "#incident .state", "Completed")
        self.shows(asking, ".packets", "M61FSAAM2RSAAEOT")
        self.shows(asking, "#closed", "12 Elm Street")

        press(serving, "Notice")
        type_keys(serving, "Station 6 is closed\t\n")
        self.shows(asking, "#notices", "from AMR (admin)Station 6 is closed")

        serving.close()
        amr.kill()
        self.shows(asking, "#alerts", "Circuit down")
        for place in ("Town hall", "Boat shed"):
            press(asking, "New request")
            fill(asking, determinant="10D01", place_name=place)
            asking.keyboard.press("Enter")
            press(asking, "Send request")
            self.shows(asking, "#panels .fault", "NOT SENT")
            if place == "Town hall":
                self.pass_by_telephone(asking, place)
        amr.start().wait_for_circuit("CFD", "server")
        cfd.wait_for_circuit("AMR", "client")
        press(asking, "Send request")
        self.shows(asking, "#incident", "Boat shed", "Acknowledged")
        self.assertEqual(len(cfd.get("/v1/incidents")["incidents"]), 2)

    def pass_by_telephone(self, page, place):
        page.locator(".fault").get_by_text("Open the incident").click()
        self.shows(page, ".heading", place, "Not delivered")
        press(page, "Passed by telephone")
        page.locator("dialog .primary").press("Enter")
        self.expect(page.locator("#alerts")).not_to_contain_text("Not delivered")
        self.expect(page.locator("#panels")).to_be_empty()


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
        for name, fields in {
            "Drill": {"determinant": "09E01", "incident_code": "TST"},
            "Alpha": {"determinant": "26A01"},
            "Delta": {"determinant": "10D01"},
            "Echo": {"determinant": "09E01"},
            "Bravo": {"determinant": "17B01"},
        }.items():
            amr.post("/v1/incidents", {"request": request(address={"name": name}, **fields)})
        page = self.board(amr, viewport={"width": 768, "height": 1024}, color_scheme="dark")
        self.expect(page.locator("#incidents .place")).to_have_text(
            ["Echo", "Delta", "Bravo", "Alpha", "Drill"]
        )
        self.shows(page, ".card.test", "TEST")
        clock = page.locator("#incidents").get_by_role("timer").first
        before = clock.evaluate("clock => clock.shadowRoot.textContent")
        wait_until(lambda: clock.evaluate("clock => clock.shadowRoot.textContent") != before)
        self.assertEqual(page.evaluate("document.documentElement.scrollWidth"), 768)
        self.expect(page.locator("html")).to_have_attribute("data-theme", "dark")

    def test_every_page_is_accessible_and_shows_a_peers_markup_as_text(self):
        amr = self.provider()
        self.fleet(amr, M1="AAM2", M2="AAM2 O")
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

        def inspect(selector, text):
            self.shows(page, selector, text)
            self.assertEqual(page.locator("body :is(img, script, u)").count(), 0)
            self.assertAccessible(page)
            page.evaluate("document.querySelector('#theme').click()")

        inspect("#waiting", "<u>Elm")
        page.locator("a.card").click()
        press(page, "Assign M1")
        inspect("#incident", "M1 On this call")
        press(page, "New call")
        inspect("#incident", f"Caller{MARKUP}")
        page.keyboard.press("Escape")
        press(page, "Close here")
        inspect("dialog", "<u>Elm")
        page.keyboard.press("Escape")
        for key, selector in {"p": "#incident", "m": ".pin", "l": "#results"}.items():
            page.keyboard.press(key)
            inspect(selector, "<u>Elm")
        page.keyboard.press("x")
        inspect("#all-alerts", MARKUP)
        page.keyboard.press("s")
        inspect("#results", MARKUP)
        press(page, "Keys")
        inspect("dialog", "M1 OS")
        require_axe()

    def test_sound_is_optional_and_chimes_for_a_request_with_any_id(self):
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
        line.send(request_packet(".."))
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
        page = self.page()
        page.clock.install()
        page.goto(f"{amr.url}/#token={amr.token}")
        self.shows(page, "#live", "● Live")
        amr.process.send_signal(signal.SIGSTOP)
        page.clock.fast_forward(13_000)
        self.shows(page, "#lost", "NOT LIVE")
        amr.process.send_signal(signal.SIGCONT)
        self.expect(page.locator("#lost")).to_be_hidden()


class StandbyTests(ClusterTest, BrowserTest):
    def setUp(self):
        BrowserTest.setUp(self)
        ClusterTest.setUp(self)

    def test_a_standby_says_so_and_its_board_goes_live_when_it_takes_over(self):
        active, standby = self.pair()
        page = self.board(active)
        self.shows(page, "#links", "Node b✓ Up")
        self.assertEqual(page.goto(standby.url).status, 503)
        self.shows(page, "#lost", "NOT LIVE", "This node is the standby")
        active.stop()
        self.shows(page, "#live", "● Live")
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
        self.assertAccessible(page)
        page.get_by_label("Token").fill(wall)
        press(page, "Log in")
        self.shows(page, "#alerts", "Bridge shut")
        page.locator("a.card").click()
        self.shows(page, "#incident", "Chest pain")
        self.expect(page.get_by_role("button")).to_have_text(
            ["Keys", "Sound: off", "Dark", "Log out wall (read-only)"]
        )
        self.assertEqual(page.evaluate("document.cookie"), "")
        closing = "fetch('v1/incidents/CFD4000000001/close', {method: 'POST'}).then(r => r.status)"
        self.assertEqual(page.evaluate(closing), 403)

        amr.mtnd("token", "revoke", "wall")
        self.shows(page, "#lost", "Log in again")
        self.expect(page.locator("#board")).to_be_hidden()

        # A link logs in, and leaves no token in the address.
        page = self.board(amr)
        self.assertEqual(page.url, f"{amr.url}/")
        page.reload()
        press(page, "Log out admin")
        self.expect(page.get_by_label("Token")).to_be_visible()
