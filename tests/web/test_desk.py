"""Own and telephoned calls, notes, endings, corrections and the shift log, through the API."""

from attrs import evolve

from mtnd.formatting import rfc3339
from mtnd.threads import result_now
from tests.samples import request, request_packet, shown, unit_status
from tests.web.rig import WebTest

ID = "CFD4000000001"
ELSEWHERE = {"address": {"number": "9", "name": "Oak", "community": "CON"}, "position": "37.9,-122"}


class DeskTest(WebTest):
    def setUp(self):
        super().setUp()
        self.board = self.stream()

    def post(self, path, body=b"", status=200, **options):
        answer = self.request("POST", f"/v1/{path}", body, **options)
        self.assertEqual(answer.status, status, answer.body)
        return answer.body

    def act(self, name, body=b"", status=200, incident_id=ID, **options):
        return self.post(f"incidents/{incident_id}/{name}", body, status, **options)

    def enter(self, status=201, fields=None, **body):
        return self.post("incidents", {"request": request(**fields or {}), **body}, status)

    def report(self, incident_id, statuses, unit_id="M61", to="CFD"):
        for status in statuses.split():
            self.clock.advance(1)
            self.post(
                "messages", {"to": to, "message": unit_status(incident_id, status, unit_id)}, 201
            )

    def incident(self, incident_id=ID):
        """As it is in memory, which must be as the journal would give it."""
        form = self.get(f"/v1/incidents/{incident_id}")
        [replayed] = result_now(self.node.work.reader.incidents([incident_id]))
        self.assertEqual(replayed.to_json(), form)
        return form

    def causes(self):
        return sorted(alert["cause"] for alert in self.get("/v1/alerts")["alerts"])

    def unit(self, unit_id="M61"):
        [unit] = (each for each in self.get("/v1/units")["units"] if each["unit_id"] == unit_id)
        return unit.get("status"), unit.get("incident_id")

    def wait(self, seconds):
        self.clock.advance(seconds)
        for _ in range(3):
            self.clock.advance(0.01)


class OwnCallTests(DeskTest):
    def test_it_is_timed_and_worked_to_its_end_with_nothing_sent(self):
        own = self.enter()
        self.assertEqual(
            [own[name] for name in ("via", "requestor", "provider", "state", "owed")],
            ["own", "AMR", "AMR", "acknowledged", 1],
        )
        self.wait(121)
        self.assertIn("no-assignment", self.causes())
        self.assertNotIn("no-acknowledgment", self.causes())
        more = {"type": "05", "incident_id": own["id"], "equipment": "A", "response_code": "D"}
        self.assertEqual(self.post("messages", {"message": more}, 201)["role"], "desk")
        self.report(own["id"], "DI OS A1", to=None)
        self.assertEqual(self.incident(own["id"])["owed"], 1)
        self.report(own["id"], "DI OS A1", "M62", to=None)
        self.assertEqual(self.incident(own["id"])["closed_as"], "completed")
        self.assertNotIn(b"MI0", self.cfd.taken() + self.srm.taken())

    def test_a_new_address_reaches_the_other_desks(self):
        own = self.enter()["id"]
        self.post("messages", {"message": {"type": "03", "incident_id": own, **ELSEWHERE}}, 201)
        self.assertEqual(self.causes(), ["location-changed"])
        self.assertIn("unseen", self.incident(own))

    def test_it_cannot_be_sent_to_a_peer_by_mistake(self):
        own = self.enter()["id"]
        self.assertProblem(self.send("CFD", unit_status(own, "DI")), 422, "to")
        self.assertProblem(self.send("SRM", request(incident_id=own)), 422, "to")

    def test_a_repeated_key_opens_one_incident(self):
        key, body = {"Idempotency-Key": "k"}, {"request": request()}
        first, second = (self.post("incidents", body, 201, headers=key) for _ in range(2))
        self.assertEqual((first, len(self.get("/v1/incidents")["incidents"])), (second, 1))
        other = self.request("POST", "/v1/incidents", {"request": request(text="x")}, key)
        self.assertProblem(other, 422, "Idempotency-Key")

    def test_bad_calls_name_their_field(self):
        for field, body in (
            ("request", {"request": None}),
            ("type", {"request": request(type="06")}),
            ("address", {"request": {"determinant": "10D01"}}),
            ("requestor", {"requestor": "Fire"}),
            ("requestor", {"requestor": "amr"}),
            ("requestor", {"incident_id": ID}),
            ("incident_id", {"requestor": "CFD", "incident_id": "AMR4000000001"}),
            ("incident_id", {"requestor": "CFD", "incident_id": "CFD\x1c1"}),
            ("incident_id", {"request": request(incident_id="A"), "incident_id": "B"}),
        ):
            answer = self.request("POST", "/v1/incidents", {"request": request()} | body)
            self.assertProblem(answer, 422, field)
        self.assertEqual(self.get("/v1/incidents")["incidents"], [])

    def test_an_id_of_our_own_is_used_once(self):
        self.enter(incident_id="AMR1")
        self.assertEqual(self.enter(409, incident_id="AMR1")["incident_id"], "AMR1")


class TelephoneTests(DeskTest):
    def phone(self, status=201, **fields):
        return self.enter(status, fields, requestor="cfd", incident_id=ID.lower())

    def test_its_late_packet_is_acknowledged_once_and_asks_for_no_second_unit(self):
        self.assertEqual(self.phone()["via"], "telephone")
        self.report(ID, "DI", to=None)
        self.assertIn(f"MI04{ID}^M61", shown(self.cfd.taken()))
        self.assertEqual(self.from_cfd(request_packet(ID, text="Now blue")), f"MI02{ID}¶")
        [alert] = self.get("/v1/alerts")["alerts"]
        self.assertIn("no second unit, but check what differs", alert["text"])
        self.assertIn("Now blue", alert["text"])
        self.assertEqual(self.from_cfd(request_packet(ID)), "")
        self.assertEqual((self.incident()["owed"], len(self.incident()["requests"])), (0, 1))

    def test_a_packet_for_another_place_or_more_units_is_loud_and_not_acknowledged(self):
        self.phone()
        for old, new in (("Elm", "Oak"), ("^A|1", "^A|2"), ("^A|1", "^H|1"), ("MI01", "MI06")):
            self.assertEqual(self.from_cfd(request_packet(ID).replace(old, new)), "", new)
            self.assertIn("another emergency", self.get("/v1/alerts")["alerts"][0]["text"])

    def test_after_a_packet_that_was_received_it_is_the_same_call(self):
        self.from_cfd(request_packet(ID))
        joined = self.phone(200, apartment="4B", equipment_count=2, text="Two patients")
        self.assertIn("same call", joined["notice"])
        incident = self.incident()
        self.assertEqual((incident["via"], incident["owed"]), ("mtn", 2))
        self.assertEqual(incident["request"]["apartment"], "4B")
        self.assertEqual(incident["remarks"][0]["text"], "Also passed by telephone: Two patients")

    def test_a_mistyped_id_is_refused_and_changes_nothing(self):
        self.from_cfd(request_packet(ID))
        before = self.incident()
        self.assertIn("address.name is Oak, not Elm", self.phone(409, **ELSEWHERE)["detail"])
        self.enter(409, requestor="SRM", incident_id=ID)
        self.assertEqual(self.incident(), before)
        self.act("close")
        self.assertIn("is closed", self.phone(409)["detail"])

    def test_with_no_id_or_from_no_peer_its_statuses_stay_here(self):
        for body in ({"requestor": "CFD"}, {"requestor": "XYZ", "incident_id": "XYZ1"}):
            call = self.enter(**body)
            self.assertIn("is sent no statuses", call["notice"])
            self.report(call["id"], "DI", to=None)
            self.assertEqual((self.incident(call["id"])["owed"], self.cfd.taken()), (0, b""))

    def test_a_status_that_must_wait_says_so(self):
        self.phone()
        self.cfd.close()
        answer = self.post("messages", {"message": unit_status(ID, "DI")}, 503)
        self.assertIn("when the circuit is back", answer["detail"])
        self.assertEqual((answer["event"]["held"], self.incident()["owed"]), (True, 0))

    def test_a_requestor_marks_a_request_that_failed(self):
        self.srm.close()
        ours = self.send("SRM", request()).body["incident_id"]
        for _ in range(2):
            marked = self.act("telephoned", incident_id=ours)
        self.assertEqual((marked["state"], marked["via"]), ("acknowledged", "telephone"))
        self.assertEqual((self.causes(), self.incident(ours)), (["circuit-down"], marked))
        self.wait(121)
        self.assertEqual(self.causes(), ["circuit-down", "no-assignment"])

    def test_a_requestor_marks_a_request_that_went_unanswered(self):
        ours = self.send("SRM", request()).body["message"]["incident_id"]
        self.wait(31)
        self.assertEqual(self.causes(), ["no-acknowledgment"])
        self.assertIn("telephoned", self.act("telephoned", incident_id=ours)["requests"][0])
        self.assertEqual(self.causes(), [])

    def test_only_a_requestor_marks(self):
        self.from_cfd(request_packet(ID))
        self.act("telephoned", status=409)


class MissedPacketTests(DeskTest):
    cad = {"mode": "external"}

    def test_the_call_takes_the_place_of_a_packet_that_was_missed(self):
        self.from_cfd(request_packet(ID))
        self.assertEqual(self.incident()["state"], "undelivered")
        fields = {"position": None, "text": None}
        self.enter(fields=fields, requestor="CFD", incident_id=ID)
        incident = self.incident()
        self.assertEqual(
            [incident[n] for n in ("state", "via", "owed")], ["acknowledged", "telephone", 1]
        )
        self.assertEqual((incident["request"]["text"], "point" in incident), ("Chest pain", True))
        self.assertNotIn("request-undelivered", self.causes())
        self.report(ID, "DI")
        self.stream("cad=1")
        self.from_cfd(request_packet(ID))
        events = self.get(f"/v1/events?incident={ID}")["events"]
        self.assertEqual((events[-1]["duplicate"], self.incident()["owed"]), (True, 0))


class RecordTests(DeskTest):
    def setUp(self):
        super().setUp()
        self.from_cfd(request_packet(ID))

    def undo(self, word, unit_id="m61", status=200, **more):
        return self.act("undo-status", {"unit_id": unit_id, "status": word, **more}, status)

    def test_a_note_is_kept_once_with_its_author_and_is_found(self):
        for _ in range(2):
            self.act("notes", {"text": "Zoë <b>\0"}, 201, headers={"Idempotency-Key": "k"})
        [remark] = self.incident()["remarks"]
        self.assertEqual([remark[n] for n in ("text", "local", "by")], ["Zoë <b>\0", True, "admin"])
        self.assertEqual(len(self.get("/v1/incidents?q=zoe")["incidents"]), 1)
        self.assertEqual(self.cfd.taken(), b"")
        for text in (" ", 7, "x" * 4001):
            self.assertEqual(self.act("notes", {"text": text}, 422)["field"], "text")
        self.act("notes", {"text": "x"}, 404, "none")

    def test_closing_leaves_a_working_unit_on_it_until_it_finishes_or_is_freed(self):
        self.report(ID, "DI OS")
        self.report(ID, "DI", "M62")
        self.assertIn("M61, M62", self.act("close")["notice"])
        self.assertEqual(self.unit(), ("OS", ID))
        self.report(ID, "A1")
        self.assertNotIn("notice", self.act("close", {"free_units": True}))
        self.assertEqual((self.unit(), self.unit("M62")), (("A1", None), (None, None)))
        self.assertEqual(self.incident()["closed_as"], "local")

    def test_cancelling_needs_a_reason_and_keeps_it_until_it_reopens(self):
        self.assertEqual(self.act("cancel", {}, 422)["field"], "reason")
        self.assertIn("tell the other agency", self.act("cancel", {"reason": "Hoax"})["notice"])
        self.act("cancel", {"reason": "Hoax"})
        self.assertIn("a note can say why", self.act("cancel", {"reason": "Other"}, 409)["detail"])
        incident = self.incident()
        self.assertEqual((incident["state"], incident["owed"]), ("closed", 0))
        self.assertEqual(
            incident["cancelled"], {"time": incident["closed"], "reason": "Hoax", "by": "admin"}
        )
        self.report(ID, "DI")
        self.assertNotIn("cancelled", self.incident())

    def test_a_corrected_time_keeps_the_original_and_who_changed_it(self):
        self.report(ID, "DI RG OS")
        was, earlier = rfc3339(1.8e9 + 3), rfc3339(1.8e9 + 2.5)
        body = {"unit_id": "m61", "status": "os", "time": earlier, "reason": "Radio"}
        for _ in range(2):
            self.assertNotIn("notice", self.act("correct-time", body))
        incident = self.incident()
        self.assertEqual(incident["units"][0]["times"]["OS"], earlier)
        [kept] = incident["corrections"]
        self.assertEqual(
            [kept[n] for n in ("from", "to", "by", "reason")], [was, earlier, "admin", "Radio"]
        )
        self.assertIn(
            "out of order", self.act("correct-time", body | {"time": rfc3339(1.8e9)})["notice"]
        )
        for time in (rfc3339(1.9e9), rfc3339(1.7e9), "noon", "2027-01-15"):
            self.assertEqual(self.act("correct-time", body | {"time": time}, 422)["field"], "time")
        self.act("correct-time", body | {"status": "TR"}, 409)
        self.act("correct-time", body | {"agency": "CFD"}, 409)

    def test_undoing_a_status_leaves_the_incident_as_it_was_before(self):
        def shape():
            form = self.incident(incident_id)
            return {k: v for k, v in form.items() if k not in ("updated", "corrections")}

        runs = (
            "DI",
            "A1",
            "DI CO",
            "DI AA",
            "DI OS",
            "DI OS A1",
            "DI AA RG",
            "CO RG",
            "DI OS TR CO",
        )
        for number, run in enumerate((*runs, "DI OS A1 DI", "DI CO DI", "DI OS RG", "DI RG DI")):
            *right, mistake = run.split()
            incident_id, unit_id = f"CFD{number}", f"U{number}"
            self.from_cfd(request_packet(incident_id))
            self.report(incident_id, " ".join(right), unit_id)
            before = shape(), self.unit(unit_id) if right else (None, None)
            self.report(incident_id, mistake, unit_id)
            self.act("undo-status", {"unit_id": unit_id, "status": mistake}, 200, incident_id)
            self.assertEqual((shape(), self.unit(unit_id)), before, run)

    def test_a_second_click_undoes_nothing_more_and_the_requestor_is_told(self):
        self.report(ID, "DI OS A1")
        self.cfd.taken()
        self.assertIn("CFD was told", self.undo("A1", reason="Wrong button")["notice"])
        self.assertEqual(shown(self.cfd.taken()), f"MI10{ID}: M61's A1 was a mistake: it is OS¶")
        self.undo("A1", status=409)
        self.assertEqual((self.incident()["state"], self.unit()), ("assigned", ("OS", ID)))
        self.cfd.close()
        self.assertIn("telephone them", self.undo("OS")["notice"])

    def test_a_unit_sent_by_mistake_is_owed_again_and_goes_back_to_its_own_call(self):
        self.from_cfd(request_packet("CFD2"))
        self.report("CFD2", "DI RG")
        self.report(ID, "DI")
        self.assertEqual((self.undo("DI")["owed"], self.unit()), (1, ("RG", "CFD2")))
        self.wait(121)
        self.assertIn("no-assignment", self.causes())

    def test_a_spare_unit_takes_the_place_of_one_that_was_undone(self):
        self.report(ID, "DI")
        self.report(ID, "DI OS A1", "M62")
        incident = self.undo("DI")
        self.assertEqual((incident["units"][0]["fills"], incident["closed_as"]), (0, "completed"))

    def test_a_change_stays_unseen_until_a_person_has_been_shown_it(self):
        self.assertNotIn("unseen", self.incident())
        self.from_cfd(f"MI03{ID}^^40||Broadway¶")
        shown_first = self.incident()["unseen"]["to"]
        self.from_cfd(f"MI03{ID}^^^^^Dog¶")
        for _ in range(2):
            self.assertIn("unseen", self.act("seen", {"through": shown_first}))
        self.assertEqual(self.causes(), ["location-changed"])
        self.act("seen", {"through": self.incident()["unseen"]["to"]})
        self.assertEqual(("unseen" in self.incident(), self.causes()), (False, []))

    def test_several_alerts_are_cleared_at_once(self):
        self.from_cfd("MI10One¶MI10Two¶MI10Three¶")
        *ids, last = (alert["id"] for alert in self.get("/v1/alerts")["alerts"])
        cleared = self.post("alerts/clear", {"ids": [*ids, 10**30]})["alerts"]
        self.assertEqual([alert["id"] for alert in cleared], ids)
        self.assertEqual([alert["id"] for alert in self.get("/v1/alerts")["alerts"]], [last])
        self.assertEqual(self.post("alerts/clear", {"ids": [True]}, 422)["field"], "ids")

    def test_the_shift_log_says_what_happened_and_who_did_it_in_pages(self):
        self.clock.advance(10)
        self.from_cfd("MI90¶" * 150)
        self.report(ID, "DI")
        self.act("notes", {"text": "Side gate"}, 201)
        self.enter(fields=ELSEWHERE, requestor="CFD")
        self.clock.advance(5)
        self.act("cancel", {"reason": "Hoax"})
        period = f"since={rfc3339(1.8e9 + 10)}&until={rfc3339(1.8e9 + 12)}&limit=2"
        first = self.get(f"/v1/shift-log?{period}")
        last = self.get(f"/v1/shift-log?{period}&after={first['next']}")
        self.assertEqual(
            [(entry["text"], entry["by"]) for entry in first["entries"] + last["entries"]],
            [
                ("Status to CFD: M61 DI", "admin"),
                ("Note: Side gate", "admin"),
                ("Request from CFD by telephone: 9 Oak CON, 10D01, Chest pain", "admin"),
            ],
        )
        self.assertNotIn("next", last)
        self.assertEqual(self.get("/v1/shift-log")["entries"][-1]["text"], "Cancelled: Hoax")

    def test_only_a_trial_node_keeps_a_status_that_it_cannot_send(self):
        self.cfd.close()
        self.assertProblem(self.send("CFD", unit_status(ID, "DI")), 503)
        self.assertIn("unsent", self.causes())
        self.node.context.config = evolve(self.node.context.config, trial=True)
        self.assertIn("hung up", self.send("CFD", unit_status(ID, "OS")).body["warnings"][0])
        self.report(ID, "A1")
        self.assertEqual(self.incident()["closed_as"], "completed")
