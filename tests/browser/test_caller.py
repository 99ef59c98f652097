"""Locating a caller, and the maps."""

import re
from urllib.parse import urlsplit

from tests.acceptance.eisec_harness import EisecTest
from tests.acceptance.harness import wait_until
from tests.browser.browsing import BrowserTest, fill, press
from tests.samples import request_packet

# Metres in a pixel, by the scale bar as drawn.
SCALE = """(() => {
  const bar = document.querySelector(".leaflet-control-scale-line");
  return parseFloat(bar.textContent.replace(" km", "e3")) / bar.offsetWidth;
})()"""
# The best ellipse's half-axes in metres, and the long one's bearing.
ELLIPSE = f"""() => {{
  const numbers = document.querySelector(".best").getAttribute("d").match(/-?[\\d.]+/g).map(Number);
  const [xs, ys] = [0, 1].map((odd) => numbers.filter((_, place) => place % 2 === odd));
  const [x0, y0] = [xs, ys].map((all) => (Math.min(...all) + Math.max(...all)) / 2);
  const radii = xs.map((x, place) => Math.hypot(x - x0, ys[place] - y0) * {SCALE});
  const bearing = (Math.atan2(xs[0] - x0, y0 - ys[0]) * 180) / Math.PI;
  return [Math.max(...radii), Math.min(...radii), bearing];
}}"""
TILE = "<svg xmlns='http://www.w3.org/2000/svg'/>"


class CallerTests(BrowserTest, EisecTest):
    def locate(self, page, number):
        page.get_by_label("Caller's number").fill(number)
        page.keyboard.press("Enter")

    def test_callers_are_drawn_to_scale_offered_to_a_call_and_never_merged(self):
        cfd = self.eisec_node(self.simulator())
        self.set_password(cfd)
        cfd.start()
        wait_until(lambda: cfd.get("/v1/status")["eisec"][0]["state"] == "logged-on")
        page = self.board(cfd)
        press(page, "Find a caller")

        def answer(**members):
            fix = {"id": "1", "status": "available", "final": True, "point": {"lat": 54, "lon": -1}}
            page.route("**/locations", lambda route: route.fulfill(json=fix | members), times=1)
            self.locate(page, "07700 900123")

        answer(ellipse={"semi_major": 1400, "semi_minor": 900, "angle": 72.5})
        self.expect(page.locator(".best")).to_be_visible()
        for drawn, true in zip(page.evaluate(ELLIPSE), (1400, 900, 72.5), strict=True):
            self.assertApproximates(drawn, true, true * 0.04)
        answer(ellipse={"confidence": 80})
        self.shows(page, ".result", "Accuracy▲ Not given")
        answer(point=None, grid={"system": "ED50", "x": "1", "y": "2"})
        self.shows(page, ".result", "cannot be converted", "ED50 1 2")

        self.locate(page, "01632 960001")
        self.shows(page, ".result", "(fixed)")
        press(page, "Use in a call")
        first = page.get_by_role("region", name=re.compile("New call from 1632960001"))
        self.expect(first.locator("[name='address.name']")).to_have_value("")
        self.assertAccessible(page)
        press(page, "Use this address")
        self.expect(first.locator("[name='address.name']")).to_have_value(re.compile(r"\w"))
        fill(page, determinant="10D01", text="First caller")

        self.locate(page, "07700 900005")
        self.shows(page, ".result", "within 9 m")
        press(page, "Use in a call")
        fill(page, determinant="17B01")
        press(page, "Open the call")
        self.shows(page, "#incident", "Position53.798", "7700900005")
        [incident] = cfd.get("/v1/incidents")["incidents"]
        self.assertNotIn("address", incident["request"])
        self.assertNotIn("First caller", str(incident))
        self.expect(first.locator("[name='text']")).to_have_value("First caller")


class MapTests(BrowserTest):
    def test_pins_are_to_scale_and_only_the_agencys_tiles_are_fetched(self):
        amr = self.provider()
        north = request_packet("CFD4000000002").replace("37.978", "38.068").replace("Elm", "<u>")
        nowhere = request_packet("CFD4000000003").replace("37.978,-122.031", "")
        self.call(amr.port).send(request_packet("CFD4000000001") + north + nowhere)
        page, elsewhere = self.page(), []
        page.route(
            lambda url: not url.startswith(amr.url),
            lambda route: (
                elsewhere.append(route.request.url),
                route.fulfill(body=TILE, content_type="image/svg+xml"),
            ),
        )
        page.goto(f"{amr.url}/#token={amr.token}")
        page.get_by_role("link", name="Map").click()
        self.expect(page.locator(".pin")).to_have_count(2)
        self.shows(page, ".unplaced", "1 with no position")
        south, north = (
            page.locator(".pin", has_text=name).bounding_box()["y"] for name in ("Elm", "<u>")
        )
        self.assertApproximates((south - north) * page.evaluate(SCALE), 10_000, 300)
        self.assertEqual(elsewhere, [])

        tiles = "http://127.0.0.1:9/{z}/{x}/{y}.svg"
        amr.settings["map"] = {"tiles": tiles, "attribution": "<u>County"}
        amr.stop()
        amr.start()
        page.reload()
        self.shows(page, ".credit", "<u>County")
        self.expect(page.locator(".leaflet-tile-loaded").first).to_be_visible()
        self.assertEqual({urlsplit(url).netloc for url in elsewhere}, {"127.0.0.1:9"})
        page.locator(".pin", has_text="Elm").click()
        self.shows(page, "#incident h2", "12 Elm Street")
