import re
import subprocess

from prometheus_client.parser import text_string_to_metric_families

from tests.acceptance.harness import AcceptanceTest, free_port, wait_until
from tests.samples import ROOT, request_packet
from tests.tools import require

RULES = ROOT / "etc" / "prometheus-rules.yml"


def samples(node):
    families = text_string_to_metric_families(node.get("/metrics").decode())
    return [sample for family in families for sample in family.samples]


class MetricsTests(AcceptanceTest):
    def test_a_scrape_needs_a_token_and_has_all_that_the_rules_and_the_manual_name(self):
        node = self.node("AMR", peers={"CFD": {"calls_from": "127.0.0.1"}})
        node.settings["time"] = {"servers": f"127.0.0.1:{free_port()}"}
        node.settings["eisec"] = {"servers": f"127.0.0.1:{free_port()}", "username": "AMBSVC1"}
        node.write_config()
        self.assertEqual(node.mtnd("eisec", "set-password", input=b"Example12\n").returncode, 0)
        line = self.call(node.start().port)
        line.send(request_packet("CFD4000000001"))
        line.receive()
        wait_until(lambda: "No time server answered" in node.diagnostics, "the clock's check")

        self.assertEqual(node.request("GET", "/metrics", token=False).status, 401)
        scraped = samples(node)
        counts = {s.labels["type"]: s.value for s in scraped if s.name == "mtnd_messages_total"}
        self.assertEqual(counts, {"01": 1, "02": 1})
        in_rules = set(re.findall(r"mtnd_\w+", RULES.read_text()))
        self.assertIn("mtnd_eisec_link_up", in_rules)
        self.assertEqual(in_rules - {sample.name for sample in scraped}, {"mtnd_cluster_active"})
        in_manual = set(re.findall(r"mtnd_\w+", (ROOT / "docs" / "upkeep.md").read_text()))
        declared = set(re.findall(r"# TYPE (mtnd_\w+)", node.get("/metrics").decode()))
        self.assertEqual(in_manual, {name for name in declared if not name.endswith("_created")})

    def test_promtool_accepts_the_rules(self):
        promtool = require("promtool")
        done = subprocess.run([promtool, "check", "rules", RULES], capture_output=True, text=True)
        self.assertEqual(done.returncode, 0, done.stdout + done.stderr)
