"""Both ends, against the `websockets` library."""

from twisted.internet.address import IPv4Address
from websockets.frames import Opcode

from mtnd.eido.notifier import NotifierProtocol
from mtnd.eido.subscriber import SubscriberProtocol
from tests.eido.rig import SUBPROTOCOL, EidoTest
from tests.eido.samples import EIDO_ID, eido
from tests.eido.test_provider import ID
from tests.samples import request, request_packet, unit_status


def statuses(eidos):
    return [each["emergencyResourceComponent"][0]["unitStatusInternal"][0] for each in eidos]


class NotifierTests(EidoTest):
    def test_who_may_connect_and_how(self):
        self.assertEqual(self.out.handshake.headers["Sec-WebSocket-Protocol"], SUBPROTOCOL)
        self.assertEqual(self.amr.call(path="/").handshake.status_code, 404)
        self.assertEqual(self.amr.call(subprotocols=["chat"]).handshake.status_code, 400)
        self.assertIsNone(self.amr.part.notifier.buildProtocol(IPv4Address("TCP", "127.0.0.9", 1)))
        idle = self.amr.call()
        self.amr.wait(10)
        self.assertEqual((idle.ended, self.out.ended), (True, False))
        self.assertEqual(sum("Refused a call to the EIDO" in r for r in self.amr.log("s")), 3)

    def test_a_subscriber_sees_only_its_own_incidents(self):
        wal = self.amr.subscriber("WAL")
        self.tell()
        self.amr.connect("MTZ", "server").say(request_packet("MTZ4000000001"))
        self.assertEqual([each["$id"] for each in self.amr.subscriber().replay], [EIDO_ID])
        self.assertEqual((wal.eidos(), self.amr.subscriber("WAL").replay), ([], []))
        wal.subscribe(requestSubType="single", incidentId=EIDO_ID)
        self.assertEqual(wal.answer["statusCode"], 404)

    def test_single_follows_one_incident_until_five_minutes_after_it_closes(self):
        self.tell()
        one = {"requestSubType": "single", "incidentId": EIDO_ID}
        single = self.amr.subscriber(**one)
        self.tell(own="other")
        self.amr.close_incident(ID)
        states = [
            e["incidentComponent"]["incidentStatusCommonRegistryText"] for e in single.eidos()
        ]
        self.assertEqual((len(single.replay), states), (1, [["Closed"]]))
        self.restart(down_for=299)
        self.assertEqual(len(self.amr.subscriber(**one).replay), 1)
        self.amr.wait(2)
        self.assertEqual(self.amr.subscriber(**one).answer["statusCode"], 404)

    def test_bad_requests_are_answered_and_the_socket_stays(self):
        long = "x" * NotifierProtocol.MAX_MESSAGE
        for members, code in (
            (
                {
                    "qualFilter": "x" * 65536,
                    "requestAccepts": 'application/emergency.eido+json; version="1,2"',
                },
                200,
            ),
            ({"qualFilter": long}, 413),
            ({"requestAccepts": "text/xml"}, 406),
            ({"requestAccepts": 'application/emergency.eido+json; version="2"'}, 406),
            ({"requestType": "CAP"}, 400),
            ({"expires": "soon"}, 400),
            ({"requestSubType": "single"}, 400),
            ({"requestSubType": "single", "incidentId": EIDO_ID, "qualFilter": "x"}, 400),
            ({"subscriptionId": "none"}, 481),
        ):
            answer = self.out.subscribe(**members).answer
            self.assertEqual((answer["statusCode"], answer["requestId"]), (code, "r"))
        for text in ("{", "[]", "[" * 100_000, '{"subscribe": {}}'):
            self.assertEqual(self.out.say(text)[0]["subscribeResponse"]["statusCode"], 400)
        unknown = {"requestId": "r3", "statusCode": 501, "statusText": "Not implemented"}
        self.assertEqual(self.out.say({"hello": {"requestId": "r3"}}), [{"response": unknown}])
        self.assertFalse(self.out.ended)

    def test_renewal_expiry_and_unsubscribing(self):
        socket = self.amr.subscriber("WAL", expires=20)
        own = {"requestId": "r2", "subscriptionId": socket.answer["subscriptionId"]}
        self.amr.wait(19)
        [renewed] = socket.say({"subscribe": own | {"expires": 10**9}})
        self.assertEqual(renewed["subscribeResponse"]["expires"], 3600)
        second = socket.subscribe(expires=5).answer["subscriptionId"]
        for code in (200, 481):
            [answer] = socket.say({"unsubscribe": own})
            self.assertEqual(answer["unsubscribeResponse"]["statusCode"], code)
        self.amr.wait(5)
        self.assertEqual(socket.read()[0]["terminate"]["subscriptionId"], second)
        self.assertTrue(socket.ended)
        self.assertEqual(self.amr.send("WAL", request())["flag"], "U")
        self.assertIn("eido-link-down", self.amr.alert_causes())

    def test_rates(self):
        self.tell()
        socket = self.amr.subscriber(minRate=10, maxRate=60)
        self.assertEqual((socket.answer["minRate"], socket.answer["maxRate"]), (10, 3))
        self.out.read()
        for status in ("DI", "RG"):
            self.amr.order("CFD", unit_status(ID, status))
        self.amr.wait(0)
        self.assertEqual((statuses(self.out.eidos()), socket.read()), (["DI", "RG"], []))
        self.amr.wait(3)
        self.assertEqual(statuses(socket.eidos()), ["RG"])
        self.amr.wait(9)
        self.assertEqual(socket.read(), [])
        self.amr.wait(1)
        self.assertEqual(socket.read()[0]["event"]["notification"], [])

    def test_a_long_replay_comes_in_several_events(self):
        self.cfd.notify(*(eido(self.amr.now(), f"e{number}") for number in range(80)))
        _, *events = self.amr.call().say({"subscribe": {"requestId": "r"}})
        self.assertEqual(sum(len(each["event"]["notification"]) for each in events), 80)
        self.assertGreater(len(events), 2)

    def test_a_slow_subscriber_is_cut_off_and_the_others_go_on(self):
        self.tell()
        slow = self.amr.subscriber()
        slow.transport.producer.pauseProducing()
        self.patch(slow.ours.outlet, "MAX_WAITING", 10_000)
        for status in ("DI", "RG", "OS", "TR", "AD"):
            self.assertEqual(self.amr.send("CFD", unit_status(ID, status))["flag"], "S")
        self.assertEqual((slow.ended, len(self.out.eidos())), (True, 6))

    def test_their_refusal_is_an_alert(self):
        self.out.say(
            {"eventResponse": {"transactionId": "1", "statusCode": 400, "statusText": "No"}}
        )
        self.assertEqual(self.amr.alerts()[0]["text"], "CFD could not use an EIDO of ours: 400 No")


class SubscriberTests(EidoTest):
    def test_it_renews_at_half_the_time_that_was_granted_and_needs_an_answer(self):
        wal = self.amr.notifier("WAL", expires=20)
        self.assertEqual(
            (wal.handshake.path, wal.asked["requestSubType"]), ("/IncidentData/ent", "new")
        )
        self.amr.wait(10)
        [renewal] = wal.read()
        self.assertEqual(
            renewal, {"subscribe": {"requestId": "2", "subscriptionId": "s", "expires": 300}}
        )
        self.amr.wait(10)
        self.assertTrue(wal.ended)

    def test_silence_a_refusal_or_a_terminate_ends_the_link_loudly(self):
        def ends(socket, why):
            self.assertTrue(socket.ended)
            socket.close()
            self.assertIn(why, self.amr.alerts("circuit-down")[0]["text"])

        silent = self.amr.notifier("WAL", minRate=5)
        self.amr.wait(10)
        silent.notify()
        self.amr.wait(10)
        self.assertFalse(silent.ended)
        self.amr.wait(1)
        ends(silent, "silent for 11 s")
        ends(
            self.amr.notifier("WAL", statusCode=403, statusText="No"),
            "refused our subscription: 403",
        )
        ended = self.amr.notifier("WAL")
        self.assertEqual(self.amr.alerts(), [])
        [answer] = ended.say({"terminate": {"requestId": "n", "subscriptionId": "s"}})
        self.assertEqual(answer["terminateResponse"]["statusCode"], 200)
        ends(ended, "it ended our subscription")

    def test_bad_events_are_answered_and_the_link_stays(self):
        self.patch(SubscriberProtocol, "MAX_MESSAGE", 200_000)
        head = '{"event": {"subscriptionId": "s", "transactionId": "t", "notification": '
        for rest, code in (("[}", 400), ("[" * 100_000, 400), (f'["{"x" * 200_000}"]}}}}', 413)):
            answer = self.cfd.say(head + rest)[0]["eventResponse"]
            self.assertEqual((answer["transactionId"], answer["statusCode"]), ("t", code))
        [answer] = self.cfd.say({"event": {"subscriptionId": "other", "transactionId": "t"}})
        self.assertEqual(answer["eventResponse"]["statusCode"], 481)
        self.assertEqual((self.tell(), self.amr.alert_causes()), (200, ["unusable-eido"]))

    def test_fragments_bytes_and_pings(self):
        self.cfd.theirs.send_binary(
            b'{"event": {"subscriptionId": "s", "transactionId": "\xc3', False
        )
        self.cfd.theirs.send_ping(b"there?")
        self.cfd.theirs.send_continuation(b'\xa9"}}', True)
        self.cfd.flush()
        pong, answer = self.cfd.events()
        self.assertEqual((pong.opcode, pong.data), (Opcode.PONG, b"there?"))
        self.assertIn(b'"\\u00e9", "statusCode": 200', answer.data)
