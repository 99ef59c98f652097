"""A request between two real nodes."""

from tests.acceptance.harness import AcceptanceTest, wait_until
from tests.release.test_first import upgraded
from tests.samples import request, request_packet, unit_status

# Appendix F's incident, with a text of our own.
REQUEST = {
    "type": "01",
    "requestor_incident_id": "RIID",
    "equipment": "A",
    "equipment_count": 1,
    "incident_code": "MCP",
    "response_code": "3",
    "address": {"number": "50", "name": "Glacier", "type": "DR", "community": "MTZ"},
    "cross_streets": [
        {"name": "Glacier", "type": "DR", "community": "MTZ"},
        {"name": "Muir", "type": "RD", "community": "MTZ"},
    ],
    "place_name": "EMS Building",
    "thomas_map": "C010E6",
    "position": "37.989,-122.086",
    "county_map": "G13 1543;546",
    "additional_location": "At rear",
    "text": "Caller heard a blast",
    "determinant": "10D02",
}
TRANSPORT = {"response_code": "2", "passenger_count": 2, "destination": "070988"}
REMARK = "Patient is on the third floor, east side"
STEPS = [
    ("CFD", "DI"),
    ("CFD", "RG"),
    ("AMR", "DI"),
    ("AMR", "RG"),
    ("CFD", REMARK),
    ("CFD", "OS"),
    ("AMR", "OS"),
    ("CFD", "CO"),
    ("AMR", "TR"),
    ("AMR", "AD"),
    ("AMR", "A1"),
    ("AMR", "AA"),
]
UNITS = {"CFD": ("E31", "BEN1"), "AMR": ("023", "BEN2")}


def timeless(form):
    """Each end stamps its own times, and knows what its own people have seen."""
    if isinstance(form, list):
        return [timeless(item) for item in form]
    if isinstance(form, dict):
        return {key: timeless(value) for key, value in form.items() if key != "unseen"}
    return "a time" if isinstance(form, str) and form.endswith("Z") and "T" in form[10:11] else form


def packets(node, letter):
    return [(r[0], r[11:14], r[14:]) for r in node.log_records(letter) if r[0] != "N"]


class AppendixFTests(AcceptanceTest):
    def carry_appendix_f(self, amr, cfd):
        streams = {"AMR": self.stream(amr), "CFD": self.stream(cfd)}
        incident_id = cfd.send("AMR", REQUEST)["message"]["incident_id"]
        cfd.wait_for_incident(incident_id, "acknowledged")
        for agency, step in STEPS:
            sender, to = (cfd, "AMR") if agency == "CFD" else (amr, "CFD")
            unit_id, equipment = UNITS[agency]
            message = unit_status(
                incident_id, step, unit_id, equipment=equipment, provider_incident_id="4110432"
            )
            if step == REMARK:
                message = {"type": "03", "incident_id": incident_id, "text": REMARK}
            sent = sender.send(to, message | (TRANSPORT if step == "TR" else {}))
            streams[to].next(lambda event, sent=sent: event.get("packet") == sent["packet"])
        return incident_id

    def test_an_upgraded_node_agrees_on_it_and_on_a_larger_incident_across_kill_9(self):
        amr = upgraded(self, timers={"assignment": 120}).start()
        cfd = self.requestor(amr)
        first = self.carry_appendix_f(amr, cfd)
        three = REQUEST | {"equipment_count": 3, "response_code": "A", "determinant": "26A01"}
        second = cfd.send("AMR", three)["message"]["incident_id"]
        cfd.wait_for_incident(second, "acknowledged")
        about = {"incident_id": second}
        cfd.send("AMR", {"type": "03", **about, "address": {"number": "12", "name": "Elm"}})
        cfd.send("AMR", {"type": "05", **about, "equipment_count": 0, "response_code": "E"})
        for unit_id, status in (
            ("M1", "DI"),
            ("M2", "DI"),
            ("M3", "DI"),
            ("M1", "OS"),
            ("M2", "CO"),
        ):
            amr.send("CFD", unit_status(second, status, unit_id))

        def both(node):
            return [node.get(f"/v1/incidents/{each}") for each in (first, second)]

        wait_until(lambda: timeless(both(amr)) == timeless(both(cfd)), "both ends to agree")
        before = both(amr), both(cfd)
        closed, larger = before[1]
        self.assertEqual((closed["state"], larger["state"]), ("closed", "assigned"))
        self.assertEqual([larger[key] for key in ("owed", "level", "urgency")], [1, "E", 3])
        self.assertEqual([change["to"] for change in larger["changes"]], ["12", "Elm"])
        self.assertEqual(("position" in larger["unconfirmed"], "point" in larger), (True, False))
        for node in (amr, cfd):
            node.kill()
        self.assertEqual((both(amr.start()), both(cfd.start())), before)

    def test_both_ends_have_the_same_closed_incident_and_matching_logs(self):
        amr = self.provider()
        cfd = self.requestor(amr)
        incident_id = self.carry_appendix_f(amr, cfd)
        here, there = (node.wait_for_incident(incident_id, "closed") for node in (cfd, amr))
        self.assertEqual(timeless(here), timeless(there))
        self.assertEqual(here["request"], {**REQUEST, "incident_id": incident_id})
        self.assertEqual([remark["text"] for remark in here["remarks"]], [REMARK])
        self.assertEqual(
            [(unit["agency"], unit["unit_id"], list(unit["times"])) for unit in here["units"]],
            [
                ("CFD", "E31", ["DI", "RG", "OS", "CO"]),
                ("AMR", "023", ["DI", "RG", "OS", "TR", "AD", "A1", "AA"]),
            ],
        )
        self.assertEqual((cfd.alerts(), amr.alerts()), ([], []))
        self.assertEqual(amr.get("/v1/incidents"), {"incidents": []})

        client, server = packets(cfd, "c"), packets(amr, "s")
        self.assertEqual(len(client), len(STEPS) + 2)
        self.assertEqual({agency for _, agency, _ in client}, {"AMR"})
        mirrored = [({"S": "R", "R": "S"}[flag], "CFD", packet) for flag, _, packet in client]
        self.assertEqual(mirrored, server)
        self.assertIn(("R", "AMR", f"MI04{incident_id}|4110432^023|BEN2^TR22070988"), client)


class CrashTests(AcceptanceTest):
    def test_an_acknowledged_request_and_its_duplicate_check_survive_kill_9(self):
        amr = self.provider()
        line = self.call(amr.port)
        line.send(request_packet("CFD4000000001"))
        self.assertEqual(line.receive(), "MI02CFD4000000001")
        amr.kill()
        amr.start()

        self.assertEqual(amr.get("/v1/incidents/CFD4000000001")["state"], "acknowledged")
        line = self.call(amr.port)
        line.send(request_packet("CFD4000000001") + "MI90¶")
        self.assertEqual(line.receive(), "MI91")
        self.assertEqual(amr.wait_for_alert("duplicate-request")["incident_id"], "CFD4000000001")
        self.assertEqual([packet[:4] for *_, packet in packets(amr, "s")].count("MI02"), 1)

    def test_the_id_counter_and_idempotency_keys_survive_kill_9(self):
        amr = self.provider()
        cfd = self.requestor(amr)
        body, key = {"to": "AMR", "message": request()}, {"Idempotency-Key": "call-17"}
        first = cfd.post("/v1/messages", body, headers=key)
        # These run the counter minutes ahead of the clock.
        ids = [cfd.send("AMR", request())["message"]["incident_id"] for _ in range(120)]
        cfd.wait_for_incident(ids[-1], "acknowledged")
        cfd.kill()
        cfd.start().wait_for_circuit("AMR", "client")

        again = cfd.post("/v1/messages", body, headers=key)
        self.assertEqual((again.status, again.body), (201, first.body))
        latest = cfd.send("AMR", request())["message"]["incident_id"]
        self.assertGreater(latest, max(ids))
        amr.wait_for_incident(latest, "acknowledged")
        self.assertEqual(len(amr.get("/v1/incidents")["incidents"]), 122)
        self.assertEqual(amr.alerts("duplicate-request"), [])

    def test_a_request_while_the_circuit_is_down_fails_at_once_and_is_never_sent(self):
        amr = self.provider()
        cfd = self.requestor(amr)
        amr.kill()
        cfd.wait_for_circuit("AMR", "client", up=False)

        refused = cfd.post("/v1/messages", {"to": "AMR", "message": request()})
        self.assertEqual((refused.status, refused.body["event"]["flag"]), (503, "U"))
        lost = refused.body["incident_id"]
        self.assertEqual(cfd.wait_for_alert("undeliverable")["incident_id"], lost)
        self.assertEqual(cfd.get(f"/v1/incidents/{lost}")["state"], "undelivered")

        amr.start()
        cfd.wait_for_circuit("AMR", "client")
        later = cfd.send("AMR", request())["message"]["incident_id"]
        amr.wait_for_incident(later, "acknowledged")
        self.assertEqual([i["id"] for i in amr.get("/v1/incidents")["incidents"]], [later])
        wait_until(lambda: not cfd.alerts("circuit-down"))
