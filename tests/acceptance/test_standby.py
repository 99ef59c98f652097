"""A primary is killed in mid-incident, and its standby carries on."""

from tests.acceptance.harness import AcceptanceTest
from tests.samples import request, unit_status

CFD = {"calls_from": ["127.0.0.1"]}


class StandbyTests(AcceptanceTest):
    def test_the_standby_finishes_what_the_primary_began(self):
        primary = self.provider(peers={"CFD": CFD, "AMR": {"eavesdrops_from": ["127.0.0.1"]}})
        standby = self.node(
            "AMR", peers={"CFD": CFD, "AMR": {"monitor": primary.eavesdrop_address}}
        )
        cfd = self.requestor(primary, peers={"AMR": {"dial": [primary.address, standby.address]}})
        # Only now, so that the client cannot have settled on it.
        standby.start()
        primary.wait_for_circuit("AMR", "eavesdrop")
        primary.wait_for_circuit("CFD", "server")

        primary.send(None, {"type": "20", "unit_id": "M62", "equipment": "AAM2", "status": "O"})
        incident_id = cfd.send("AMR", request())["message"]["incident_id"]
        primary.wait_for_incident(incident_id, "acknowledged")
        primary.send("CFD", unit_status(incident_id, "DI"))
        for node in (standby, cfd):
            node.wait_for_incident(incident_id, "assigned")
        primary.kill()
        standby.wait_for_circuit("CFD", "server")
        cfd.wait_for_circuit("AMR", "client")

        self.assertEqual(
            [
                (u["unit_id"], u["service"], u.get("status"))
                for u in standby.get("/v1/units")["units"]
            ],
            [("M61", "I", "DI"), ("M62", "O", None)],
        )
        cfd.send("AMR", request(incident_id=incident_id))
        self.assertEqual(standby.wait_for_alert("duplicate-request")["incident_id"], incident_id)
        for status in ("OS", "AA"):
            standby.send("CFD", unit_status(incident_id, status))
        for node in (standby, cfd):
            [unit] = node.wait_for_incident(incident_id, "closed")["units"]
            self.assertEqual(list(unit["times"]), ["DI", "OS", "AA"])
        self.assertEqual([r for r in standby.log_records("s") if "MI02" in r], [])

        fresh = cfd.send("AMR", request())["message"]["incident_id"]
        cfd.wait_for_incident(fresh, "acknowledged")
