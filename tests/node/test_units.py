"""Every unit that is asked for is followed until it is sent, at both ends."""

from mtnd.dispatch import fold
from tests.node.rig import ID, OTHER_ID, NodeTest, ProviderTest
from tests.samples import request_packet, unit_status

ASSIGNMENT = 120


class Ends:
    """CFD's node and AMR's, with each packet that one sends given to the other."""

    def __init__(self, test):
        self.amr = test.rig()
        self.amr.watch()
        self.cfd = test.rig("CFD", peers={"AMR": {"dial": "127.0.0.2:142"}})
        self._server, self._client = (
            self.amr.connect("CFD", "server"),
            self.cfd.connect("AMR", "client"),
        )

    def ask(self, equipment="A", count=1, kind="01", **more):
        place = {"address": {"name": "Elm"}} if kind != "05" else {}
        wanted = {"equipment": equipment, "equipment_count": count, "response_code": "C"}
        self.cfd.send("AMR", {"type": kind, "incident_id": ID, **wanted, **place, **more})
        self.carry()

    def more(self, equipment="A", count=1, **more):
        self.ask(equipment, count, "05", **more)

    def unit(self, run):
        """As in `M1 AAM DI RG`. `-` stands for no equipment."""
        unit_id, equipment, *statuses = run.split()
        for status in statuses:
            self.amr.send("CFD", unit_status(ID, status, unit_id, equipment=equipment.strip("-")))
        self.carry()

    def carry(self):
        for packet in self._client.read():
            self._server.write(f"{packet}¶")
        self.amr.wait(0)
        self._client.write("".join(f"{packet}¶" for packet in self._server.read()))
        self.cfd.wait(0)

    def wait(self, seconds):
        for node in (self.amr, self.cfd):
            node.wait(seconds)


class OwedTest(NodeTest):
    def setUp(self):
        self.ends = Ends(self)
        self.ask, self.more, self.unit = self.ends.ask, self.ends.more, self.ends.unit

    def incident(self):
        incident = self.ends.amr.incident()
        incident.pop("unseen", None)
        self.assertEqual(incident, self.ends.cfd.incident())
        return incident

    def filled(self):
        return [request["filled"] for request in self.incident()["requests"]]

    def missing(self):
        here, there = (node.alerts("no-assignment") for node in (self.ends.amr, self.ends.cfd))
        self.assertEqual(len(here), len(there))
        return [alert["text"].split("assigned ")[1].split(" to ")[0] for alert in there]

    def assert_owes(self, state, owed, missing=None):
        """With an alert after exactly the timer, if anything is missing."""
        self.assertEqual((self.incident()["state"], self.incident()["owed"]), (state, owed))
        self.ends.wait(ASSIGNMENT - 1)
        self.assertEqual(self.missing(), [])
        self.ends.wait(1)
        self.assertEqual(self.missing(), [missing] if missing else [])


class CountTests(OwedTest):
    def test_one_of_three_leaves_two_owed_and_the_alert_follows_what_is_missing(self):
        self.ask(count=3)
        self.unit("M1 AAM DI RG DI")
        self.assert_owes("assigned", 2, "2 of 3 x ALS ambulance")
        self.unit("M2 AAM DI")
        self.assertEqual(self.missing(), ["1 of 3 x ALS ambulance"])
        self.unit("M3 AAM RG")
        self.assertEqual((self.missing(), self.filled()), ([], [3]))

    def test_it_does_not_close_while_a_request_has_not_had_its_units(self):
        self.ask()
        self.unit("M1 AAM DI OS")
        self.more()
        self.unit("M1 AAM A1")
        self.assert_owes("acknowledged", 1, "1 of 1 x ALS ambulance")

    def test_two_units_one_after_the_other_are_not_two(self):
        self.ask(count=2)
        self.unit("M1 AAM DI CO")
        self.unit("M2 AAM DI OS AA")
        self.assert_owes("acknowledged", 1, "1 of 2 x ALS ambulance")

    def test_withdrawing_clears_the_alert_lets_it_close_and_spares_no_later_request(self):
        self.ask(count=3)
        self.unit("M1 AAM DI OS AA")
        self.ends.wait(ASSIGNMENT)
        for node in (self.ends.amr, self.ends.cfd) * 2:
            node.settle(node.node.withdraw(ID, "desk"))
        actions = [event["action"] for event in self.ends.amr.events("incident")]
        self.assertEqual(actions, ["overdue", "withdrawn"])
        self.assert_owes("closed", 0)
        self.more("H")
        self.assert_owes("acknowledged", 1, "1 of 1 x Air ambulance")

    def test_a_count_of_0_raises_the_level_and_asks_for_nobody(self):
        self.ask(response_code="A")
        self.unit("M1 AAM DI")
        self.more(count=0, response_code="E")
        self.assertEqual([self.incident()[key] for key in ("level", "urgency")], ["E", 3])
        self.assert_owes("assigned", 0)
        self.assertEqual(self.ends.amr.alert_causes(), ["urgency-raised"])

    def test_a_05_is_timed_on_a_hand_off(self):
        self.ask(kind="06")
        self.more()
        self.assert_owes("acknowledged", 1, "1 of 1 x ALS ambulance")

    def test_a_05_is_not_timed_if_it_is_a_test_and_takes_no_unit_from_a_real_one(self):
        self.ask()
        self.unit("M1 AAM DI")
        self.more(incident_code="TST")
        self.more()
        self.unit("M2 AAM DI")
        self.assertEqual((self.filled(), self.incident()["test"]), ([1, 0, 1], False))
        self.assert_owes("assigned", 1)

    def test_a_05_is_not_timed_if_its_request_is_a_test(self):
        self.ask(incident_code="TST")
        self.more()
        self.assert_owes("acknowledged", 2)


class MatchingTests(OwedTest):
    def test_an_ambulance_is_no_helicopter(self):
        self.ask()
        self.more("H")
        self.unit("M1 AAM DI")
        self.unit("M2 AAM DI")
        self.assert_owes("assigned", 1, "1 of 1 x Air ambulance")

    def test_a_unit_takes_the_request_that_it_suits_before_an_older_one_that_it_could_serve(self):
        self.ask("B")
        self.more("A")
        self.unit("M1 AAM DI")
        self.assertEqual(self.filled(), [0, 1])
        self.unit("M2 AAM DI")
        units = [(unit["fills"], unit.get("substitute")) for unit in self.incident()["units"]]
        self.assertEqual(units, [(1, None), (0, True)])

    def test_a_unit_of_unknown_kind_serves_until_it_proves_unfit(self):
        self.ask()
        self.unit("E1 - DI")
        self.assertEqual(self.filled(), [1])
        self.unit("E1 BEN RG AA")
        self.assert_owes("acknowledged", 1, "1 of 1 x ALS ambulance")

    def test_a_unit_that_transports_is_a_transport_whatever_its_code(self):
        self.ask()
        self.unit("023 BEN2 DI OS")
        self.assert_owes("assigned", 1, "1 of 1 x ALS ambulance")
        self.unit("023 BEN2 TR AD A1")
        self.assert_owes("closed", 0)

    def test_a_spare_unit_takes_the_place_of_one_that_leaves(self):
        self.ask()
        self.unit("M1 AAM DI")
        self.unit("M2 AAM DI")
        self.unit("M1 AAM CO")
        self.assert_owes("assigned", 0)

    def test_a_unit_that_was_already_there_is_no_answer_to_a_request_for_more(self):
        self.ask()
        self.unit("M1 AAM DI OS")
        self.unit("M2 AAM DI")
        self.more()
        self.unit("M2 AAM OS")
        self.assert_owes("assigned", 1, "1 of 1 x ALS ambulance")

    def test_a_finished_unit_that_is_dispatched_again_fills_a_new_request(self):
        self.ask()
        self.unit("M1 AAM DI OS AA")
        self.more()
        self.unit("M1 AAM DI")
        self.assertEqual(self.filled(), [1, 1])
        self.unit("M1 AAM CO")
        self.assert_owes("acknowledged", 1, "1 of 1 x ALS ambulance")


class LeavingTests(OwedTest):
    def setUp(self):
        super().setUp()
        self.ask()

    def test_a_second_unit_that_is_called_off_is_owed_again_from_then(self):
        self.unit("M1 AAM DI OS")
        self.more()
        self.unit("M2 AAM DI")
        self.ends.wait(100)
        self.unit("M2 AAM CO")
        self.assert_owes("assigned", 1, "1 of 1 x ALS ambulance")

    def test_a_unit_that_was_finished_by_a_slip_reopens_the_incident(self):
        self.unit("M1 AAM DI AA RG OS")
        self.assert_owes("assigned", 0)

    def test_after_a_slip_it_can_still_be_called_off(self):
        self.unit("M1 AAM DI AA RG CO")
        self.assert_owes("acknowledged", 1, "1 of 1 x ALS ambulance")

    def test_a_slip_forgives_no_other_unit(self):
        self.more()
        self.unit("M1 AAM DI")
        self.unit("M2 AAM DI CO")
        self.unit("M1 AAM AA RG OS")
        self.assert_owes("assigned", 1, "1 of 1 x ALS ambulance")

    def test_a_unit_may_be_called_off_once_no_more_are_needed(self):
        self.unit("M1 AAM DI")
        for node in (self.ends.amr, self.ends.cfd):
            node.settle(node.node.withdraw(ID, "desk"))
        self.unit("M1 AAM CO")
        self.assert_owes("acknowledged", 0)

    def test_a_late_status_keeps_its_time_and_reopens_nothing(self):
        self.unit("M1 AAM DI OS AA RG")
        [unit] = self.incident()["units"]
        self.assertEqual((unit["status"], "RG" in unit["times"]), ("AA", True))
        self.assert_owes("closed", 0)

    def test_a_unit_that_is_first_heard_of_as_finished_was_never_sent(self):
        self.unit("M1 AAM AA")
        self.assert_owes("acknowledged", 1, "1 of 1 x ALS ambulance")

    def test_what_was_forgiven_at_the_end_is_not_owed_when_it_reopens(self):
        self.unit("M1 AAM DI AA")
        self.more("H")
        self.assert_owes("acknowledged", 1, "1 of 1 x Air ambulance")

    def test_a_unit_that_leaves_after_a_person_cleared_the_alert_raises_it_again(self):
        self.more(count=2)
        self.unit("M1 AAM DI")
        self.unit("M2 AAM DI")
        self.ends.wait(ASSIGNMENT)
        for node in (self.ends.amr, self.ends.cfd):
            node.settle(node.node.clear_alert(node.alerts()[0]["id"], "desk"))
        self.unit("M2 AAM CO")
        self.assert_owes("assigned", 2, "2 of 2 x ALS ambulance")


class FleetTests(ProviderTest):
    def report(self, incident_id, statuses):
        for status in statuses.split():
            self.amr.send("CFD", unit_status(incident_id, status, "M1"))
        unit = self.amr.units()["AMR", "M1"]
        return unit["status"], unit.get("incident_id")

    def test_a_unit_with_no_type_20_is_in_service(self):
        self.assertEqual(self.report(ID, "DI"), ("DI", ID))
        self.assertEqual(self.amr.units()["AMR", "M1"]["service"], "I")

    def test_a_type_20_changes_only_the_service_status(self):
        self.report(ID, "OS")
        self.amr.send(None, {"type": "20", "unit_id": "M1", "status": "U"})
        unit = self.amr.units()["AMR", "M1"]
        self.assertEqual((unit["equipment"], unit["service"], unit["status"]), ("AAM2", "U", "OS"))

    def test_repeats_from_its_last_call_leave_it_on_the_present_one(self):
        self.cfd.say(request_packet(ID) + request_packet(OTHER_ID))
        self.assertEqual(self.report(ID, "DI OS AD A1"), ("A1", None))
        self.report(OTHER_ID, "DI RG")
        for repeated in ("A1", "AA", "AD A1", "RG"):
            self.assertEqual(self.report(ID, repeated), ("RG", OTHER_ID), repeated)

    def test_so_do_repeats_from_a_call_that_it_was_diverted_from(self):
        self.cfd.say(request_packet(ID) + request_packet(OTHER_ID))
        self.report(ID, "DI RG")
        self.report(OTHER_ID, "DI")
        self.assertEqual(self.report(ID, "RG CO"), ("DI", OTHER_ID))


class MissedRequestTests(NodeTest):
    def setUp(self):
        self.amr = self.rig(cad={"require_watcher": True})
        self.cfd = self.amr.connect("CFD", "server")
        self.cfd.say(request_packet(ID).replace("^A|1|", "^A|2|"))

    def test_the_rest_of_a_telephoned_request_is_timed_from_its_first_unit(self):
        self.amr.watch()
        self.amr.wait(500)
        self.amr.send("CFD", unit_status(ID, "DI"))
        self.amr.wait(ASSIGNMENT - 1)
        self.assertEqual(self.amr.alerts(), [])
        self.amr.wait(1)
        self.assertEqual(self.amr.alert_kinds(), ["no-assignment"])

    def test_the_02_for_a_later_05_does_not_hide_it_and_a_retry_keeps_the_05_and_the_03(self):
        self.amr.watch()
        self.cfd.say(f"MI05{ID}^H|1||D¶MI03{ID}^^14¶")
        self.assertIn("request-undelivered", self.amr.alert_causes())
        self.assertEqual(self.cfd.say(request_packet(ID)), [f"MI02{ID}"])
        incident = self.amr.incident()
        asked = [(each["equipment"], "acknowledged" in each) for each in incident["requests"]]
        self.assertEqual(asked, [("A", True), ("H", True)])
        self.assertEqual(incident["request"]["address"]["number"], "14")


class LimitTests(ProviderTest):
    def test_past_its_limits_an_incident_raises_an_alert_and_grows_no_more(self):
        self.patch(fold, "LIMIT", 3)
        answers = self.cfd.say(request_packet(ID))
        for number in range(6):
            update, more = f"MI03{ID}^^{number}^^^Note {number}¶", f"MI05{ID}^A|1||D¶"
            answers += self.cfd.say(f"{more}{update}MI04{ID}^E{number}^DI¶")
        self.amr.restart()
        incident = self.amr.incident()
        sizes = [len(incident[name]) for name in ("requests", "units", "remarks", "changes")]
        self.assertEqual((sizes, len(answers)), ([3] * 4, 3))
        self.assertEqual(incident["request"]["address"]["number"], "5")
        self.assertEqual(incident["remarks"][-1]["text"], "Note 5")
        self.assertIn("incident-limit", self.amr.alert_causes())
