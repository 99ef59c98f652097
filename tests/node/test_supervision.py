"""Silence becomes an alert, on time, whatever the wall clock does."""

from mtnd.node.supervision import Supervision
from tests.node.rig import ID, OTHER_ID, ProviderTest, RequestorTest, status_packet
from tests.samples import request, request_packet, unit_status

REPLY, ASSIGNMENT, STALE, SWEEP = 30, 120, 43200, 30
ACKNOWLEDGMENT = f"MI02{ID}¶"
MORE = {"type": "05", "incident_id": ID, "response_code": "C"}


class SupervisionTest(RequestorTest):
    def ask(self, **fields):
        self.cfd.send("AMR", request(**{"incident_id": ID, **fields}))
        self.amr.read()

    def assert_raised_after(self, seconds, kind):
        self.cfd.wait(seconds - 1)
        self.assertEqual(self.cfd.alerts(kind), [])
        self.cfd.wait(1)
        [alert] = self.cfd.alerts(kind)
        self.assertEqual((alert["peer"], alert["incident_id"], alert["count"]), ("AMR", ID, 1))


class ReplyTests(SupervisionTest):
    def test_no_02_is_an_alert_until_it_comes_and_nothing_is_resent(self):
        self.ask()
        self.assert_raised_after(REPLY, "no-acknowledgment")
        self.assertEqual(self.amr.say(ACKNOWLEDGMENT), ["MI90"])
        self.assertEqual(self.cfd.alert_causes(), ["answered-late"])

    def test_a_06_is_timed_and_its_02_closes_it(self):
        self.ask(type="06")
        self.assert_raised_after(REPLY, "no-acknowledgment")
        self.amr.say(ACKNOWLEDGMENT)
        self.cfd.wait(ASSIGNMENT)
        self.assertEqual(self.cfd.incident()["closed_as"], "handed-off")
        self.assertEqual(self.cfd.alert_kinds(), ["late-request"])

    def test_a_02_is_credited_to_the_request_whose_timer_still_runs(self):
        self.ask()
        self.cfd.wait(REPLY)
        self.cfd.send("AMR", MORE)
        self.amr.say(ACKNOWLEDGMENT)
        self.cfd.wait(REPLY)
        answered = [("acknowledged" in r, r["late"]) for r in self.cfd.incident()["requests"]]
        self.assertEqual(answered, [(False, True), (True, False)])
        self.assertEqual([alert["count"] for alert in self.cfd.alerts()], [1])

    def test_the_alert_stands_until_every_late_request_is_answered(self):
        self.ask()
        self.cfd.send("AMR", MORE)
        self.cfd.wait(REPLY)
        self.amr.say(ACKNOWLEDGMENT)
        self.assertEqual([alert["count"] for alert in self.cfd.alerts("no-acknowledgment")], [2])
        self.amr.say(ACKNOWLEDGMENT)
        self.assertEqual(self.cfd.alert_kinds(), ["late-request"])

    def test_a_unit_shows_that_the_request_arrived(self):
        self.ask()
        self.cfd.wait(ASSIGNMENT)
        self.assertEqual(self.cfd.alert_kinds(), ["no-acknowledgment", "no-assignment"])
        self.amr.say(status_packet(ID, "DI"))
        self.assertEqual(self.cfd.alert_kinds(), ["late-request"])


class AssignmentTests(SupervisionTest):
    def setUp(self):
        super().setUp()
        self.ask()
        self.amr.say(ACKNOWLEDGMENT)

    def test_our_own_unit_does_not_count(self):
        self.cfd.send("AMR", unit_status(ID, "DI", "E31"))
        self.assert_raised_after(ASSIGNMENT, "no-assignment")

    def test_a_test_incident_is_not_timed(self):
        self.ask(incident_id=OTHER_ID, incident_code="TST")
        self.assert_raised_after(ASSIGNMENT, "no-assignment")

    def test_a_05_does_not_put_off_an_earlier_timer(self):
        self.cfd.wait(100)
        self.cfd.send("AMR", MORE)
        self.assert_raised_after(ASSIGNMENT - 100, "no-assignment")

    def test_a_05_has_a_timer_of_its_own(self):
        self.cfd.wait(100)
        self.cfd.send("AMR", MORE)
        self.amr.say(status_packet(ID, "DI"))
        self.assert_raised_after(ASSIGNMENT, "no-assignment")

    def test_a_unit_that_leaves_before_the_scene_must_be_replaced_even_after_a_restart(self):
        self.cfd.wait(100)
        self.amr.say(status_packet(ID, "DI") + status_packet(ID, "CO"))
        self.cfd.restart()
        self.assert_raised_after(ASSIGNMENT, "no-assignment")
        self.cfd.connect("AMR", "client").say(status_packet(ID, "DI", "M62"))
        self.assertEqual((self.cfd.state(), self.cfd.alerts()), ("assigned", []))

    def test_closing_an_incident_ends_its_timers_and_alerts(self):
        self.cfd.send("AMR", MORE)
        self.cfd.wait(REPLY)
        self.cfd.close_incident(ID)
        self.cfd.wait(ASSIGNMENT)
        self.assertEqual((self.cfd.alerts(), self.cfd.work.incidents.committed), ([], {}))


class ProviderTests(ProviderTest):
    def test_a_provider_is_told_of_its_own_lateness(self):
        self.cfd.say(request_packet(ID))
        self.amr.wait(ASSIGNMENT)
        [alert] = self.amr.alerts()
        self.assertEqual(
            alert["text"], f"We have not assigned 1 of 1 x ALS ambulance to {ID} in 120 s"
        )


class RestartTests(SupervisionTest):
    def test_a_timer_goes_on_from_where_it_was(self):
        self.ask()
        self.cfd.wait(5)
        self.cfd.restart(down_for=5)
        self.assert_raised_after(REPLY - 10, "no-acknowledgment")

    def test_an_alert_survives_and_is_not_raised_again(self):
        self.ask()
        self.cfd.wait(ASSIGNMENT)
        before = self.cfd.alerts()
        self.cfd.restart(down_for=ASSIGNMENT)
        self.assertEqual((len(before), self.cfd.alerts()), (2, before))

    def test_what_fell_due_during_a_long_stop_is_raised_at_the_start(self):
        self.ask()
        self.cfd.restart(down_for=2 * STALE)
        self.assertEqual(self.cfd.alert_kinds(), ["no-acknowledgment", "no-assignment"])

    def test_a_long_outage_is_one_alert_with_a_count(self):
        self.amr.close()
        for _ in range(4):
            self.cfd.node.dial_failed("AMR", "client", "refused")
            self.cfd.wait(10)
            self.cfd.restart()
        self.assertEqual(
            [(a["kind"], a["count"]) for a in self.cfd.alerts()], [("circuit-down", 5)]
        )


class StaleTests(SupervisionTest):
    def assert_closed_after(self, seconds):
        self.cfd.wait(seconds - 1)
        self.assertNotEqual(self.cfd.state(), "closed")
        self.cfd.wait(SWEEP + 1)
        self.assertEqual(self.cfd.incident()["closed_as"], "stale")

    def test_an_incident_with_no_traffic_is_closed_and_its_alerts_stand(self):
        self.ask()
        self.assert_closed_after(STALE)
        self.assertEqual(self.cfd.alert_kinds(), ["no-acknowledgment", "no-assignment"])

    def test_traffic_puts_it_off_and_closing_frees_its_units(self):
        self.ask()
        self.cfd.wait(1000)
        self.amr.say(status_packet(ID, "DI"))
        self.cfd.restart(down_for=1000)
        self.assert_closed_after(STALE - 1000)
        self.assertNotIn("incident_id", self.cfd.units()["AMR", "M61"])

    def test_many_are_closed_in_several_commits(self):
        self.patch(Supervision, "MAX_CLOSED_AT_ONCE", 2)
        for number in range(5):
            self.ask(incident_id=f"CFD{number:010}")
        self.cfd.wait(ASSIGNMENT)
        self.cfd.journal.commits.clear()
        self.cfd.wait(STALE)
        self.assertEqual([len(events) for events in self.cfd.journal.commits], [2, 2, 1])

    def test_a_step_forward_hurries_no_timer(self):
        self.step_and_time(10 * STALE)

    def test_a_step_back_holds_up_no_timer(self):
        self.step_and_time(-10 * STALE)

    def step_and_time(self, step):
        self.ask()
        self.cfd.wall_offset += step
        self.assert_raised_after(REPLY, "no-acknowledgment")
        self.assert_raised_after(ASSIGNMENT - REPLY, "no-assignment")
        self.assert_closed_after(STALE - ASSIGNMENT)

    def test_a_step_back_while_stopped_costs_a_timer_at_most_its_own_length(self):
        self.ask()
        self.cfd.wall_offset -= 10 * STALE
        self.cfd.restart()
        self.assert_raised_after(REPLY, "no-acknowledgment")
        self.assert_closed_after(STALE - REPLY)
