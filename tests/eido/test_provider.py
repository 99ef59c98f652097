"""A partner asks us."""

import json

from mtnd.dispatch.events import UnitStatusName
from mtnd.eido.vocabulary import foreign_incident_ids
from mtnd.mtn import from_json
from mtnd.node.outbound import SendRequest
from tests.eido.rig import EidoTest
from tests.eido.samples import (
    CIVIC,
    EIDO_ID,
    POINT,
    THEM,
    US,
    component,
    dispatch,
    eido,
    location,
    note,
    pidf,
    shape,
    unit,
    updaters,
)
from tests.node.rig import EXTERNAL
from tests.samples import request, request_packet, unit_status

ID = next(foreign_incident_ids(EIDO_ID, "CFD"))


def at(figure="", **civic):
    return {"location": [location(pidf(figure, **CIVIC | civic))]}


class RequestTests(EidoTest):
    def test_a_request_is_a_01_and_its_acceptance_keeps_their_ids(self):
        self.assertEqual(self.tell(), 200)
        self.assertRegex(ID, "^CFD[0-9]{10}$")
        packet = f"RCFDMI01{ID}^|1|MCP|D^12||Elm|ST||CON^^|||37.978,-122.031^Chest pain^^10D01"
        self.assertIn(packet, self.amr.log("s"))
        self.assertEqual(self.amr.logged(), ["RCFD01", "SCFD02"])
        incident = self.amr.only_incident()
        self.assertEqual((incident["via"], incident["eido_id"]), ("eido", EIDO_ID))
        [published] = self.out.eidos()
        self.assertEqual((published["$id"], updaters(published)), (EIDO_ID, [US]))
        self.assertEqual(published["dispatchComponent"][0]["$id"], "d1")
        self.assertEqual(self.amr.alerts(), [])

    def test_a_replay_or_restart_asks_for_no_second_unit_even_once_closed(self):
        first = eido(self.amr.now())
        self.cfd.notify(first, first)
        self.restart()
        self.assertEqual(updaters(self.out.replay[0]), [US])
        self.tell()
        self.amr.close_incident(ID)
        self.restart()
        self.tell()
        self.assertEqual((self.amr.heard(), self.amr.state(ID)), (["R01"], "closed"))

    def test_a_further_dispatch_is_a_05_with_its_own_words(self):
        self.tell()
        now = self.amr.now()
        second = dispatch("d2", now, notesReference=[{"$ref": "f"}, {"$ref": "n2"}])
        wanted = "equipment: H (Air ambulance)<br>equipment count: 2<br>response code: E"
        notes = [note("n1", "Chest pain"), note("f", wanted), note("n2", "Second patient")]
        self.tell(dispatch=[dispatch("d1", now), second], notes=notes)
        self.assertIn(f"RCFDMI05{ID}^H|2||E^Second patient", self.amr.log("s"))
        self.assertEqual(self.amr.heard(), ["R01", "R05"])
        self.assertEqual(updaters(self.out.eidos()[-1]), [US, US])

    def test_a_test_stays_one_however_its_dispatches_are_listed(self):
        now = self.amr.now()
        first, second = dispatch("d1", now, notesReference=[{"$ref": "f"}]), dispatch("d2", now)
        for dispatches in ([first], [second, first], [second, first], [second], []):
            self.tell(dispatch=dispatches, notes=[note("f", "incident code: TST")])
            self.assertEqual(self.amr.only_incident()["request"]["incident_code"], "TST")

    def test_a_cancellation_that_overtakes_its_request_reaches_a_person(self):
        self.tell(summary={"incidentStatusCommonRegistryText": ["Cancelled"]})
        self.cfd.notify(eido(self.amr.now() - 1))
        self.assertEqual(self.remarks(), ["CFD has cancelled this incident"])
        self.assertEqual(self.amr.alert_causes(), ["ended-by-partner"])

    def test_what_does_not_ask_us_is_no_request(self):
        now = self.amr.now()
        for changes in (
            {"dispatch": []},
            {"dispatch": [dispatch("d1", now, agency="srm.example")]},
            {"dispatch": [dispatch("d1", now, by=US)]},
            {"dispatch": [dispatch("d1", now, by="wal.example")]},
            {"summary": {"incidentStatusCommonRegistryText": ["Closed"]}},
            {"summary": {"incidentStatusCommonRegistryText": ["Active", "Cancelled"]}},
        ):
            self.assertEqual(self.tell(**changes), 200)
        self.assertEqual((self.amr.heard(), self.out.eidos()), ([], []))

    def test_an_old_or_undated_request_goes_to_a_person_and_is_never_accepted(self):
        old = eido(self.amr.now() - 31)
        undated = json.loads(json.dumps(eido(0, "other")).replace("lastUpdateTimeStamp", "x"))
        self.cfd.notify(old, undated)
        self.tell()
        self.assertEqual((self.amr.logged(), self.out.eidos()), (["UCFD01", "UCFD01"], []))
        first, second = self.amr.alerts("late-request")
        self.assertIn("is dated 2027-01-15T07:59:29", first["text"])
        self.assertIn("no readable date", second["text"])
        self.assertEqual([updaters(e) for e in self.amr.subscriber().replay], [[THEM], [THEM]])

    def test_the_units_of_an_old_request_that_was_then_telephoned_are_published(self):
        self.cfd.notify(eido(self.amr.now() - 31))
        call = SendRequest(from_json(request(incident_id=ID)))
        self.amr.settle(self.amr.work.run(lambda: self.amr.node.desk.take_call(call, "CFD")))
        self.out.read()
        self.assertEqual(self.amr.send("CFD", unit_status(ID, "DI"))["flag"], "S")
        [published] = self.out.eidos()
        self.assertEqual(
            (updaters(published), len(published["emergencyResourceComponent"])), ([THEM], 1)
        )

    def test_a_status_that_is_taken_back_is_published_and_the_dispatcher_told(self):
        self.tell()
        for status in ("DI", "AA"):
            self.amr.send("CFD", unit_status(ID, status))
        dispatched = self.out.eidos()[-2]["emergencyResourceComponent"][0]
        mistake = ID, UnitStatusName("AMR", "M61", "AA"), None, "desk-1"
        done = self.amr.settle(self.amr.work.run(lambda: self.amr.node.desk.undo_status(*mistake)))
        [[restored]] = [each["emergencyResourceComponent"] for each in self.out.eidos()]
        status = "secondaryUnitStatusRegistryText"
        self.assertEqual(restored[status], dispatched[status])
        self.assertIn("CFD: telephone them", done.notice)

    def test_nothing_is_accepted_unless_it_is_stored_and_they_are_listening(self):
        self.amr.journal.failing = True
        self.assertEqual(self.tell(), 503)
        self.amr.journal.failing = False
        self.amr.wait(1)
        self.assertEqual((self.amr.heard(), self.out.eidos()), (["U01"], []))
        self.out.close()
        self.tell(own="other")
        self.assertEqual(self.amr.logged()[1:], ["RCFD01", "UCFD02"])
        self.assertEqual([updaters(e) for e in self.amr.subscriber().replay], [[THEM], [THEM]])

    def test_an_id_that_another_incident_has_is_not_shared(self):
        self.amr.connect("MTZ", "server").say(request_packet(ID))
        self.tell()
        self.restart()
        self.tell()
        self.assertEqual(self.amr.heard(), ["R01", "R01"])
        self.assertEqual(len(self.amr.node.incidents.open_incidents()), 2)

    def test_a_bad_eido_costs_no_other(self):
        now = self.amr.now()
        entity = location('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
        deep = eido(now, "deep") | {"x": json.loads("[" * 70 + "]" * 70)}
        bad = [eido(now, "xml", location=[entity]), deep, 7, {}]
        self.assertEqual(self.cfd.notify(*bad, eido(now)), 400)
        self.assertIn("entities", self.cfd.answer["statusText"])
        self.assertEqual(self.amr.heard(), ["R01"])
        told = " ".join(alert["text"] for alert in self.amr.alerts("protocol-error"))
        for words in ("(xml): a location has a DTD", "(deep): the JSON nests", "no $id"):
            self.assertIn(words, told)

    def test_our_own_eido_merged_and_sent_back_says_nothing(self):
        self.tell()
        self.amr.send("CFD", unit_status(ID, "RG"))
        ours = json.loads(
            json.dumps(self.out.eidos()[-1]).replace(f'"$ref": "{US}"', '"$ref": "x"')
        )
        theirs = eido(self.amr.now())
        for kind in ("notes", "location", "emergencyResource"):
            theirs.setdefault(f"{kind}Component", []).extend(ours[f"{kind}Component"])
        self.cfd.notify(theirs)
        self.assertEqual(self.amr.heard(), ["R01"])


class ExternalCadTests(EidoTest):
    SETTINGS = {"cad": EXTERNAL}

    def test_acceptance_waits_for_the_cads_02(self):
        self.assertEqual(self.tell(), 200)
        self.amr.send("CFD", unit_status(ID, "DI"))
        self.assertEqual([updaters(each) for each in self.out.eidos()], [[THEM]])
        self.amr.send("CFD", {"type": "02", "incident_id": ID})
        self.assertEqual([updaters(each) for each in self.out.eidos()], [[US]])

    def test_a_request_that_came_while_the_cad_was_down_is_not_taken_again(self):
        self.amr.node.cad.leave(self.board)
        self.tell()
        self.amr.watch(as_cad=True)
        self.tell()
        self.assertEqual((self.amr.logged(), self.out.eidos()), (["UCFD01"], []))


class PlaceTests(EidoTest):
    def request(self, **changes):
        self.tell(**changes)
        return self.amr.only_incident()["request"]

    def test_a_civic_address_takes_mtns_codes(self):
        where = pidf(**CIVIC | {"STS": "Ave.", "PRD": "north", "HNS": "B", "UNIT": "4", "FLR": "2"})
        streets = [pidf(RD="Peña", STS="Crescent")]
        request = self.request(location=[location(where, crossStreetByValue=streets)])
        street = {"number": "12B", "pre_direction": "N", "name": "Elm", "type": "AV"}
        self.assertEqual(request["address"], street | {"community": "CON"})
        self.assertEqual(request["cross_streets"], [{"name": "Pena Crescent"}])
        self.assertEqual(
            (request["apartment"], request["text"]), ("4", "Chest pain\nLocation: floor 2")
        )

    def test_a_city_of_the_same_name_in_another_state_gets_no_code(self):
        request = self.request(**at(A1="NH"))
        self.assertNotIn("community", request["address"])
        self.assertIn("state NH; city Concord", request["text"])
        self.assertNotIn(">CA<", self.out.eidos()[0]["locationComponent"][0]["locationByValue"])

    def test_a_shapes_size_is_shown_until_a_point_replaces_it(self):
        self.assertIn(
            "circle within 850 m", self.request(**at(shape("Circle", radius=850)))["text"]
        )
        self.assertEqual(self.amr.only_incident()["shape"], {"kind": "circle", "radius": 850})
        self.tell(**at(POINT))
        self.assertNotIn("shape", self.amr.only_incident())

    def test_a_url_or_a_callers_location_is_shown_and_is_no_address(self):
        url = location(None, locationByReferenceUrl="https://lis.example/1")
        request = self.request(location=[url, location(pidf(**CIVIC), "Caller", "phone")])
        self.assertIn("https://lis.example/1, which was not fetched", request["text"])
        self.assertIn("Caller location: country US, A1 CA, A3 Concord, RD Elm", request["text"])
        self.assertNotIn("address", request)
        self.assertEqual(self.amr.alert_causes(), ["no-location"])

    def test_their_own_codes_are_never_read_as_ours(self):
        own = {"incidentTypeInternalCode": "EMS7", "incidentPriorityInternalText": "2"}
        request = self.request(summary=own | {"incidentTypeCommonRegistryText": "STROKE"})
        self.assertEqual(
            request["text"], "Chest pain\nIncident type: EMS7, STROKE\nTheir priority: 2"
        )
        self.assertEqual(request.keys() & {"response_code", "determinant", "incident_code"}, set())
        self.assertEqual(self.amr.only_incident()["urgency"], 3)

    def test_the_caller(self):
        name = {"name": [{"personGivenName": [{"value": "Zoë"}], "personSurName": ["Example"]}]}
        person = {"personIncidentRoleRegistryText": ["Caller"], "callBackReference": {"$ref": "c"}}
        uris = ["sip:desk@cfd.example", "tel:+19255550142;phone-context=x"]
        request = self.request(
            person=[component("p", 0, ncPersonComponent=name, **person)],
            callback=[component("c", 0, callBackInformationUri=uris)],
        )
        self.assertEqual(
            request["reporting_party"], {"name": "Zoe Example", "phone": "+19255550142"}
        )

    def test_long_notes_follow_in_03s_and_cannot_end_a_packet(self):
        long = "x" * 6000
        request = self.request(notes=[note("n1", f"a\x04MI90\x1eb{long}")], **at(A3="Ojai"))
        self.assertIn("city Ojai", request["text"])
        self.assertEqual("".join([request["text"], *self.remarks()]).count("x"), 6000)
        self.assertEqual(self.amr.heard(), ["R01", "R03", "R03"])


class ChangeTests(EidoTest):
    def setUp(self):
        super().setUp()
        self.tell(**at(POINT, UNIT="4"))
        self.amr.wait(1)

    def test_a_new_address_is_a_03_that_confirms_what_it_still_gives(self):
        self.restart()
        self.tell(**at(POINT, RD="Oak"))
        incident = self.amr.only_incident()
        self.assertEqual(incident["request"]["address"]["name"], "Oak")
        self.assertEqual((incident["unconfirmed"], "point" in incident), (["apartment"], True))
        self.assertEqual(self.remarks(), ["CFD no longer gives apartment (was 4)"])
        [alert] = self.amr.alerts()
        self.assertIn("from Elm to Oak", alert["text"])

    def test_a_move_to_a_city_with_no_code_reaches_a_person(self):
        self.tell(**at(POINT, UNIT="4", A3="Ojai"))
        self.assertIn("city Ojai", self.remarks()[0])
        self.assertEqual(self.amr.alert_causes(), ["location-changed"])

    def test_only_new_or_edited_notes_are_remarks(self):
        for text in ("Gate <b>4417</b>", "Gate <b>4417</b>", "Gate 4471"):
            self.tell(notes=[note("n1", "Chest pain"), note("n2", text)], **at(POINT, UNIT="4"))
        self.assertEqual(self.remarks(), ["Gate 4417", "Gate 4471"])

    def test_an_older_state_undoes_nothing(self):
        self.tell(**at(POINT, UNIT="5"))
        self.cfd.notify(eido(self.amr.now() - 1, **at(POINT, UNIT="4")))
        self.assertEqual(self.amr.only_incident()["request"]["apartment"], "5")
        self.assertIn("eido-out-of-order", self.amr.alert_causes())

    def test_a_state_with_no_news_still_shuts_out_an_older_one(self):
        self.amr.wait(10)
        same, older = at(POINT, UNIT="4"), eido(self.amr.now() - 5, **at(POINT, UNIT="5"))
        stored = self.amr.events()
        self.tell(**same)
        self.assertEqual(self.amr.events(), stored)
        self.cfd.notify(older)
        self.assertEqual(self.amr.only_incident()["request"]["apartment"], "4")
        # A partner replays its open incidents at each new subscription.
        self.restart()
        self.cfd.notify(eido(self.amr.now(), **same), older)
        self.assertEqual(self.amr.only_incident()["request"]["apartment"], "4")
        self.assertIn("eido-out-of-order", self.amr.alert_causes())

    def test_one_dated_in_the_future_does_not_shut_out_the_rest(self):
        self.cfd.notify(eido(self.amr.now() + 3600, **at(POINT, UNIT="5")))
        self.tell(**at(POINT, UNIT="6"))
        self.assertEqual(self.amr.only_incident()["request"]["apartment"], "6")

    def test_a_raised_priority_or_a_cancellation_reaches_a_person(self):
        own = {
            "incidentPriorityInternalText": "E",
            "incidentStatusCommonRegistryText": ["Cancelled"],
        }
        for _ in range(2):
            self.tell(summary=own, **at(POINT, UNIT="4"))
        self.assertEqual(
            self.remarks(), ["Their priority is now E", "CFD has cancelled this incident"]
        )
        self.assertEqual(self.amr.alert_causes(), ["ended-by-partner", "urgency-raised"])

    def test_a_priority_that_goes_back_is_told_each_time(self):
        for level, causes in (("D", []), ("A", []), ("D", ["urgency-raised"])):
            self.tell(summary={"incidentPriorityInternalText": level}, **at(POINT, UNIT="4"))
            self.assertEqual(self.amr.alert_causes(), causes)
        self.assertEqual(self.remarks(), ["Their priority is now A", "Their priority is now D"])

    def test_a_request_that_is_listed_again_is_told_each_time(self):
        for dispatches in ({"dispatch": []}, {}, {"dispatch": []}):
            self.tell(**dispatches, **at(POINT, UNIT="4"))
        gone = "CFD's EIDO no longer lists request 1"
        self.assertEqual(self.remarks(), [gone, "CFD's EIDO lists request 1 again", gone])

    def test_two_components_with_one_id_do_not_take_turns(self):
        for _ in range(2):
            self.tell(emergencyResource=[unit("EnRoute"), unit("OnScene")], **at(POINT, UNIT="4"))
        self.assertEqual(self.amr.heard(), ["R01", "R04"])

    def test_their_own_units_are_04s_and_fill_nothing(self):
        engine = unit("OnScene", own=f"E1@{THEM}", kind="StructureFireEngineType1")
        others = unit("OnScene", own="P9@police.example")
        self.tell(emergencyResource=[engine, others], **at(POINT, UNIT="4"))
        self.assertEqual(self.amr.log("s")[-1], f"RCFDMI04{ID}^E1|FEN1^OS")
        self.assertEqual(self.amr.only_incident()["owed"], 1)
