"""A sheriff's office that monitors two providers."""

import signal

from tests.acceptance.harness import AcceptanceTest, wait_until
from tests.samples import request_packet, unit_status

IDS = {"AMR": "CFD4000000001", "SRM": "CFD4000000002"}
PEERS = {"CFD": {"calls_from": ["127.0.0.1"]}, "SOD": {"eavesdrops_from": ["127.0.0.1"]}}


class MonitorTests(AcceptanceTest):
    def test_two_providers_each_with_a_unit_61_and_a_gap_in_one(self):
        amr, srm = providers = [self.node(code, peers=PEERS).launch() for code in IDS]
        sod = self.node(
            "SOD", peers={p.agency: {"monitor": p.eavesdrop_address} for p in providers}
        )
        sod.start()
        for provider in providers:
            incident_id = IDS[provider.agency]
            provider.wait_ready().wait_for_circuit("SOD", "eavesdrop")
            cfd = self.call(provider.port)
            cfd.send(request_packet(incident_id))
            cfd.receive()
            provider.send("CFD", unit_status(incident_id, "DI", "61"))
            self.assertEqual(
                sod.wait_for_incident(incident_id, "assigned")["provider"], provider.agency
            )
        units = [
            (u["agency"], u["unit_id"], u["incident_id"]) for u in sod.get("/v1/units")["units"]
        ]
        self.assertEqual(units, [(code, "61", IDS[code]) for code in IDS])

        # The monitor is held still, so that it cannot be back before the unit is on scene.
        sod.process.send_signal(signal.SIGSTOP)
        amr.kill()
        self.call(amr.start().port)
        amr.wait_for_circuit("CFD", "server")
        amr.send("CFD", unit_status(IDS["AMR"], "OS", "61"))
        sod.process.send_signal(signal.SIGCONT)

        [gap] = wait_until(lambda: sod.get(f"/v1/incidents/{IDS['AMR']}").get("gaps"))
        on_scene = amr.get(f"/v1/incidents/{IDS['AMR']}")["units"][0]["times"]["OS"]
        self.assertTrue(gap["from"] <= on_scene <= gap["to"], (gap, on_scene))
        self.assertNotIn("gaps", sod.get(f"/v1/incidents/{IDS['SRM']}"))

        srm.kill()
        wait_until(lambda: [alert["peer"] for alert in sod.alerts("circuit-down")] == ["SRM"])
