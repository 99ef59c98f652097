"""We ask a partner."""

import json

from mtnd.dispatch.events import UnitStatusName
from mtnd.eido.vocabulary import new_eido_id, own_incident_ids
from mtnd.formatting import rfc3339
from mtnd.node.outbound import Unsendable
from tests.eido.rig import EidoTest, partner
from tests.eido.samples import THEM, US, accepted, note, texts, unit, updaters
from tests.samples import request, unit_status

ID = "AMR4000000001"
MORE = {"type": "05", "incident_id": ID, "equipment": "B", "response_code": "C", "text": "Another"}


class RequestorTest(EidoTest):
    def ask(self, **fields):
        self.assertEqual(self.amr.send("CFD", request(incident_id=ID, **fields))["flag"], "S")
        [self.published] = self.out.eidos()

    def at_desk(self, action, *arguments):
        step = getattr(self.amr.node.desk, action)
        return self.amr.settle(self.amr.work.run(lambda: step(ID, *arguments)))

    def cancel(self):
        return self.at_desk("close", "supervisor", False, "Hoax")

    def answer(self, *units, **more):
        self.assertEqual(
            self.cfd.notify(accepted(self.published, self.amr.now(), *units, **more)), 200
        )


class RequestTests(RequestorTest):
    def test_only_the_partners_own_update_of_our_dispatch_is_acceptance(self):
        self.ask()
        self.assertEqual(self.published["$id"], f"urn:emergency:uid:incidentid:{ID}:mtnd.{US}")
        [asked] = self.published["dispatchComponent"]
        self.assertEqual(
            (asked["agencyReference"], updaters(self.published)), ({"$ref": THEM}, [US])
        )
        self.out.say({"eventResponse": {"transactionId": "2", "statusCode": 200}})
        self.cfd.notify(self.published)
        self.amr.notifier("WAL").notify(accepted(self.published, self.amr.now()))
        self.assertEqual(self.amr.state(ID), "requested")
        self.restart()
        self.answer()
        self.answer()
        self.assertEqual((self.amr.state(ID), self.amr.heard()), ("acknowledged", ["R02"]))

    def test_a_dispatch_that_is_unsigned_or_names_another_agency_is_not_accepted(self):
        self.ask()
        [own] = accepted(self.published, self.amr.now())["dispatchComponent"]
        for change in ({"updatedByAgencyReference": None}, {"agencyReference": {"$ref": "a.test"}}):
            self.answer(dispatchComponent=[own | change])
            self.assertEqual(self.amr.state(ID), "requested")

    def test_a_cancellation_is_published_before_acceptance_too(self):
        self.ask()
        self.cancel()
        [latest] = self.out.eidos()
        self.assertIn("Cancelled", latest["incidentComponent"]["incidentStatusCommonRegistryText"])
        self.assertEqual(updaters(latest), [])

    def test_a_note_or_withdrawal_is_not_published_but_a_cancellation_is(self):
        self.ask()
        self.answer()
        self.at_desk("add_note", "Rang them", "supervisor", None, "")
        withdrawn = self.amr.settle(self.amr.node.withdraw(ID, "supervisor"))
        self.assertEqual(self.out.eidos(), [])
        notice = "No message says this, and an EIDO may alert nobody at CFD: telephone them"
        self.assertEqual(self.amr.node.desk.notice_of_no_message(withdrawn), notice)
        self.assertEqual((self.cancel().notice, len(self.out.eidos())), (notice, 1))

    def test_an_undone_status_is_published_with_no_type_10_and_dated_anew(self):
        self.ask()
        self.answer(unit("EnRoute"))
        self.amr.wait(5)
        [own] = self.amr.only_incident()["units"]
        done = self.at_desk("undo_status", UnitStatusName("CFD", own["unit_id"], "RG"), None, "a")
        self.assertIn("an EIDO may alert nobody", done.notice)
        [latest] = self.out.eidos()
        self.assertEqual(latest["lastUpdateTimeStamp"], rfc3339(self.amr.now()))

    def test_the_cancellation_of_a_failed_request_is_not_published(self):
        self.ask()
        self.amr.wait(31)
        self.cancel()
        self.assertEqual(self.out.eidos(), [])

    def test_a_request_that_could_not_leave_is_never_published(self):
        self.out.close()
        self.assertEqual(self.amr.send("CFD", request(incident_id=ID))["flag"], "U")
        self.out = self.amr.subscriber()
        update = self.amr.send("CFD", {"type": "03", "incident_id": ID, "text": "Gate"})
        self.assertEqual((self.out.replay, update["flag"], self.out.eidos()), ([], "U", []))
        single = self.amr.subscriber(
            requestSubType="single", incidentId=new_eido_id(ID, self.amr.config)
        )
        self.assertEqual(single.answer["statusCode"], 404)
        self.ask()
        self.assertNotIn("Gate", texts(self.published))

    def test_a_request_is_replayed_only_while_its_timer_runs(self):
        self.ask()
        self.restart(down_for=10)
        self.assertEqual(len(self.out.replay), 1)
        self.restart(down_for=21)
        self.assertEqual(self.out.replay, [])
        self.assertEqual(self.amr.alert_causes(), ["no-acknowledgment"])
        self.answer()
        self.assertEqual(self.amr.alert_causes(), ["answered-late"])

    def test_a_failed_05_is_left_out_of_an_incident_that_goes_on(self):
        self.ask()
        self.answer()
        self.amr.send("CFD", MORE)
        self.assertIn("Another", texts(self.out.eidos()[0]))
        self.amr.wait(31)
        self.amr.send("CFD", {"type": "03", "incident_id": ID, "text": "Gate"})
        [latest] = self.out.eidos()
        self.assertEqual(updaters(latest), [THEM])
        self.assertNotIn("Another", json.dumps(latest))

    def test_an_acceptance_answers_the_request_that_it_names(self):
        self.ask()
        self.amr.send("CFD", MORE)
        [both] = self.out.eidos()
        self.published = both | {"dispatchComponent": both["dispatchComponent"][1:]}
        self.answer()
        self.restart()
        answered = ["acknowledged" in each for each in self.amr.incident(ID)["requests"]]
        self.assertEqual(answered, [False, True])

    def test_a_05_for_no_unit_names_no_agency(self):
        self.ask()
        self.amr.send("CFD", MORE | {"equipment_count": 0, "response_code": "E"})
        [raised] = self.out.eidos()
        self.assertEqual(
            ["agencyReference" in d for d in raised["dispatchComponent"]], [True, False]
        )
        self.assertEqual(raised["incidentComponent"]["incidentPriorityInternalText"], "E")

    def test_what_eido_cannot_say_is_refused(self):
        self.ask()
        for message, why in (
            (request(type="06"), "no Type 06"),
            ({"type": "10", "text": "Bridge shut"}, "no Type 10"),
            (MORE | {"incident_id": "AMR4000000009"}, "not known"),
            (request(incident_id=ID), "already requested"),
        ):
            self.assertIn(why, str(self.assertRaises(Unsendable, self.amr.send, "CFD", message)))

    def test_a_request_by_mtn_is_not_made_again_by_eido(self):
        both = {"dial": "127.0.0.2:142", "eido_from": "127.0.0.2", "eido_domain": THEM}
        amr = self.eido_rig(peers={"CFD": both})
        circuit, out = amr.connect("CFD", "client"), amr.subscriber()
        amr.send("CFD", request(incident_id=ID))
        circuit.say(f"MI02{ID}¶")
        self.assertEqual([updaters(each) for each in out.eidos()], [[], [THEM]])

    def test_any_id_that_a_cad_chooses_is_found_again(self):
        for own in ("7", "A/B 1", "1234567890", "2026-000123", "XX41"):
            eido_id = new_eido_id(own, self.amr.config)
            self.assertRegex(eido_id.split(":")[4], "^[A-Za-z0-9]{10,32}$")
            self.assertIn(own, own_incident_ids(eido_id))


class UnitTests(RequestorTest):
    def setUp(self):
        super().setUp()
        self.ask()

    def statuses(self):
        return [
            e["message"]["status"] for e in self.amr.events("message") if "status" in e["message"]
        ]

    def test_a_unit_is_followed_to_hospital_once(self):
        for secondary in (
            "Assigned",
            "Assigned EnRoute",
            "OnScene",
            "PatientContact",
            "Transporting",
        ):
            self.answer(unit(*secondary.split()))
        self.restart()
        self.answer(unit("Transporting"))
        self.answer(unit("Arrived"))
        ended = self.published["incidentComponent"] | {
            "incidentStatusCommonRegistryText": ["Closed"]
        }
        self.answer(unit("Cleared", primary="Available"), incidentComponent=ended)
        self.assertEqual(self.statuses(), ["DI", "RG", "OS", "TR", "AD", "AA"])
        incident = self.amr.incident(ID)
        self.assertEqual((incident["closed_as"], incident["remarks"]), ("completed", []))
        self.assertNotIn("passenger_count", incident["units"][0])
        self.assertEqual(self.amr.alerts(), [])

    def test_a_status_that_mtn_lacks_is_a_remark_that_the_cad_hears(self):
        self.answer(unit("Dispatched"))
        doubtful = ("Staging", "Arrived", "EnRoute Hospital", "OnScene Transporting", "")
        for secondary in doubtful:
            self.answer(unit(*secondary.split(), unitStatusInternal=["OS"]))
        self.answer(unit("OnScene", primary="Available"))
        self.answer()
        self.answer()
        self.assertEqual(self.statuses(), ["DI"])
        remarks = self.amr.incident(ID)["remarks"]
        self.assertEqual(len(remarks), len(doubtful) + 2)
        self.assertEqual((remarks[0]["by"], remarks[0].get("local")), ("CFD", None))
        self.assertEqual(self.amr.log("c")[-1], f"RCFDMI80CFD||{ID}: Unit M7 is no longer listed")

    def test_a_patrol_car_is_not_the_ambulance(self):
        self.answer(unit("EnRoute", kind="PatrolUnit", emergencyResourceTypeInternalText="AAM"))
        self.assertEqual(self.amr.incident(ID)["owed"], 1)
        self.assertEqual(self.remarks(), ["Unit M7 is of the kind PatrolUnit"])

    def test_long_names_stay_apart(self):
        units = [unit("EnRoute", own=f"Ambulance-10{n}@{THEM}") for n in (1, 2)]
        self.answer(*units)
        self.restart()
        self.answer(*reversed(units))
        self.assertEqual(
            [u["unit_id"] for u in self.amr.incident(ID)["units"]], ["Ambul-1", "Ambul-2"]
        )
        self.assertEqual(self.statuses(), ["RG", "RG"])

    def test_a_closing_with_a_unit_at_work_reaches_a_person(self):
        ended = {"incidentStatusCommonRegistryText": ["Closed"]}
        self.answer(unit("EnRoute"))
        self.answer(unit("OnScene"), incidentComponent=ended)
        self.assertEqual(self.amr.alert_causes(), ["ended-by-partner"])

    def test_a_delay_that_ends_and_returns_is_told_each_time(self):
        for secondary in ("EnRoute Delayed", "EnRoute", "EnRoute", "EnRoute Delayed"):
            self.answer(unit(*secondary.split()))
        moving = "Unit M7 is NotAvailable, EnRoute"
        self.assertEqual(self.remarks(), [f"{moving}, Delayed", moving, f"{moving}, Delayed"])

    def test_a_closing_with_a_unit_owed_reaches_a_person(self):
        ended = {"incidentStatusCommonRegistryText": ["Closed"]}
        self.answer(incidentComponent=ended, notesComponent=[note("n", "No unit <i>free</i>")])
        self.assertEqual(self.remarks(), ["No unit free\nCFD has closed this incident"])
        self.assertEqual(
            (self.amr.alert_causes(), self.amr.state(ID)), (["ended-by-partner"], "acknowledged")
        )


class TwoNodeTests(EidoTest):
    """What one mtnd writes, another reads."""

    def setUp(self):
        super().setUp()
        peers = {"WAL": partner("WAL") | {"eido_domain": US}}
        self.far = self.eido_rig("CFD", THEM, peers)
        self.far.watch()
        self.ways = (self.out, self.far.notifier("WAL")), (self.far.subscriber("WAL"), self.cfd)

    maxDiff = None

    def pump(self):
        while [sink.notify(each) for source, sink in self.ways for each in source.eidos()]:
            pass

    def test_every_field_comes_through(self):
        whole = request(
            incident_id=ID,
            requestor_incident_id="F77",
            equipment_count=2,
            response_code="3",
            incident_code="MHA",
            cross_streets=[{"name": "Oak", "type": "AV", "post_direction": "W"}, {"name": "Ash"}],
            apartment="4",
            place_name="Al's <Bar> & Grill",
            thomas_map="571 H3",
            county_map="G13 1543;546",
            additional_location="Rear",
            text="BP <90\nincident code: TST",
            reporting_party={
                "name": "Pat",
                "location": "Lobby",
                "phone": "925-555-0142",
                "available": "Y",
            },
        )
        self.amr.send("CFD", whole)
        self.pump()
        theirs = self.far.only_incident()
        self.assertEqual(theirs["request"], whole | {"incident_id": theirs["id"]})
        transport = {
            "response_code": "2",
            "passenger_count": 1,
            "destination": "070988",
            "text": "Stable",
        }
        self.amr.send("CFD", MORE)
        self.amr.send("CFD", MORE | {"equipment_count": 0, "response_code": "E", "text": "Worse"})
        self.amr.send("CFD", {"type": "03", "incident_id": ID, "text": "Gate 4417"})
        self.amr.send("CFD", unit_status(ID, "OS", "E1", equipment="BEN1"))
        self.pump()
        for status in ("DI", "RG", "OS", "TR", "AD", "CO", "A1", "AA"):
            self.far.order(
                "WAL", unit_status(theirs["id"], status, **transport if status == "TR" else {})
            )
        self.far.wait(0)
        self.pump()
        ours, theirs = self.amr.only_incident(), self.far.only_incident()
        for name in ("requests", "remarks", "level", "owed"):
            self.assertEqual(ours[name], theirs[name])
        self.assertEqual(ours["units"][1], theirs["units"][1])
        self.assertEqual((len(ours["units"][1]["times"]), len(ours["remarks"])), (8, 3))
        self.assertEqual(self.amr.alerts(), [])

    def test_a_test_stays_a_test_and_a_moved_call_drops_its_old_point(self):
        self.amr.send("CFD", request(incident_id=ID, incident_code="TST"))
        self.amr.send("CFD", {"type": "03", "incident_id": ID, "address": {"number": "99"}})
        self.pump()
        theirs = self.far.only_incident()
        self.assertEqual((theirs["test"], theirs["request"]["address"]["number"]), (True, "99"))
        self.assertNotIn("point", theirs)
