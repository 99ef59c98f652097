"""A request is acknowledged only if a CAD is there to take it."""

from mtnd.threads import result_now
from tests.node.rig import EXTERNAL, ID, OTHER_ID, NodeTest, more_packet
from tests.samples import request_packet, unit_status

TIMEOUT = 30
ACKNOWLEDGMENT = {"type": "02", "incident_id": ID}


class BuiltinTests(NodeTest):
    def test_a_request_that_nobody_is_watching_is_an_alert_until_a_stream_opens(self):
        amr = self.rig()
        self.assertEqual(amr.connect("CFD", "server").say(request_packet(ID)), [f"MI02{ID}"])
        amr.restart()
        self.assertEqual(amr.alert_kinds(), ["unattended"])
        amr.watch()
        self.assertEqual(amr.alerts(), [])

    def test_dispatching_a_unit_shows_that_it_was_seen(self):
        amr = self.rig()
        amr.connect("CFD", "server").say(request_packet(ID) + request_packet(OTHER_ID))
        amr.send("CFD", unit_status(ID, "DI"))
        self.assertEqual([alert["incident_id"] for alert in amr.alerts("unattended")], [OTHER_ID])

    def test_with_require_watcher_the_cad_is_down_while_no_board_is_open(self):
        amr = self.rig(cad={"require_watcher": True})
        cfd = amr.connect("CFD", "server")
        self.assertEqual(cfd.say(request_packet(ID) + "MI90¶"), [])
        self.assertEqual(amr.alert_kinds(), ["cad-down", "undeliverable"])
        board = amr.watch()
        self.assertEqual((cfd.read(), amr.alert_kinds()), ([], ["undeliverable"]))
        self.assertEqual(cfd.say(request_packet(OTHER_ID)), [f"MI02{OTHER_ID}"])
        amr.node.cad.leave(board)
        self.assertEqual(cfd.say("MI90¶"), [])


class ExternalTests(NodeTest):
    def setUp(self):
        self.amr = self.rig(cad=EXTERNAL)
        self.cfd = self.amr.connect("CFD", "server")

    def answers(self):
        return self.cfd.say("MI90¶") == ["MI91"]

    def test_with_no_cad_attached_nothing_is_answered_and_all_is_logged_u(self):
        self.amr.watch(as_cad=False)
        self.amr.node.cad.show_life("")
        self.assertEqual(self.cfd.say(request_packet(ID) + "MI90¶MI80||Hello¶"), [])
        self.assertEqual(self.amr.logged(), ["UCFD01", "UCFD90", "UCFD80"])
        self.assertEqual(self.amr.alert_kinds(), ["cad-down", "undeliverable"])

    def test_an_attached_cad_sends_the_02_itself_and_is_timed(self):
        self.amr.watch(as_cad=True)
        self.assertEqual(self.cfd.say(request_packet(ID) + "MI90¶"), ["MI91"])
        for _ in range(3):
            self.amr.wait(10)
            self.amr.node.cad.show_life("")
        self.assertEqual(self.amr.alert_kinds(), ["no-acknowledgment"])
        self.amr.send("CFD", ACKNOWLEDGMENT)
        self.assertEqual(
            (self.cfd.read(), self.amr.alert_kinds()), ([f"MI02{ID}"], ["late-request"])
        )

    def test_a_retry_of_a_missed_request_is_taken_and_reported(self):
        self.cfd.say(request_packet(ID))
        self.amr.watch(as_cad=True)
        self.cfd.say(request_packet(ID))
        [alert] = self.amr.alerts()
        self.assertEqual((self.amr.state(), alert["kind"]), ("requested", "duplicate-request"))
        self.assertIn("by telephone", alert["text"])

    def test_a_missed_request_is_not_quietly_replaced_by_one_for_another_address(self):
        self.cfd.say(request_packet(ID) + request_packet(ID).replace("Elm", "Oak"))
        self.assertIn("another emergency", self.amr.alerts("duplicate-request")[0]["text"])

    def test_a_retry_does_not_reopen_a_missed_request_that_a_person_has_closed(self):
        self.cfd.say(request_packet(ID))
        self.amr.close_incident(ID)
        self.amr.restart()
        self.amr.watch(as_cad=True)
        self.amr.connect("CFD", "server").say(request_packet(ID))
        self.assertEqual(self.amr.state(), "closed")
        self.assertIs(self.amr.events("message")[-1]["duplicate"], True)

    def test_a_cad_that_hangs_is_down_until_it_shows_life(self):
        self.amr.watch(as_cad=True)
        self.amr.wall_offset -= 3600
        self.amr.wait(TIMEOUT - 1)
        self.assertTrue(self.answers())
        self.amr.wait(1)
        self.assertFalse(self.answers())
        self.assertIn("silent for 30 s", self.amr.alerts("cad-down")[0]["text"])
        self.amr.node.cad.show_life("")
        self.assertEqual((self.answers(), self.amr.alerts()), (True, []))

    def test_the_cad_is_down_when_its_last_link_goes(self):
        first, second = self.amr.watch(as_cad=True), self.amr.watch(as_cad=True)
        self.amr.node.cad.leave(first)
        self.assertTrue(self.answers())
        self.amr.node.cad.leave(second)
        self.assertEqual((self.answers(), self.amr.alert_kinds()), (False, ["cad-down"]))

    def test_what_was_missed_is_offered_until_an_attached_cad_shows_life(self):
        before = self.amr.work.last_seq
        self.cfd.say(request_packet(ID) + request_packet(OTHER_ID))
        self.amr.restart()
        self.amr.watch(as_cad=True)
        self.assertEqual(self.amr.node.cad.resume_point, before)
        self.amr.node.cad.show_life("")
        self.amr.wait(0)
        self.assertEqual(self.amr.node.cad.resume_point, self.amr.work.last_seq)

    def test_the_alert_for_each_missed_request_clears_when_it_is_answered(self):
        self.cfd.say(request_packet(ID) + more_packet(ID))
        self.amr.watch(as_cad=True)
        for left in (2, 1):
            self.assertEqual(self.amr.alert_kinds(), ["undeliverable"] * left)
            self.amr.send("CFD", ACKNOWLEDGMENT)
        self.assertEqual((self.amr.alerts(), self.amr.state()), ([], "acknowledged"))

    def test_the_cads_02_takes_a_hand_off_away(self):
        self.amr.watch(as_cad=True)
        self.cfd.say(request_packet(ID, "06"))
        self.assertEqual(self.amr.alert_kinds(), ["hand-off"])
        self.amr.send("CFD", ACKNOWLEDGMENT)
        self.assertEqual((self.amr.state(), self.amr.alerts()), ("closed", []))

    def test_stopping_the_node_is_no_cause_for_an_alert(self):
        link = self.amr.watch(as_cad=True)
        result_now(self.amr.node.begin_stopping())
        self.amr.node.cad.leave(link)
        self.cfd.close()
        self.assertEqual(self.amr.alerts(), [])
