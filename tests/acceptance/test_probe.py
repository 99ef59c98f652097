"""mtnd passes its own probe, with the scripts that users get."""

import json

from mtnd.config.loading import _TRYING_OUT
from mtnd.probe.script import load_checks
from tests.acceptance.harness import AcceptanceTest, run_mtnd, wait_until


def results(done):
    return {r["check"]: r["result"] for r in map(json.loads, done.out.splitlines())}


class ProbeTests(AcceptanceTest):
    def test_the_no_config_node_passes_every_check(self):
        """Its settings, on free ports."""
        moved = ("server", "api", "state_dir")
        node = self.node(**{k: v for k, v in _TRYING_OUT.items() if k not in moved}).start()
        done = run_mtnd("probe", node.address, "--eavesdrop", node.eavesdrop_address, "--json")
        usual = {check.name: "pass" for check in load_checks() if check.name != "hand-off"}
        self.assertEqual(results(done), usual, done.out)
        self.assertEqual(done.returncode, 0)

        def tidied():
            incidents = node.get("/v1/incidents")["incidents"]
            return all(incident["remarks"] for incident in incidents) and incidents

        for incident in wait_until(tidied, "the closing updates"):
            self.assertTrue(incident["test"])
            self.assertIn("TEST ENDED", incident["remarks"][-1]["text"])
            self.assertIn(incident["id"], done.err)
        self.assertEqual(node.alerts("protocol-error") + node.alerts("unknown-incident"), [])

    def test_runs_in_quick_succession_are_not_taken_for_duplicates(self):
        node = self.provider()
        for _ in range(3):
            done = run_mtnd("probe", node.address, "--agency=CFD", "--check=request", "--json")
            self.assertEqual(results(done), {"request": "pass"})
        self.assertEqual(len(node.get("/v1/incidents")["incidents"]), 3)

    def test_a_node_whose_cad_is_down_fails(self):
        node = self.provider(cad={"mode": "external"})
        done = run_mtnd("probe", node.address, "--wait", "0.3", "--json")
        self.assertEqual((done.returncode, results(done)["request"]), (1, "fail"))
        self.assertIn("is its CAD up?", done.err)
