"""No request is passed on or answered once its sender may have gone to the telephone."""

import socket
from types import SimpleNamespace

from twisted.internet.task import Clock
from twisted.trial.unittest import SkipTest, SynchronousTestCase

from mtnd.circuits import delivery
from tests.node.rig import (
    EXTERNAL,
    ID,
    OTHER_ID,
    NodeTest,
    ProviderTest,
    RequestorTest,
    more_packet,
)
from tests.samples import request, request_packet, unit_status

REPLY = 30


def stall(rig, seconds):
    """Time passes, and no timer runs."""
    rig.clock.rightNow += seconds


class StallTests(ProviderTest):
    def test_what_may_have_waited_too_long_is_u_and_later_requests_are_served(self):
        stall(self.amr, 2 * REPLY)
        self.assertEqual(self.cfd.say(request_packet(ID) + "MI90¶"), ["MI91"])
        self.assertEqual(self.amr.logged(), ["UCFD01", "RCFD90", "SCFD91"])
        self.assertEqual(
            (self.amr.state(), self.amr.alert_kinds()), ("undelivered", ["late-request"])
        )
        self.assertIs(self.amr.incident()["requests"][0]["late"], True)
        self.assertEqual(self.cfd.say(request_packet(OTHER_ID)), [f"MI02{OTHER_ID}"])

    def test_so_is_a_05_and_all_that_lay_behind_a_flood(self):
        self.cfd.say(request_packet(ID))
        stall(self.amr, REPLY)
        self.cfd.write("MI80¶" * 100)
        self.assertEqual(self.cfd.say(more_packet(ID)), [])
        self.assertEqual(self.amr.alert_causes(), ["waited-too-long"])

    def test_a_busy_peer_that_is_never_caught_up_with_is_not_taken_for_late(self):
        self.cfd.protocol._catch_up = lambda read: None
        for second in range(2 * REPLY):
            self.amr.wait(1)
            answers = self.cfd.say("MI80¶" * 40 + request_packet(f"CFD{second:010}"))
        self.assertEqual((len(answers), self.amr.alerts("late-request")), (1, []))

    def test_a_request_dates_from_its_first_byte(self):
        self.cfd.say(request_packet(ID)[:20])
        self.amr.clock.pump([1] * REPLY)
        self.assertEqual(self.cfd.say(request_packet(ID)[20:]), [])
        self.assertEqual(self.cfd.say(request_packet(OTHER_ID)), [f"MI02{OTHER_ID}"])

    def test_a_short_stall_costs_nothing(self):
        stall(self.amr, REPLY / 2)
        self.assertEqual((self.cfd.say(request_packet(ID)), self.amr.alerts()), ([f"MI02{ID}"], []))

    def test_a_commit_that_ends_past_the_reply_timer_is_taken_back(self):
        amr = self.rig(timers={"reply": 2})
        amr.watch()
        cfd, amr.journal.holding = amr.connect("CFD", "server"), True
        cfd.say(request_packet(ID))
        amr.wait(3)
        amr.journal.holding = False
        amr.journal.held.pop().callback(None)
        self.assertEqual((cfd.read(), amr.logged()), ([], ["UCFD01"]))
        self.assertEqual(amr.alert_kinds(), ["late-request"])

    def test_our_cads_request_that_waited_through_a_stall_is_not_sent(self):
        srm, link = self.amr.connect("SRM", "client"), self.amr.raw_link()
        stall(self.amr, REPLY)
        link.write("SRM" + request_packet(""))
        event = self.amr.send("SRM", request())
        self.assertEqual((srm.read(), self.amr.logged("c")), ([], ["USRM01"] * 2))
        self.assertIn("held up", self.amr.alerts("undeliverable")[0]["text"])
        self.assertEqual((event["flag"], self.amr.send("SRM", request())["flag"]), ("U", "S"))


class LateAnswerTests(NodeTest):
    def test_the_provider_is_told_when_its_cad_answers_a_missed_request_too_late(self):
        amr = self.rig(cad=EXTERNAL)
        amr.connect("CFD", "server").say(request_packet(ID))
        amr.wait(REPLY + 1)
        amr.watch(as_cad=True)
        amr.send("CFD", {"type": "02", "incident_id": ID})
        self.assertEqual(amr.alert_causes(), ["answered-late"])
        self.assertIs(amr.incident()["requests"][0]["late"], True)

    def test_the_time_that_a_request_may_have_lain_unread_counts_against_the_cad(self):
        amr = self.rig(cad=EXTERNAL | {"timeout": 99})
        amr.watch(as_cad=True)
        cfd = amr.connect("CFD", "server")
        stall(amr, 20)
        cfd.say(request_packet(ID))
        amr.wait(10)
        amr.send("CFD", {"type": "02", "incident_id": ID})
        self.assertEqual(amr.alert_causes(), ["answered-late"])


class RequestorTests(RequestorTest):
    def setUp(self):
        super().setUp()
        self.held = 0
        self.patch(delivery, "bytes_held", lambda transport: self.held)
        self.patch(delivery, "CAN_TELL", True)
        self.cfd.send("AMR", request(incident_id=ID))

    def wait(self, seconds):
        self.cfd.clock.pump([0.25] * int(seconds * 4))

    def test_a_request_that_is_still_in_the_socket_ends_the_circuit_before_its_timer(self):
        self.held = 1
        self.wait(REPLY - 5)
        self.assertFalse(self.amr.transport.disconnected)
        self.wait(4)
        self.assertTrue(self.amr.transport.disconnected)

    def test_a_later_packet_in_the_socket_does_not_and_is_reported_if_the_circuit_fails(self):
        self.held = len(self.cfd.send("AMR", unit_status(ID, "DI"))["packet"])
        self.wait(REPLY - 1)
        self.assertFalse(self.amr.transport.disconnected)
        self.amr.close()
        [alert] = self.cfd.alerts("undeliverable")
        self.assertIn(f"A Type 04 for {ID} may not have reached AMR", alert["text"])

    def test_where_the_system_cannot_tell_every_unanswered_request_ends_the_circuit(self):
        self.patch(delivery, "CAN_TELL", False)
        self.wait(REPLY)
        self.assertTrue(self.amr.transport.disconnected)

    def test_a_client_that_is_never_idle_leaves_a_server_that_never_answers(self):
        for _ in range(2 * REPLY - 1):
            self.wait(1)
            self.cfd.send("AMR", request())
        self.assertEqual(
            (self.amr.read().count("MI90"), self.amr.transport.disconnected), (1, False)
        )
        self.wait(1)
        self.assertTrue(self.amr.transport.disconnected)

    def test_an_answer_after_the_dispatcher_has_given_up_and_closed_it_is_an_alert(self):
        self.cfd.send("AMR", request(incident_id=OTHER_ID, address={"name": "Oak"}, position=None))
        self.wait(REPLY)
        for incident_id in (ID, OTHER_ID):
            self.cfd.close_incident(incident_id)
        self.amr.say(f"MI02{ID}¶MI04{OTHER_ID}^M1^DI¶")
        late = [alert["incident_id"] for alert in self.cfd.alerts("late-request")]
        self.assertEqual(late, [ID, OTHER_ID])

    def test_a_02_that_lay_unread_through_our_own_stall_is_in_time(self):
        stall(self.cfd, 2 * REPLY)
        # The reactor runs its timers before it reads.
        self.cfd.clock.callLater(0, self.amr.write, f"MI02{ID}¶")
        self.cfd.wait(0)
        self.assertEqual((self.cfd.state(), self.cfd.alerts()), ("acknowledged", []))


class ProviderTests(ProviderTest):
    def test_a_02_that_is_stuck_in_the_socket_is_ended_and_reported(self):
        self.patch(delivery, "bytes_held", lambda transport: 1)
        self.patch(delivery, "CAN_TELL", True)
        self.cfd.say(request_packet(ID))
        self.amr.clock.pump([1] * (REPLY - 1))
        self.assertTrue(self.cfd.transport.disconnected)
        self.cfd.close()
        self.assertEqual(self.amr.alert_causes(), ["answer-stuck", "circuit-down"])

    def test_a_replaced_circuit_is_read_to_its_end_before_the_new_one(self):
        self.cfd.say(request_packet(ID))
        self.cfd.write("".join(f"MI03{ID}^^{number}¶" for number in range(100)))
        second = self.amr.connect("CFD", "server")
        second.say(f"MI03{ID}^^999¶")
        self.amr.wait(0.1)
        self.cfd.say(f"MI03{ID}^^100¶")
        self.amr.clock.pump([0.2] * 3)
        self.assertTrue(self.cfd.transport.disconnected)
        self.cfd.close()
        numbers = [int(change["to"]) for change in self.amr.incident()["changes"]]
        self.assertEqual(numbers, [*range(101), 999])


class SocketTests(SynchronousTestCase):
    def test_what_the_other_end_has_no_room_for_is_held(self):
        from twisted.internet import tcp

        if not delivery.CAN_TELL:
            raise SkipTest("only Linux says what a socket holds")
        with socket.create_server(("127.0.0.1", 0)) as server:
            link = socket.create_connection(server.getsockname())
            self.addCleanup(link.close)
            reactor = Clock()
            reactor.addWriter = reactor.removeWriter = lambda writer: None
            transport = tcp.Connection(link, SimpleNamespace(), reactor)
            transport.connected = 1
            self.assertEqual(delivery.bytes_held(transport), 0)
            transport.write(bytes(20 << 20))
            self.assertEqual(delivery.bytes_held(transport), 20 << 20)
            for _ in range(200):
                transport.doWrite()
            self.assertGreater(
                delivery.bytes_held(transport), len(transport.dataBuffer) - transport.offset
            )
