import re

from jsonschema import ValidationError

from mtnd.web.site import WebFactory
from tests.samples import ROOT
from tests.web.rig import CFD, Connection, WebTest


class SiteTests(WebTest):
    def test_a_wrong_route_or_method_gets_a_problem_document(self):
        for path in ("/v2/status", "/v1//status", "/static/../site.py", "/static/%2e%2e/site.py"):
            self.assertProblem(self.request("GET", path), 404)
        response = self.request("PUT", "/v1/messages")
        self.assertProblem(response, 405)
        self.assertEqual(response.headers["Allow"], "POST")
        self.assertProblem(self.request("GET", "/%ff"), 400)

    def test_a_fault_is_logged_and_not_shown(self):
        self.api.extend([], {}, lambda: 1 / 0, dict)
        response = self.finish(self.begin("GET", "/v1/status"))
        self.assertProblem(response, 500)
        self.assertNotIn("zero", str(response.body))
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)

    def test_the_board_may_load_nothing_from_elsewhere(self):
        policy = self.request("GET", "/").headers["Content-Security-Policy"]
        self.assertIn("default-src 'none'", policy)
        self.assertNotRegex(policy, r"unsafe|\*|https?:|data:")
        for file in (ROOT / "mtnd/web/static").iterdir():
            addresses = set(
                re.findall(r"https?://[^\"\s]+", self.get(f"/static/{file.name}").decode())
            )
            self.assertLessEqual(addresses, {"http://www.w3.org/2000/svg"})

    def test_connections_are_limited_in_number_and_idle_time(self):
        self.patch(WebFactory, "MAX_CONNECTIONS", 2)
        idle = [Connection(self.web), Connection(self.web)]
        self.assertIsNone(self.web.buildProtocol(CFD))
        self.clock.advance(61)
        for connection in idle:
            self.assertTrue(connection.transport.disconnecting)
            connection.close()
        self.assertEqual(self.get("/healthz"), {"status": "ok"})

    def test_the_openapi_check_notices_a_missing_or_undocumented_member(self):
        status = self.get("/v1/status")
        for wrong in (status | {"surprise": 1}, status | {"cad": "sideways"}, {"agency": "AMR"}):
            with self.assertRaises(ValidationError):
                self.contract.check("GET", "/v1/status", 200, "application/json", wrong)
