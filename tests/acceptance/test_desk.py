"""The telephone fallback between real nodes, and the reports on what it leaves in the logs."""

import json

from tests.acceptance.harness import AcceptanceTest, run_mtnd
from tests.samples import request, unit_status


class DeskTests(AcceptanceTest):
    def test_a_failed_request_goes_by_telephone_and_is_counted_once(self):
        amr = self.provider()
        cfd = self.requestor(amr)
        amr.stop()
        cfd.wait_for_circuit("AMR", "client", up=False)
        failed = cfd.post("/v1/messages", {"to": "AMR", "message": request()}).body["incident_id"]
        self.assertEqual(cfd.post(f"/v1/incidents/{failed}/telephoned").status, 200)
        cfd.stop()

        amr.start()
        call = {"request": request(), "requestor": "CFD", "incident_id": failed}
        self.assertEqual(amr.post("/v1/incidents", call).status, 201)
        own = amr.post("/v1/incidents", {"request": request()}).body["id"]
        self.assertEqual(amr.wait_for_alert("possible-duplicate")["incident_id"], own)
        for incident, unit, answer in ((failed, "M1", 503), (own, "M2", 201)):
            for status in ("DI", "OS", "A1"):
                sent = amr.post("/v1/messages", {"message": unit_status(incident, status, unit)})
                self.assertEqual(sent.status, answer)
        self.assertEqual(cfd.start().wait_for_incident(failed, "closed")["owed"], 0)

        for node in (amr, cfd):
            node.wait_for_logs()
        folders = amr.state / "log", cfd.state / "log"
        for logs in (folders, folders[:1]):
            listed = run_mtnd("log", "incidents", "--json", *logs).out.splitlines()
            self.assertEqual(
                [(row["id"], row["via"], row["missing"]) for row in map(json.loads, listed)],
                [(failed, "telephone", []), (own, "own", [])],
            )
