from mtnd.circuits.dialling import MonitorFactory, MtnClientFactory
from mtnd.config.addresses import HostPort
from mtnd.config.settings import Timers
from mtnd.mtn.packets import MAX_FRAME
from tests.circuits.network import NetworkTest

ADDRESSES = [HostPort("10.0.0.1", 142)]


class DialledTest(NetworkTest):
    factory = MtnClientFactory

    def setUp(self):
        super().setUp()
        self.dialler = self.factory(self.network, self.owner, "AMR", ADDRESSES, Timers())
        self.dialler.connect()
        self.socket = self.network.dialled[0].answer()
        self.circuit = self.socket.protocol


class AreYouThereTests(DialledTest):
    def test_a_type_90_goes_only_after_ten_idle_minutes(self):
        self.network.run(599.9)
        self.assertEqual(self.socket.value(), b"")
        self.network.run(1.1)
        self.assertEqual(self.socket.value(), b"MI90\x04")

    def test_traffic_either_way_puts_it_off(self):
        self.network.run(500)
        self.circuit.send(b"MI10hello\x04")
        self.network.run(500)
        self.circuit.dataReceived(b"MI10hello\x04")
        self.network.run(610)
        self.assertEqual(self.owner.idle_at, [1600])

    def test_an_answer_keeps_the_circuit_for_another_ten_minutes(self):
        self.network.run(629)
        self.circuit.dataReceived(b"MI91\x04")
        self.network.run(610)
        self.assertEqual((self.owner.idle_at, self.owner.down), ([600, 1229], []))

    def test_with_no_answer_the_circuit_is_dropped_and_redialled(self):
        self.network.run(631)
        self.assertEqual(self.owner.idle_at, [600])
        self.assertEqual(self.owner.down, ["a Type 90 got no answer in 30 s"])
        self.assertEqual([call.time for call in self.network.dialled], [0, 630])

    def test_our_own_traffic_and_half_a_packet_are_no_answer(self):
        self.network.run(620)
        self.circuit.send(b"MI10hello\x04")
        self.circuit.dataReceived(b"MI9")
        self.network.run(11)
        self.assertTrue(self.socket.closed)

    def test_changed_timers_apply_to_a_circuit_that_is_up(self):
        self.dialler.revise(ADDRESSES, Timers(idle=20, reply=5), None, None)
        self.network.run(26)
        self.assertEqual(self.owner.idle_at, [20])
        self.assertEqual(self.owner.down, ["a Type 90 got no answer in 5 s"])

    def test_an_ended_circuit_leaves_no_timer(self):
        self.network.run(601)
        self.dialler.stopTrying()
        self.socket.close()
        self.assertEqual(self.network.calls, [])


class MonitorTests(DialledTest):
    factory = MonitorFactory

    def test_it_never_sends(self):
        self.network.run(7200)
        self.assertEqual((self.socket.value(), self.owner.down), (b"", []))

    def test_the_echo_of_the_longest_packet_is_read(self):
        record = b"RCFD" + b"M" * MAX_FRAME
        self.circuit.dataReceived(record + b"\x04")
        self.assertEqual(self.owner.frames, [record])
