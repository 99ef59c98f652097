"""Circuits as a whole node treats them."""

from tests.certificates import Authority
from tests.circuits.network import Call, NodeTest

CFD = {"calls_from": "10.0.0.1", "eavesdrops_from": "10.0.0.1"}
SOT = {"dial": "10.0.0.2:142", "monitor": "10.0.0.2:143", "eavesdrops_from": "10.0.0.2"}


class AnsweredTests(NodeTest):
    def setUp(self):
        super().setUp()
        self.start(self.config(peers={"CFD": CFD, "SOT": {"eavesdrops_from": "10.0.0.2"}}))

    def ask(self, socket):
        socket.protocol.dataReceived(b"MI90\x04")
        self.network.run()
        return socket.take()

    def eavesdropper(self, host="10.0.0.1"):
        socket = self.network.call_in(self.connector.eavesdrop, host)
        self.network.run()
        socket.clear()
        return socket

    def test_a_second_mtn_circuit_replaces_the_first(self):
        first, second = (self.network.call_in(self.connector.server) for _ in range(2))
        self.assertEqual(self.ask(second), b"MI91\x04")
        self.assertEqual((first.closed, self.alerts()), (True, []))

    def test_every_eavesdropper_hears_the_records_without_their_time(self):
        caller = self.network.call_in(self.connector.server)
        listeners = [self.eavesdropper(), self.eavesdropper("10.0.0.2")]
        listeners[0].clear()
        self.ask(caller)
        self.assertEqual([each.value() for each in listeners], [b"RCFDMI90\x04SCFDMI91\x04"] * 2)

    def test_an_agency_has_one_eavesdrop_circuit_at_a_time(self):
        first, second = self.eavesdropper(), self.eavesdropper()
        self.assertEqual((first.closed, second.closed), (False, True))
        self.assertIn("CFD already has a circuit", self.notes()[-1])
        first.close()
        self.assertFalse(self.eavesdropper().closed)

    def test_a_stalled_eavesdropper_is_dropped_and_traffic_goes_on(self):
        listener, caller = self.eavesdropper(), self.network.call_in(self.connector.server)
        listener.producer.pauseProducing()
        caller.protocol.dataReceived((b"MI80a|b^" + b"x" * 3900 + b"\x04") * 280)
        self.assertEqual(self.ask(caller)[-5:], b"MI91\x04")
        self.assertIn("Eavesdrop circuit from CFD is down: it stopped reading", self.notes())

    def test_a_closed_circuit_is_noted_and_alerted_until_it_is_back(self):
        self.network.call_in(self.connector.server).close()
        self.assertIn("MTN circuit from CFD is down", self.notes()[-1])
        self.assertEqual([alert.key.kind for alert in self.alerts()], ["circuit-down"])
        self.network.call_in(self.connector.server)
        self.assertEqual(self.alerts(), [])

    def test_half_a_packet_at_the_end_reaches_a_person(self):
        socket = self.network.call_in(self.connector.server)
        socket.protocol.dataReceived(b"MI01CFD39")
        socket.close()
        self.assertIn("protocol-error", [alert.key.kind for alert in self.alerts()])

    def test_a_stranger_can_neither_fill_the_log_nor_hide_an_agencys_refusal(self):
        for _ in range(1000):
            self.network.call_in(self.connector.server, "10.9.9.9")
        self.eavesdropper()
        self.eavesdropper()
        self.assertIn("CFD already has a circuit", self.notes()[-1])
        self.assertEqual(sum("10.9.9.9" in note for note in self.notes()), 20)
        self.network.run(301)
        self.network.call_in(self.connector.server, "10.9.9.9")
        self.assertIn("980 more refusals were not noted", self.notes()[-1])


class FailedHandshakeTests(NodeTest):
    def test_they_cannot_fill_the_log(self):
        tls = Authority(self.folder).issue("amr.example")
        self.start(self.config(tls=tls, peers={"CFD": CFD | {"tls_name": "cfd.example"}}))
        for _ in range(100):
            self.network.call_in(self.connector.server).close()
        self.assertEqual(sum("TLS failed" in note for note in self.notes()), 20)


class OutageTests(NodeTest):
    def outage(self, on_call):
        self.network.on_call = on_call
        self.start(self.config(peers={"SOT": {"dial": "10.0.0.2:142"}}))
        [first] = self.alerts()
        self.network.run(200)
        [alert] = self.alerts()
        self.assertEqual((alert.id, alert.times_raised), (first.id, len(self.network.dialled)))
        self.network.on_call = Call.answer
        self.network.run(63)
        self.assertEqual(self.alerts(), [])

    def test_refused_calls_are_one_note_and_one_alert_with_a_count(self):
        self.outage(Call.refuse)
        self.assertEqual(sum("is down" in note for note in self.notes()), 1)

    def test_calls_that_are_answered_and_dropped_are_one_alert_too(self):
        self.outage(lambda call: self.network.callLater(0, call.answer().close))


class ChangedSettingsTests(NodeTest):
    def setUp(self):
        super().setUp()
        self.network.on_call = Call.answer
        self.start(self.config(peers={"CFD": CFD, "SOT": SOT}))
        self.network.call_in(self.connector.server)
        self.network.call_in(self.connector.eavesdrop)
        self.network.run(30)
        self.before = self.node.circuits.connected()

    def dropped_by(self, peers, **settings):
        self.node.context.config = self.config(peers=peers, **settings)
        self.connector.reload()
        self.node.circuits.forget_unconfigured()
        self.network.run()
        return sorted(circuit.role for circuit in self.before if not circuit.writable)

    def test_circuits_that_are_still_allowed_stay_up(self):
        peers = {
            "CFD": CFD | {"calls_from": "10.0.0.0/24"},
            "SOT": SOT | {"dial": ["10.0.0.7:142", "10.0.0.2:142"]},
        }
        self.assertEqual(self.dropped_by(peers, timers={"idle": 900, "redial_min": 20}), [])
        self.assertEqual((len(self.before), len(self.network.dialled)), (4, 2))

    def test_removed_peers_are_dropped_with_no_alert_and_no_redial(self):
        self.assertEqual(self.dropped_by({}), ["client", "eavesdrop", "monitor", "server"])
        self.network.run(100)
        self.assertEqual((self.alerts(), len(self.network.dialled)), ([], 2))

    def test_the_alert_of_a_removed_peer_is_cleared_even_if_just_raised(self):
        self.before[-2].transport.close()
        self.dropped_by({"SOT": SOT})
        self.assertEqual(self.alerts(), [])

    def test_an_address_that_now_names_another_agency_is_dropped(self):
        peers = {
            "CFD": CFD | {"calls_from": "10.0.0.0/24"},
            "SOT": SOT | {"calls_from": "10.0.0.1"},
        }
        self.assertEqual(self.dropped_by(peers), ["server"])

    def test_a_changed_address_is_redialled_and_a_new_peer_dialled(self):
        peers = {"CFD": CFD | {"dial": "10.0.0.1:142"}, "SOT": SOT | {"dial": "10.0.0.3:142"}}
        self.assertEqual(self.dropped_by(peers), ["client"])
        hosts = [call.address[0] for call in self.network.dialled[2:]]
        self.assertEqual((hosts, self.alerts()), (["10.0.0.1", "10.0.0.3"], []))

    def test_a_changed_source_address_is_redialled(self):
        peers = {"CFD": CFD, "SOT": SOT | {"dial_from": "10.0.0.9"}}
        self.assertEqual(self.dropped_by(peers), ["client", "monitor"])
        self.assertEqual(self.network.dialled[-1].source, ("10.0.0.9", 0))

    def test_clear_circuits_are_dropped_when_their_peer_is_set_to_tls(self):
        peers = {"CFD": CFD | {"tls_name": "cfd.example"}, "SOT": SOT | {"tls_name": "sot.example"}}
        self.dropped_by(peers, tls=Authority(self.folder).issue("amr.example"))
        self.assertEqual(self.node.circuits.connected(), [])
