"""An external CAD on the event stream."""

from tests.acceptance.examples import ExampleCad, wait_for_cad
from tests.acceptance.harness import AcceptanceTest, wait_until
from tests.samples import request_packet

MISSED, TAKEN, LATER = (f"CFD400000000{number}" for number in (1, 2, 3))


def logged(node):
    return [record[0] + record[16:18] for record in node.log_records("s") if record[0] != "N"]


class StreamTests(AcceptanceTest):
    def test_a_cad_that_is_down_then_attaches_late_then_hangs(self):
        amr = self.provider(cad={"mode": "external", "timeout": 0.5})
        self.stream(amr)
        cfd = self.call(amr.port)
        cfd.send(request_packet(MISSED) + "MI90¶")
        wait_until(lambda: logged(amr) == ["U01", "U90"])
        self.assertEqual([alert["kind"] for alert in amr.alerts()], ["cad-down", "undeliverable"])

        cad = self.stream(amr, "cad=1")
        missed = cad.next_message("01")
        arrived = amr.get(f"/v1/incidents/{MISSED}")["opened"]
        self.assertEqual((missed["flag"], missed["time"]), ("U", arrived))

        hang = cad.next(lambda event: "silent" in event.get("alert", {}).get("text", ""))
        self.assertEqual(hang["alert"]["kind"], "cad-down")
        cfd.send("MI90¶")
        wait_until(lambda: logged(amr) == ["U01", "U90", "U90"])

        self.assertEqual(amr.post("/v1/cad/heartbeat").body, {"cad": "up"})
        amr.send("CFD", {"type": "02", "incident_id": MISSED})
        self.assertEqual(cfd.receive(), f"MI02{MISSED}")
        self.assertEqual(amr.alerts("undeliverable"), [])


class ExampleTests(AcceptanceTest):
    def test_the_example_answers_what_is_new_and_resumes_where_it_stopped(self):
        amr = self.provider(cad={"mode": "external"})
        arguments = "http_cad.py", amr.url, amr.state / "api.token", amr.folder / "place"
        cfd = self.call(amr.port)
        cfd.send(request_packet(MISSED))
        amr.wait_for_incident(MISSED, "undelivered")

        cad = ExampleCad(self, *arguments)
        self.assertIn(MISSED, cad.wait_for("MISSED")[0])
        cfd.send(request_packet(TAKEN) * 2)
        self.assertEqual(cfd.receive(), f"MI02{TAKEN}")
        amr.wait_for_alert("duplicate-request")
        last = str(amr.get("/v1/status")["seq"])
        wait_until(lambda: (amr.folder / "place").read_text() == last)
        self.assertEqual(len(cad.printed("REQUEST")), 1)

        cad.kill()
        wait_for_cad(amr, "down")
        cfd.send(request_packet(LATER))
        amr.wait_for_incident(LATER, "undelivered")
        cad = ExampleCad(self, *arguments)
        [missed] = cad.wait_for("MISSED")
        self.assertIn(LATER, missed)
        cfd.send("MI90¶")
        self.assertEqual((cfd.receive(), cad.printed("REQUEST")), ("MI91", []))
