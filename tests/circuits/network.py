"""A network in memory, on a clock that tests move."""

import itertools
import shutil
import tempfile
from pathlib import Path

from twisted.internet.address import IPv4Address
from twisted.internet.error import ConnectionDone, ConnectionRefusedError, TimeoutError, UserError
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure
from twisted.trial.unittest import SynchronousTestCase

from mtnd.clocks import cancel
from mtnd.config import config_from
from mtnd.node.context import NodeContext
from mtnd.node.node import Node
from mtnd.node.peer_connector import PeerConnector
from mtnd.storage.sqlite.journal import SqliteJournal
from mtnd.threads import result_now


class Socket(StringTransport):
    """Like Twisted's, it reports a close in a later turn."""

    def __init__(self, clock, protocol, after_close=lambda reason: None):
        super().__init__(lenient=True)
        self.clock = clock
        self.protocol = protocol
        self.closed = False
        # A peer that does not read holds up a polite close.
        self.blocked = False
        self._after_close = after_close
        protocol.makeConnection(self)

    def take(self):
        data = self.value()
        self.clear()
        return data

    def loseConnection(self):
        self.disconnecting = True
        if not self.blocked:
            self.clock.callLater(0, self.close)

    def abortConnection(self):
        self.disconnecting = self.disconnected = True
        self.clock.callLater(0, self.close)

    def close(self):
        if not self.closed:
            self.closed = True
            self.protocol.connectionLost(Failure(ConnectionDone()))
            self._after_close(Failure(ConnectionDone()))


class Call:
    """An outgoing call, as its connector."""

    def __init__(self, network, address, factory, timeout, source):
        self.time = network.seconds()
        self.address = address
        self.source = source
        self.state = "connecting"
        self._network = network
        self._factory = factory
        self._timeout = network.callLater(timeout, self._fail, TimeoutError())

    def refuse(self):
        self._fail(ConnectionRefusedError())

    def stopConnecting(self):
        self._fail(UserError())

    def answer(self):
        cancel(self._timeout)
        self.state = "connected"
        protocol = self._factory.buildProtocol(IPv4Address("TCP", *self.address))
        return Socket(
            self._network, protocol, lambda why: self._factory.clientConnectionLost(self, why)
        )

    def _fail(self, error):
        cancel(self._timeout)
        self.state = "disconnected"
        self._factory.clientConnectionFailed(self, Failure(error))


class Network(Clock):
    """`on_call` is given each outgoing call, in the next turn."""

    def __init__(self):
        super().__init__()
        self.dialled = []
        self.on_call = lambda call: None

    def connectTCP(self, host, port, factory, timeout, bindAddress):
        call = Call(self, (host, port), factory, timeout, bindAddress)
        self.dialled.append(call)
        self.callLater(0, lambda: self.on_call(call))
        return call

    def run(self, seconds=0):
        """Fire each timer at its own time."""
        end = self.seconds() + seconds
        while self.calls and (due := min(call.getTime() for call in self.calls)) <= end:
            self.rightNow = max(due, self.rightNow)
            self.advance(0)
        self.rightNow = end

    def turn(self):
        """Fire only the timers that are already due."""
        for call in [call for call in self.calls if call.getTime() <= self.seconds()]:
            self.calls.remove(call)
            call.called = 1
            call.func(*call.args, **call.kw)

    def call_in(self, factory, host="10.0.0.1"):
        """The answering end's socket, or None if the call was refused."""
        protocol = factory.buildProtocol(IPv4Address("TCP", host, 40000))
        return protocol and Socket(self, protocol)

    def join(self, one, other):
        """Carry bytes both ways until there are none."""
        while one.value() or other.value():
            for source, sink in ((one, other), (other, one)):
                if (data := source.take()) and not sink.disconnecting:
                    sink.protocol.dataReceived(data)
        if one.disconnecting or other.disconnecting:
            one.close()
            other.close()
        self.run()

    def gaps(self):
        times = [call.time for call in self.dialled]
        return [later - earlier for earlier, later in itertools.pairwise(times)]


class Owner:
    """Records what circuits tell their owner."""

    def __init__(self, clock):
        self.clock = clock
        self.up, self.frames, self.down, self.failures, self.refusals = [], [], [], [], []
        self.idle_at = []

    def circuit_up(self, circuit):
        self.up.append(circuit)

    def frame_received(self, circuit, frame):
        self.frames.append(frame)

    def earliest_arrival(self):
        return self.clock.seconds()

    def after_answers(self, resume):
        self.clock.callLater(0, resume)

    def circuit_idle(self, circuit):
        self.idle_at.append(circuit.clock.seconds())
        circuit.send(b"MI90\x04")

    def circuit_down(self, circuit):
        self.down.append(circuit.why_ended)

    def dial_failed(self, peer, role, why):
        self.failures.append(why)

    def caller_refused(self, role, address, why):
        self.refusals.append((address, why))


class NetworkTest(SynchronousTestCase):
    def setUp(self):
        self.network = Network()
        self.owner = Owner(self.network)

    def temporary_folder(self):
        folder = Path(tempfile.mkdtemp(prefix="mtnd-"))
        self.addCleanup(shutil.rmtree, folder)
        return folder


class NodeTest(NetworkTest):
    """A real node, AMR, on that network."""

    def setUp(self):
        super().setUp()
        self.folder = self.temporary_folder()

    def config(self, **settings):
        return config_from({"agency": "AMR", "state_dir": ".", **settings}, self.folder)

    def start(self, config):
        context = NodeContext(config, self.network, lambda: 1_800_000_000 + self.network.seconds())
        self.node = Node(context, SqliteJournal(None, self.folder, "AMR"))
        self.connector = PeerConnector(self.network, self.node)
        result_now(self.node.start())
        self.addCleanup(lambda: result_now(self.node.stop()))
        self.connector.start()

    def notes(self):
        self.network.run()
        events = result_now(self.node.work.journal.events(0, 10_000))
        return [event.text for event in events if event.kind == "circuit"]

    def alerts(self):
        self.network.run()
        return self.node.alerting.standing()
