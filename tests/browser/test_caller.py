from tests.acceptance.demo import Demo
from tests.browser.browsing import BrowserTest, fill, press


class CallerTests(BrowserTest):
    def metres(self, page):
        """The best ellipse's axes, measured against the scale bar as drawn."""
        return page.evaluate(
            """() => {
              const bar = document.querySelector(".bar"), best = document.querySelector(".best");
              const label = parseFloat(bar.nextSibling.textContent.replace(" km", "e3"));
              const scale = label / bar.getBBox().width;
              return [best.ry, best.rx].map((axis) => Math.round(axis.baseVal.value * scale));
            }"""
        )

    def test_the_ellipse_is_to_scale_and_shrinks_and_a_request_takes_the_fix(self):
        demo = Demo(self)
        page = self.page()
        page.goto(demo.links["CFD"])
        press(page, "Find a caller")
        page.keyboard.type("07700 900005\n")
        self.shows(page, "figcaption", "1400 m by 900 m")
        self.assertEqual(self.metres(page), [1400, 900])
        self.assertIn("rotate(72.5)", page.locator(".best").get_attribute("transform"))
        self.shows(page, "figcaption", "9 m by 9 m")
        self.assertEqual(self.metres(page), [9, 9])

        press(page, "Use in a request")
        fill(page, determinant="17B01")
        press(page, "Send request")
        self.shows(page, "#incident", "Position53.798")
        self.shows(page, "#incident", "7700900005")
