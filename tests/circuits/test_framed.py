import itertools
import socket
from unittest.mock import Mock

from hypothesis import given
from hypothesis import strategies as st
from twisted.internet.protocol import Protocol
from twisted.internet.tcp import Connection
from twisted.internet.testing import MemoryReactor, MemoryReactorClock, StringTransport
from twisted.protocols.policies import ProtocolWrapper, WrappingFactory
from twisted.trial.unittest import SynchronousTestCase

from mtnd.circuits.answering import MtnServerProtocol
from mtnd.circuits.framed import tune
from mtnd.circuits.outlet import Outlet
from mtnd.framing import Oversized
from mtnd.mtn.packets import MAX_FRAME
from tests.circuits.network import NetworkTest, Socket
from tests.properties import seeded

FLOOD = [b"MI10%d" % number for number in range(100)]


def stream(frames):
    return b"".join(frame + b"\x04" for frame in frames)


class CircuitTest(NetworkTest):
    def setUp(self):
        super().setUp()
        self.circuit = MtnServerProtocol(self.network, self.owner, "CFD", "10.0.0.1")
        self.socket = Socket(self.network, self.circuit)


class ReadingTests(CircuitTest):
    @seeded
    @given(st.lists(st.integers(0, len(stream(FLOOD))), max_size=8))
    def test_any_split_gives_the_same_packets_in_order(self, cuts):
        self.setUp()
        edges = [0, *sorted(cuts), None]
        for start, end in itertools.pairwise(edges):
            self.circuit.dataReceived(stream(FLOOD)[start:end])
        self.network.run()
        self.assertEqual(self.owner.frames, FLOOD)

    def test_an_oversized_packet_costs_only_itself(self):
        self.circuit.dataReceived(stream([b"MI90", b"x" * 100_000, b"", b"MI91"]))
        self.assertEqual(self.owner.frames, [b"MI90", Oversized(b"x" * MAX_FRAME), b"MI91"])
        self.assertFalse(self.socket.disconnecting)

    def test_a_fault_in_handling_one_packet_costs_only_that_packet(self):
        self.owner.frame_received = lambda _, frame: self.owner.frames.append(int(frame))
        self.circuit.dataReceived(stream([b"1", b"two", b"3"]))
        self.assertEqual(self.owner.frames, [1, 3])
        self.assertEqual(len(self.flushLoggedErrors(ValueError)), 1)

    def test_a_flood_is_paused_and_served_a_little_each_turn(self):
        self.circuit.dataReceived(stream(FLOOD))
        seen = [(len(self.owner.frames), self.socket.producerState)]
        for _ in range(3):
            self.network.turn()
            seen.append((len(self.owner.frames), self.socket.producerState))
        self.assertEqual(seen, [(32, "paused"), (64, "paused"), (96, "paused"), (100, "producing")])

    def test_so_is_a_flood_that_is_answered_at_once(self):
        self.owner.frame_received = lambda circuit, frame: circuit.send(stream([frame]))
        self.circuit.dataReceived(stream(FLOOD))
        self.assertEqual(self.socket.value(), stream(FLOOD[:32]))
        self.assertEqual(self.socket.producerState, "paused")

    def test_a_peer_that_waits_for_each_answer_is_never_paused(self):
        for frame in FLOOD:
            self.circuit.dataReceived(stream([frame]))
            self.assertEqual(self.socket.producerState, "producing")
            self.circuit.send(b"MI91\x04")

    def test_all_that_arrived_is_delivered_before_the_end_is_told(self):
        self.circuit.dataReceived(stream(FLOOD))
        self.socket.close()
        self.assertEqual(self.owner.down, [])
        self.network.run()
        self.assertEqual((self.owner.frames, len(self.owner.down)), (FLOOD, 1))


class EndingTests(CircuitTest):
    def test_a_peer_that_has_finished_writing_still_gets_its_replies(self):
        def reply(circuit, frame):
            self.network.callLater(0, circuit.send, frame + b"\x04")

        self.owner.frame_received = reply
        self.circuit.dataReceived(stream(FLOOD))
        self.circuit.readConnectionLost()
        self.network.run()
        self.assertEqual(self.socket.value(), stream(FLOOD))
        self.assertEqual(self.owner.down, ["the other end closed it"])

    def test_hanging_up_does_not_wait_for_ever(self):
        self.socket.blocked = True
        self.circuit.hang_up("done")
        self.network.run(1.9)
        self.assertEqual(self.owner.down, [])
        self.network.run(0.2)
        self.assertEqual(self.owner.down, ["done"])

    def test_nothing_is_sent_after_a_drop(self):
        self.circuit.drop("enough")
        self.circuit.send(b"MI91\x04")
        self.assertEqual((self.socket.value(), self.circuit.writable), (b"", False))


class CutOffTests(CircuitTest):
    def test_a_peer_that_stops_reading_is_cut_off_past_one_mebibyte(self):
        self.socket.producer.pauseProducing()
        self.circuit.send(b"x" * (1 << 20))
        self.assertTrue(self.circuit.writable)
        self.circuit.send(b"y")
        self.network.run()
        self.assertEqual(self.owner.down, ["it stopped reading"])
        self.assertNotIn(b"y", self.socket.value())

    def test_a_peer_that_catches_up_starts_afresh(self):
        for _ in range(3):
            self.socket.producer.pauseProducing()
            self.circuit.send(b"x" * Outlet.MAX_WAITING)
            self.socket.producer.resumeProducing()
        self.circuit.send(b"x" * 2 * Outlet.MAX_WAITING)
        self.assertTrue(self.circuit.writable)


class TuneTests(SynchronousTestCase):
    def test_keepalive_finds_a_dead_host_in_about_two_minutes(self):
        if not hasattr(socket, "TCP_KEEPIDLE"):
            self.skipTest("this system has no such option")
        transport, asked = StringTransport(), []
        transport.setTcpNoDelay = transport.setTcpKeepAlive = asked.append
        with socket.socket() as link:
            transport.getHandle = lambda: link
            tune(transport)
            options = (socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL, socket.TCP_KEEPCNT)
            idle, interval, count = (link.getsockopt(socket.IPPROTO_TCP, o) for o in options)
        self.assertEqual((asked, idle + interval * count), ([True, True], 120))

    def test_a_large_commit_leaves_in_one_turn_also_under_tls(self):
        link = Mock(send=Mock(side_effect=len))
        connection = Connection(link, Protocol(), MemoryReactor())
        connection.connected = True
        wrapper = ProtocolWrapper(WrappingFactory(None), Protocol())
        wrapper.makeConnection(connection)
        tune(wrapper)
        wrapper.write(bytes(2 * Outlet.MAX_WAITING))
        connection.doWrite()
        self.assertEqual(len(link.send.call_args.args[0]), 2 * Outlet.MAX_WAITING)


class DirectWritingTests(NetworkTest):
    def setUp(self):
        super().setUp()
        near, self.far = socket.socketpair()
        self.addCleanup(near.close)
        self.addCleanup(self.far.close)
        self.far.setblocking(False)
        self.circuit = MtnServerProtocol(self.network, self.owner, "CFD", "10.0.0.1")
        self.tcp = Connection(near, self.circuit, MemoryReactorClock())
        self.tcp.connected = True
        self.tcp.setTcpNoDelay = Mock()
        self.circuit.makeConnection(self.tcp)

    def read(self):
        try:
            return self.far.recv(1 << 20)
        except BlockingIOError:
            return b""

    def test_a_packet_with_a_deadline_leaves_at_once_and_overtakes_nothing(self):
        deadline = self.network.seconds() + 9
        self.circuit.send(b"one", deadline)
        self.assertEqual(self.read(), b"one")
        self.circuit.send(b"two")
        self.circuit.send(b"three", deadline)
        self.assertEqual(self.read(), b"twothree")

    def test_what_a_full_socket_does_not_take_follows_in_order(self):
        packets, read = [b"%09d" % number * 1000 for number in range(60)], b""
        for packet in packets:
            self.circuit.send(packet, self.network.seconds() + 9)
        self.assertTrue(self.tcp.dataBuffer)
        while more := self.read():
            read += more
            self.tcp.doWrite()
        self.assertEqual(read, b"".join(packets))

    def test_nothing_leaves_once_the_connection_is_being_aborted(self):
        self.tcp.abortConnection()
        self.circuit.send(b"one", self.network.seconds() + 9)
        self.assertEqual(self.read(), b"")
