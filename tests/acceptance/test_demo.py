import contextlib
import os
import signal
from itertools import islice
from pathlib import Path
from random import Random

from mtnd.cli.client import NodeClient
from mtnd.cli.errors import Failed
from mtnd.config import load_config
from mtnd.demo.calls import invented_requests
from mtnd.mpds import read_plan
from mtnd.mtn import encode, from_json
from tests.acceptance.demo import Demo
from tests.acceptance.harness import PATIENCE, AcceptanceTest, wait_until
from tests.samples import ROOT


class DemoTests(AcceptanceTest):
    def test_traffic_and_faults_play_and_ctrl_c_leaves_nothing(self):
        demo = Demo(self, "--speed", "40")
        sheriff = NodeClient(load_config(demo.configs["SOD"]))
        wait_until(lambda: sheriff.get("/v1/incidents?state=closed")["incidents"], "a closed call")
        neighbour = NodeClient(load_config(demo.configs["EBR"]))

        def served_by_eido():
            incidents = neighbour.get("/v1/incidents?state=all")["incidents"]
            return [each for each in incidents if each["via"] == "eido" and each["units"]]

        wait_until(served_by_eido, "an ambulance for the neighbour")
        while "crashes" not in demo.next_line()["text"]:
            pass

        def gaps():
            return [event for event in sheriff.get("/v1/events")["events"] if "gap" in event]

        wait_until(gaps, "the provider to come back")
        amr = NodeClient(load_config(demo.configs["AMR"]))

        def ways():
            # The story may have AMR down again.
            with contextlib.suppress(Failed):
                return {each["via"] for each in amr.get("/v1/incidents?state=all")["incidents"]}

        wait_until(lambda: ways() == {"mtn", "eido", "own", "telephone"}, "calls by every way")
        os.killpg(demo.process.pid, signal.SIGINT)
        self.assertEqual(demo.process.wait(PATIENCE), 0)
        self.assertRaises(ProcessLookupError, os.killpg, demo.process.pid, 0)
        self.assertFalse(Path(demo.configs["SOD"]).parent.parent.exists())

    def test_every_invented_call_is_clean_mtn_and_in_the_plan(self):
        plan = read_plan(ROOT / "mtnd/demo/plan.csv")
        for request in islice(invented_requests(Random(1)), 200):
            request["incident_id"] = "CFD4000000001"
            self.assertEqual(encode(from_json(request)).warnings, ())
            self.assertEqual(plan.lookup(request["determinant"]).match, "exact")
