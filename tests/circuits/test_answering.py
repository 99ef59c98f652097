from ipaddress import ip_network

from mtnd.circuits.answering import STRANGER, EavesdropFactory, MtnServerFactory
from tests.circuits.network import NetworkTest

CALLERS = {
    "CFD": [ip_network("10.1.0.0/16"), ip_network("fd00::/64")],
    "SOT": [ip_network("10.1.2.3"), ip_network("fe80::3")],
}


class AnsweringTests(NetworkTest):
    def factory(self, kind=MtnServerFactory):
        factory = kind(self.network, self.owner)
        factory.admit(CALLERS)
        return factory

    def test_the_narrowest_network_names_the_agency(self):
        expected = {
            "10.1.2.3": "SOT",
            "10.1.2.4": "CFD",
            "::ffff:10.1.2.3": "SOT",
            "fd00::77": "CFD",
            "fe80::3%eth0": "SOT",
            "10.2.0.1": None,
            "::10.1.2.3": None,
        }
        self.assertEqual({host: self.factory().agency_at(host) for host in expected}, expected)

    def test_a_stranger_is_closed_and_reported_on_either_port(self):
        for kind in (MtnServerFactory, EavesdropFactory):
            self.assertIsNone(self.network.call_in(self.factory(kind), "10.2.0.1"))
        self.assertEqual(self.owner.refusals, [("10.2.0.1", STRANGER)] * 2)

    def test_a_server_keeps_a_quiet_circuit_and_sends_no_type_90(self):
        socket = self.network.call_in(self.factory(), "10.1.2.3")
        self.network.run(86400)
        [circuit] = self.owner.up
        self.assertEqual((circuit.peer, circuit.role, circuit.writable), ("SOT", "server", True))
        self.assertEqual(socket.value(), b"")

    def test_data_sent_to_the_eavesdrop_port_is_discarded(self):
        socket = self.network.call_in(self.factory(EavesdropFactory), "10.1.2.3")
        socket.protocol.dataReceived(b"MI90\x04MI01")
        self.assertEqual((self.owner.frames, socket.protocol.framer.unfinished), ([], b""))
        self.assertFalse(socket.disconnecting)
