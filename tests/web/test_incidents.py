from tests.samples import request_packet
from tests.web.rig import WebTest

IDS = [f"CFD400000000{number}" for number in range(7)]


class IncidentTests(WebTest):
    def setUp(self):
        super().setUp()
        self.from_cfd("".join(map(request_packet, IDS)))

    def listed(self, state):
        ids, after = [], 0
        while after is not None:
            page = self.get(f"/v1/incidents?state={state}&limit=2&after={after}")
            self.assertLessEqual(len(page["incidents"]), 2)
            ids += [incident["id"] for incident in page["incidents"]]
            after = page.get("next")
        return ids

    def test_pages_of_open_closed_and_all(self):
        for incident_id in IDS[1:4]:
            closed = self.request("POST", f"/v1/incidents/{incident_id}/close").body
            self.assertEqual((closed["state"], closed["closed_as"]), ("closed", "local"))
        self.assertEqual(self.listed("open"), IDS[:1] + IDS[4:])
        self.assertEqual(self.listed("closed"), IDS[1:4])
        self.assertEqual(self.listed("all"), IDS)
        self.assertEqual(len(self.get("/v1/incidents")["incidents"]), 4)
        self.assertEqual(self.get(f"/v1/incidents/{IDS[1]}")["state"], "closed")
        self.assertEqual(self.cfd.taken(), b"")

    def test_an_id_is_opaque(self):
        self.from_cfd(request_packet("a/b c?%"))
        self.assertEqual(self.get("/v1/incidents/a%2Fb%20c%3F%25")["id"], "a/b c?%")
        self.assertEqual(self.request("POST", "/v1/incidents/a%2Fb%20c%3F%25/close").status, 200)

    def test_what_is_not_there_gets_404(self):
        self.assertProblem(self.request("GET", "/v1/incidents/X"), 404)
        for path in ("incidents/X/close", "alerts/999/clear", "alerts/x/clear"):
            self.assertProblem(self.request("POST", f"/v1/{path}"), 404)
        self.assertProblem(self.request("GET", "/v1/incidents?state=shut"), 422, "state")

    def test_a_fault_in_describing_does_not_hide_an_incident(self):
        self.api.extend([], {}, dict, lambda incident: 1 / 0)
        self.assertEqual(self.get(f"/v1/incidents/{IDS[0]}")["id"], IDS[0])
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)
