"""Every documented route, on real nodes, answers as the OpenAPI document says."""

from openapi_spec_validator import validate

from tests.acceptance.eisec_harness import USERNAME, EisecTest, wait_for_links
from tests.samples import ROOT, request, unit_status
from tests.web.contract import Contract


class OpenApiTests(EisecTest):
    def test_the_document_is_valid_and_true(self):
        eisec = {"servers": self.simulator().addresses, "username": USERNAME}
        amr = self.provider()
        cfd = self.requestor(amr, plan={"file": ROOT / "mtnd/demo/plan.csv"}, eisec=eisec)
        self.set_password(cfd)
        wait_for_links(cfd, "logged-on")
        document = cfd.get("/v1/openapi.json")
        validate(document)
        contract = Contract(document)

        def ask(method, path, body=None, status=200):
            answer = cfd.request(method, path, body)
            self.assertEqual(answer.status, status, answer.body)
            contract.check(method, path, status, answer.headers["Content-Type"], answer.body)
            return answer.body

        for number in ("01632 960001", "07700 900006", "07700 900999", "07700 900007"):
            located = ask("POST", "/v1/locations", {"number": number})["id"]
        ask("GET", f"/v1/locations/{located}")
        ask("GET", "/v1/locations/none", status=404)
        body = {"to": "AMR", "message": request(), "location_id": located}
        incident_id = ask("POST", "/v1/messages", body, 201)["message"]["incident_id"]
        amr.wait_for_incident(incident_id, "acknowledged")
        transport = {"destination": "070988", "response_code": "2", "passenger_count": 1}
        amr.send("CFD", unit_status(incident_id, "TR", **transport))
        cfd.send("AMR", {"type": "03", "incident_id": incident_id, "text": "Side gate"})
        amr.send("CFD", {"type": "10", "text": "Bridge shut"})
        alert = cfd.wait_for_alert("operational-message")
        ask("GET", "/v1/alerts")
        ask("POST", f"/v1/alerts/{alert['id']}/clear")
        ask("GET", "/v1/incidents")
        self.assertIn(b"<eCad.94>070988<", ask("GET", f"/v1/incidents/{incident_id}/nemsis"))
        self.assertTrue(ask("GET", "/v1/plan?q=10D")["answers"])
        self.assertLessEqual({"plan", "point"}, set(ask("GET", f"/v1/incidents/{incident_id}")))
        ask("GET", f"/v1/incidents/{incident_id}/eido")
        withdrawn = ask("POST", f"/v1/incidents/{incident_id}/withdraw")
        self.assertEqual((withdrawn["owed"], "here only" in withdrawn["notice"]), (0, True))
        ask("POST", f"/v1/incidents/{incident_id}/close")
        own = ask("POST", "/v1/incidents", {"request": request(), "location_id": located}, 201)[
            "id"
        ]
        ask("POST", "/v1/messages", {"message": unit_status(own, "DI")}, 201)
        ask("POST", f"/v1/incidents/{own}/notes", {"text": "Side gate"}, 201)
        status = {"unit_id": "M61", "status": "DI"}
        ask("POST", f"/v1/incidents/{own}/correct-time", status | {"time": withdrawn["opened"]})
        ask("POST", f"/v1/incidents/{own}/undo-status", status)
        ask("POST", f"/v1/incidents/{own}/seen")
        ask("POST", f"/v1/incidents/{own}/cancel", {"reason": "Hoax"})
        ask("POST", "/v1/alerts/clear", {"ids": [alert["id"]]})
        ask("GET", "/v1/shift-log")
        ask("GET", "/v1/incidents?q=hoax&state=all")
        amr.stop()
        cfd.wait_for_circuit("AMR", "client", up=False)
        unsent = ask("POST", "/v1/messages", body, 503)["incident_id"]
        ask("POST", f"/v1/incidents/{unsent}/telephoned")
        ask("POST", "/v1/cad/heartbeat")
        ask("POST", "/v1/session", {"token": cfd.token})
        ask("DELETE", "/v1/session")
        for path in ("/", "/static/main.js", "/healthz", "/readyz", "/metrics", "/v1/board"):
            ask("GET", path)
        for name in ("status", "units", "codes", "events", "session", "openapi.json", "plan/10D1"):
            ask("GET", f"/v1/{name}")
        ask("POST", "/v1/eisec/change-password")
        self.assertEqual(contract.unexercised, set())
