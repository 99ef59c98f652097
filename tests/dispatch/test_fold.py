"""How traffic changes an incident."""

from copy import deepcopy

from twisted.trial.unittest import SynchronousTestCase

from mtnd.dispatch.facts import Closed, Fate
from mtnd.dispatch.fold import Outcome, fold
from mtnd.dispatch.from_mtn import Traffic, fact_of, logged_traffic, was_inbound
from mtnd.mtn import decode
from tests.samples import request_packet, wire

ID = "CFD4000000001"
MORE = f"MI05{ID}^B|2||C^Second patient"
ACKNOWLEDGMENT = f"MI02{ID}|P77"


def message(packet):
    return decode(wire(packet)).message


class FoldTest(SynchronousTestCase):
    """CFD asks AMR. Each message comes one second after the last."""

    incident = None
    time = 0

    def hear(self, sender, packet, fate=Fate.DELIVERED):
        self.time += 1
        receiver = "CFD" if sender == "AMR" else "AMR"
        traffic = Traffic(self.time, sender, receiver, message(packet), fate)
        self.incident, outcome = fold(self.incident, fact_of(traffic))
        return outcome

    def request(self, fate=Fate.DELIVERED, kind="01"):
        return self.hear("CFD", request_packet(ID, kind), fate)

    def acknowledge(self, fate=Fate.DELIVERED):
        return self.hear("AMR", ACKNOWLEDGMENT, fate)

    def unit(self, statuses, unit_id="M61", owner="AMR"):
        for status in statuses.split():
            self.hear(owner, f"MI04{ID}^{unit_id}|AAM2^{status}")

    def waits(self):
        return [(wait.timer, wait.since) for wait in self.incident.waits()]

    def acknowledged(self):
        return [need.acknowledged for need in self.incident.needs]


class RequestTests(FoldTest):
    def test_states_and_waits_follow_the_traffic(self):
        self.request()
        self.assertEqual(self.incident.state, "requested")
        self.assertEqual(self.waits(), [("no-acknowledgment", 1), ("no-assignment", 1)])
        self.acknowledge()
        self.assertEqual(self.incident.state, "acknowledged")
        self.assertEqual(self.incident.provider_incident_id, "P77")
        self.assertEqual(self.waits(), [("no-assignment", 1)])
        self.unit("DI")
        self.assertEqual((self.incident.state, self.waits()), ("assigned", []))

    def test_a_duplicate_changes_nothing(self):
        self.request()
        before = deepcopy(self.incident)
        for kind in ("01", "06"):
            outcome = self.hear("CFD", request_packet(ID, kind, "Different"))
            self.assertEqual((outcome, self.incident), (Outcome.DUPLICATE, before))

    def test_a_retry_of_a_request_that_nobody_had_is_no_duplicate(self):
        for fate in (Fate.UNSENT, Fate.UNHEARD):
            self.incident = None
            self.request(fate)
            self.assertEqual((self.incident.state, self.waits()), ("undelivered", []))
            self.assertEqual(self.request(), Outcome.APPLIED)
            self.assertEqual((self.incident.state, len(self.waits())), ("requested", 2))

    def test_a_retry_keeps_the_remarks_and_the_requestors_units(self):
        self.request(Fate.UNSENT)
        self.unit("DI", "E31", "CFD")
        self.hear("CFD", f"MI03{ID}^^^^^Dog in the yard")
        self.request()
        self.assertEqual(list(self.incident.units), [("CFD", "E31")])
        self.assertEqual([remark.text for remark in self.incident.remarks], ["Dog in the yard"])

    def test_a_retry_after_a_unit_went_by_telephone_is_a_duplicate(self):
        self.request(Fate.UNHEARD)
        self.unit("DI")
        self.assertEqual(self.request(), Outcome.DUPLICATE)

    def test_another_agency_cannot_retry_or_touch_an_incident(self):
        self.request(Fate.UNHEARD)
        before = deepcopy(self.incident)
        self.assertEqual(self.hear("MTZ", request_packet(ID)), Outcome.DUPLICATE)
        self.assertEqual(self.hear("MTZ", MORE), Outcome.UNKNOWN)
        self.assertEqual(self.hear("CFD", ACKNOWLEDGMENT), Outcome.UNKNOWN)
        self.assertEqual(self.incident, before)

    def test_traffic_with_no_request_opens_nothing(self):
        self.assertEqual((self.hear("CFD", MORE), self.incident), (Outcome.UNKNOWN, None))

    def test_a_test_incident_needs_an_acknowledgment_but_no_unit(self):
        self.hear("CFD", f"MI01{ID}^A|1|tst|D^12||Elm")
        self.assertEqual((self.incident.test, self.waits()), (True, [("no-acknowledgment", 1)]))

    def test_urgency(self):
        for codes, urgency in (("OAB2b", 2), ("CDE3?", 3)):
            for code in codes:
                self.incident = None
                self.hear("CFD", f"MI01{ID}^A|1||{code}^12||Elm")
                self.assertEqual(self.incident.to_json()["urgency"], urgency, code)


class AcknowledgmentTests(FoldTest):
    def test_a_late_02_is_credited_to_the_oldest_request(self):
        self.request()
        self.hear("CFD", MORE)
        self.acknowledge()
        self.assertEqual((self.acknowledged(), self.incident.state), ([3, None], "requested"))
        self.acknowledge()
        self.acknowledge()
        self.assertEqual(self.acknowledged(), [3, 4])

    def test_a_request_that_went_by_telephone_does_not_take_the_02_of_a_later_one(self):
        for fate in Fate:
            self.incident, self.time = None, 0
            self.request(fate)
            self.unit("DI")
            self.hear("CFD", MORE)
            self.acknowledge()
            self.assertEqual(self.acknowledged(), [None, 4])
            self.assertEqual(self.waits(), [("no-assignment", 3)])

    def test_the_providers_id_may_come_with_its_unit(self):
        self.request()
        self.hear("AMR", f"MI02{ID}")
        self.hear("CFD", f"MI04{ID}|F12^E31|BEN1^DI")
        self.assertIsNone(self.incident.provider_incident_id)
        self.hear("AMR", f"MI04{ID}|P77^M61|AAM2^DI")
        self.assertEqual(self.incident.provider_incident_id, "P77")

    def test_a_02_after_the_unit_is_still_credited(self):
        self.request()
        self.unit("DI")
        self.acknowledge()
        self.assertEqual(self.acknowledged(), [3])

    def test_a_02_that_never_left_acknowledges_nothing(self):
        self.request()
        self.acknowledge(Fate.UNSENT)
        self.assertEqual(self.incident.state, "requested")

    def test_answering_a_missed_request_starts_the_wait_for_a_unit(self):
        self.request(Fate.UNHEARD)
        self.acknowledge()
        self.assertEqual(self.incident.state, "acknowledged")
        self.assertEqual(self.waits(), [("no-assignment", 2)])

    def test_the_02_of_a_hand_off_closes_it(self):
        self.request(kind="06")
        self.assertEqual(self.waits(), [("no-acknowledgment", 1)])
        self.acknowledge()
        self.assertEqual((self.incident.closed_as, self.waits()), ("handed-off", []))

    def test_no_traffic_closes_a_hand_off_that_is_adopted(self):
        self.request(kind="06")
        self.incident.adopted = True
        self.acknowledge()
        self.unit("DI OS AA")
        self.assertIsNone(self.incident.closed)


class UpdateTests(FoldTest):
    def setUp(self):
        self.request()
        self.original = self.incident.to_json()["request"]

    def update(self, records, fate=Fate.DELIVERED):
        self.hear("CFD", f"MI03{ID}{records}", fate)
        form = self.incident.to_json()
        return form["request"], [remark["text"] for remark in form["remarks"]]

    def test_text_is_a_remark_and_never_replaces_the_requests(self):
        self.assertEqual(self.update("^^^^^Upstairs"), (self.original, ["Upstairs"]))

    def test_null_fields_change_nothing_and_others_are_merged(self):
        request, remarks = self.update("^^14^^|Elm House^^^10D02")
        address = self.original["address"] | {"number": "14"}
        changed = {"address": address, "place_name": "Elm House", "determinant": "10D02"}
        self.assertEqual((request, remarks), (self.original | changed, []))

    def test_equipment_count_and_response_code_are_ignored(self):
        self.assertEqual(self.update("^H|4|MCA|A")[0], self.original | {"incident_code": "MCA"})

    def test_what_may_be_misplaced_text_is_applied_and_shown_with_the_old_value(self):
        self.update("^^^^2A")
        self.update("^^^|Oak")
        request, remarks = self.update("^^^^Hurry")
        self.assertEqual(request["apartment"], "Hurry")
        self.assertEqual(
            remarks,
            [
                "Apartment changed to 2A (was blank)",
                "Cross street changed to Oak (was blank)",
                "Apartment changed to Hurry (was 2A)",
            ],
        )

    def test_a_remark_that_never_left_says_so(self):
        self.update("^^^^^Upstairs", Fate.UNSENT)
        self.assertIs(self.incident.to_json()["remarks"][0]["undelivered"], True)


class EndTests(FoldTest):
    def setUp(self):
        self.request()
        self.acknowledge()

    def test_which_endings_close_it(self):
        closes = {
            "DI RG OS A1": True,
            "DI OS AA": True,
            "DI OS TR22070988 CO": True,
            "DI OS AD CO": True,
            "DI OS CO": False,
            "DI CO": False,
            "DI OS TR22070988 AD": False,
        }
        fresh = self.incident
        for statuses, closed in closes.items():
            self.incident = deepcopy(fresh)
            self.unit(statuses)
            self.assertEqual(self.incident.state == "closed", closed, statuses)

    def test_it_stays_open_until_the_providers_last_unit_is_finished(self):
        self.unit("DI OS", "M62")
        self.unit("DI OS AA")
        self.assertEqual(self.incident.state, "assigned")
        self.unit("A1", "m62")
        self.assertEqual((self.incident.closed_as, self.waits()), ("completed", []))

    def test_the_requestors_own_units_neither_assign_nor_close_it(self):
        self.unit("DI OS AA", "M61", "CFD")
        self.assertEqual(self.incident.state, "acknowledged")
        self.assertEqual(self.waits(), [("no-assignment", 1)])

    def test_a_later_di_reopens_it_but_a_late_status_does_not(self):
        self.unit("DI OS AA RG OS")
        self.assertEqual(self.incident.state, "closed")
        self.unit("DI")
        self.assertEqual(self.incident.state, "assigned")

    def test_a_unit_that_leaves_before_the_scene_starts_a_new_wait(self):
        self.unit("DI CO CO")
        self.assertEqual(self.waits(), [("no-assignment", 4)])
        self.unit("DI", "M62")
        self.assertEqual(self.waits(), [])

    def test_nothing_more_is_owed_if_the_incident_ends_with_it(self):
        self.unit("DI CO AA")
        self.assertEqual((self.incident.state, self.incident.owed, self.waits()), ("closed", 0, []))

    def test_a_05_reopens_it_and_restarts_the_wait(self):
        self.unit("DI OS AA")
        self.hear("CFD", MORE)
        self.assertEqual(self.incident.state, "requested")
        self.assertEqual(self.waits(), [("no-acknowledgment", 6), ("no-assignment", 6)])
        self.assertEqual(
            self.incident.remarks[0].text,
            "Additional request for 2 x B, response C: Second patient",
        )

    def test_a_05_can_raise_the_urgency_but_not_lower_it(self):
        self.incident, urgencies = None, []
        for packet in (
            request_packet(ID).replace("||D^", "||A^"),
            MORE,
            MORE.replace("|C^", "|B^"),
        ):
            self.hear("CFD", packet)
            urgencies.append(self.incident.to_json()["urgency"])
        self.assertEqual(urgencies, [2, 3, 3])

    def test_strays_from_a_unit_that_has_left_do_not_answer_a_05(self):
        self.unit("DI OS A1")
        self.hear("CFD", MORE)
        self.acknowledge()
        self.unit("AA")
        self.assertEqual(self.incident.state, "acknowledged")
        self.unit("AD AA")
        self.assertEqual(self.waits(), [("no-assignment", 6)])

    def test_a_05_that_never_left_is_only_a_remark(self):
        self.unit("DI OS AA")
        self.hear("CFD", MORE, Fate.UNSENT)
        self.assertEqual((self.incident.state, self.waits()), ("closed", []))

    def test_nothing_is_owed_once_a_person_has_closed_it(self):
        fold(self.incident, Closed(3, "local"))
        self.assertEqual((self.waits(), self.incident.owed), ([], 0))

    def test_a_unit_shows_its_latest_status_and_the_first_time_of_each(self):
        self.unit("OS DI OS TR32070988 RG")
        [unit] = self.incident.units.values()
        self.assertEqual((unit.status, unit.times), ("RG", {"OS": 3, "DI": 4, "TR": 6, "RG": 7}))
        [form] = self.incident.to_json()["units"]
        self.assertEqual((form["passenger_count"], form["destination"]), (2, "070988"))


class DirectionTests(FoldTest):
    def inbound(self, flag, packet, server_log=True):
        return was_inbound(
            flag, message(packet), server_log=server_log, remote="CFD", incident=self.incident
        )

    def test_r_and_s_tell(self):
        self.assertEqual([self.inbound(flag, "MI10Hello") for flag in "RSU"], [True, False, None])

    def test_the_type_of_a_u_record_tells(self):
        self.assertIs(self.inbound("U", MORE), True)
        self.assertIs(self.inbound("U", ACKNOWLEDGMENT), False)
        self.assertIs(self.inbound("U", MORE, server_log=False), False)

    def test_the_owner_of_a_known_unit_tells(self):
        self.request()
        self.unit("DI", "E31", "CFD")
        self.unit("DI")
        answers = [self.inbound("U", f"MI04{ID}^{unit}^OS") for unit in ("e31", "M61", "M62")]
        self.assertEqual(answers, [True, False, None])

    def test_a_u_record_was_unheard_or_unsent(self):
        inward, outward = (
            logged_traffic(0, "U", inbound, "AMR", "CFD", message("MI10Hello"))
            for inbound in (True, False)
        )
        self.assertEqual((inward.sender, inward.fate), ("CFD", Fate.UNHEARD))
        self.assertEqual((outward.sender, outward.fate), ("AMR", Fate.UNSENT))
