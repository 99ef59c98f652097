"""Real nodes against the real simulator."""

import json

from tests.acceptance.eisec_harness import PASSWORD, EisecTest, wait_for_links
from tests.acceptance.harness import run_mtnd, wait_until
from tests.samples import ROOT

IMPROVING = """
[["07700 900123"]]
kind = "mobile"
requery = 1
x = 530000
y = 180000
semi_major = 900

[["07700 900123"]]
after = 1
kind = "mobile"
x = 530100
y = 180050
semi_major = 8
confidence = 95

["01632 960123"]
name = "MS T OAKHOLLOW"
address = ["3 FERRY ROW"]
postcode = "ZZ1 1ZZ"

["07700 900124"]
kind = "telematics"
colour = "Red"
notes = "MS OAKHOLLOW"
"""


def everything_written(node):
    return b"".join(file.read_bytes() for file in node.folder.rglob("*") if file.is_file())


class LocatingTests(EisecTest):
    def test_a_caller_is_located_and_the_request_carries_the_position(self):
        callers = self.temporary_folder() / "callers.toml"
        callers.write_text(IMPROVING)
        simulator = self.simulator("--callers", callers, servers=2)
        provider = self.provider()
        node = self.eisec_node(simulator, peers={"AMR": {"dial": provider.address}})
        self.set_password(node)
        node.start().wait_for_circuit("AMR", "client")
        wait_for_links(node, "logged-on", "logged-on")

        fixed = node.mtnd("eisec", "locate", "01632", "960123")
        self.assertRegex(fixed.out, "Name +MS T OAKHOLLOW\nAddress +3 FERRY ROW\nPostcode +ZZ1 1ZZ")
        whole = node.post("/v1/locations", {"number": "01632 960123"}).body
        self.assertEqual((whole["street"]["name"], whole["phone"]), ("FERRY ROW", "01632960123"))
        viewer = node.mtnd("token", "create", "viewer", "--read-only").out.strip()
        seen = node.request("GET", f"/v1/locations/{whole['id']}", token=viewer).body
        self.assertEqual(set(seen), {"id", "final", "status", "kind", "flags", "withheld"})
        followed = node.mtnd("eisec", "locate", "--follow", "--json", "9143 07700 900123")
        first, *_, last = map(json.loads, followed.out.splitlines())
        self.assertEqual((first["final"], first["ellipse"]["semi_major"]), (False, 900))
        self.assertEqual((last["final"], last["ellipse"]["semi_major"]), (True, 8))

        message = {"type": "01", "response_code": "3", "text": "Fall"}
        sent = node.post(
            "/v1/messages", {"to": "AMR", "message": message, "location_id": last["id"]}
        )
        incident = provider.wait_for_incident(sent.body["message"]["incident_id"], "acknowledged")
        self.assertEqual(incident["point"], {"lat": 51.50442, "lon": -0.1269})
        self.assertEqual(incident["request"]["reporting_party"], {"phone": "07700900123"})
        self.assertIn("within 8 m", incident["request"]["text"])

        events = node.events()
        told = [event for event in events if event.get("id") == last["id"]]
        self.assertEqual([event["final"] for event in told], [False, True])
        self.assertEqual(set(told[0]), {"seq", "time", "kind", "id", "status", "final"})
        audited = [(event["number"], event["by"]) for event in events if "number" in event]
        self.assertEqual(audited, [("1632960123", "admin")] * 2 + [("7700900123", "admin")])
        car = node.post("/v1/locations", {"number": "07700 900124"}).body
        self.assertEqual(car["vehicle"]["notes"], "MS OAKHOLLOW")
        paths = ("/v1/status", "/v1/alerts", "/v1/events?after=0", "/v1/shift-log", "/metrics")
        for path in (*paths, "/v1/incidents", f"/v1/locations/{car['id']}"):
            seen = node.request("GET", path, token=viewer)
            self.assertEqual(seen.status, 200)
            self.assertNotRegex(str(seen.body), "OAKHOLLOW|FERRY|ZZ1 1ZZ|1632960123|7700900124")
        node.stop()
        for private in (b"OAKHOLLOW", b"FERRY ROW", PASSWORD.encode()):
            self.assertNotIn(private, everything_written(node))

    def test_what_the_routes_refuse(self):
        node = self.node("CFD").start()
        viewer = node.mtnd("token", "create", "viewer", "--read-only").out.strip()
        asked = {"number": "07700 900123"}
        for path in ("/v1/locations", "/v1/eisec/change-password"):
            self.assertEqual(node.post(path, asked, token=viewer).status, 403)
            self.assertIn("no [eisec] section", node.post(path, asked).body["detail"])
        for body in ({}, {"number": 7700900123}, {"number": "withheld"}, {"number": "1" * 5000}):
            refusal = node.post("/v1/locations", body)
            self.assertEqual((refusal.status, refusal.body["field"]), (422, "number"))
        self.assertEqual(node.request("GET", "/v1/locations/none", token=viewer).status, 404)


class AccountTests(EisecTest):
    def test_a_wrong_password_costs_one_logon_across_servers_and_a_kill(self):
        simulator = self.simulator(servers=3)
        node = self.eisec_node(simulator)
        self.set_password(node, "Mistaken9")
        node.start().wait_for_alert("eisec-logon")
        node.kill()
        wait_for_links(node.start(), "held", "held", "held")
        refusal = node.post("/v1/locations", {"number": "07700 900005"})
        self.assertEqual(refusal.status, 503)
        self.assertIn("set-password", refusal.body["detail"])

        self.set_password(node)
        wait_for_links(node, "logged-on", "logged-on", "logged-on")
        wait_until(lambda: not node.alerts("eisec-logon"), "the alert to clear")
        self.assertEqual(simulator.failed_logons, 1)

    def test_set_password_says_what_bt_made_of_it(self):
        simulator = self.simulator(servers=2)
        node = self.eisec_node(simulator)
        self.assertIn("untried", self.set_password(node).out)
        wait_for_links(node.start(), "logged-on", "logged-on")
        mistyped = self.set_password(node, "Mistaken9")
        self.assertIn("refused", mistyped.out)
        self.assertIn("password is wrong", mistyped.err)
        self.assertRegex(node.mtnd("status").out, "logged-on +refused")
        self.assertEqual(node.post("/v1/locations", {"number": "01632 960001"}).status, 200)
        answer = json.loads(self.set_password(node, PASSWORD, "--json").out)
        self.assertEqual((answer["password"], simulator.failed_logons), ("accepted", 1))

    def test_failing_changes_leave_a_grace_logon_across_a_kill(self):
        flags = "--expired", "--grace-logons", 2, "--changes", "refuse", "--logon-delay", 0.1
        simulator = self.simulator(*flags, servers=2)
        node = self.eisec_node(simulator)
        self.set_password(node)
        node.start()
        wait_until(lambda: simulator.count("change of password refused"), "a change to fail")
        node.kill()
        wait_for_links(node.start(), "held", "held")
        self.assertEqual(simulator.count("grace logon"), 1)

    def test_a_kill_during_a_change_leaves_a_working_password(self):
        simulator = self.simulator("--delay", 0.5)
        node = self.eisec_node(simulator)
        self.set_password(node, PASSWORD, "--temporary")
        node.start()
        wait_until(lambda: simulator.count("password changed"), "the change to reach the server")
        node.kill()
        wait_for_links(node.start(), "logged-on")
        self.assertEqual(node.mtnd("eisec", "change-password").returncode, 0)
        self.assertEqual((simulator.count("password changed"), simulator.failed_logons), (2, 0))


class SimulatorCommandTests(EisecTest):
    def test_it_serves_the_example_file_and_refuses_a_busy_port(self):
        simulator = self.simulator("--callers", ROOT / "etc/eisec-callers.toml", password="")
        self.assertIn("4 callers and the default password", simulator.reports[0]["event"])
        second = run_mtnd("eisec", "simulate", "--listen", simulator.addresses[0])
        self.assertEqual(second.returncode, 1)
        self.assertIn(f"cannot listen on {simulator.addresses[0]}", second.err)
