from attrs import evolve

from mtnd.config import config_from
from mtnd.config.schema import BadKey
from tests.web.rig import WebTest

TILES = "https://tiles.example:8443/a/{z}/{x}/{y}.png?key=1"


class BoardTests(WebTest):
    def map_settings(self, tiles):
        return config_from({"agency": "AMR", "map": {"tiles": tiles}}, self.folder).map

    def test_only_the_page_may_show_tiles_and_only_from_their_origin(self):
        self.assertNotIn("map", self.get("/v1/board"))
        context = self.node.context
        context.config = evolve(context.config, map=self.map_settings(TILES))
        self.assertEqual(self.get("/v1/board")["map"], {"tiles": TILES, "max_zoom": 18})
        page, other = (
            self.request("GET", path).headers["Content-Security-Policy"]
            for path in ("/", "/static/icon.svg")
        )
        self.assertEqual(page.replace(" https://tiles.example:8443 data:;", ";"), other)
        self.assertIn("img-src 'self' https://tiles.example:8443 data:;", page)

    def test_a_tile_url_that_could_widen_the_policy_or_cannot_work_is_refused(self):
        for start in ("https://*", "https://a;script-src *", "https://{s}.a", "//a", "https://u@a"):
            error = self.assertRaises(BadKey, self.map_settings, start + "/{z}/{x}/{y}")
            self.assertIn("map.tiles: must be an http or https URL of one host", str(error))
        for path in ("{z}/{x}", "{z}/{x}/{y}?{key}"):
            error = self.assertRaises(BadKey, self.map_settings, f"https://a/{path}")
            self.assertIn("must have {z}, {x} and {y}", str(error))

    def test_fitness_is_that_by_which_requests_are_filled(self):
        message = {"type": "20", "unit_id": "B1", "equipment": "BAM2", "status": "I"}
        self.request("POST", "/v1/messages", {"message": message})
        fitness = self.get("/v1/board")["fitness"]["BAM2"]
        self.assertEqual([fitness[code] for code in "BAH"], ["suits", "substitute", "unfit"])
