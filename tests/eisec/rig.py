"""A node's EISEC part on a Clock, dialling servers that are written by hand."""

from functools import partial

import attrs
from prometheus_client import CollectorRegistry
from twisted.internet.defer import Deferred, maybeDeferred
from twisted.internet.error import ConnectionDone, ConnectionRefusedError
from twisted.internet.task import deferLater
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure

from mtnd.config.eisec import EisecSettings
from mtnd.config.schema import section
from mtnd.daemon import eisec as daemon
from mtnd.daemon.eisec import EisecPart
from mtnd.eisec.account import Account
from mtnd.eisec.vault import FileAccountStore, Vault
from tests.eisec.wire import HOUSE, found, frame
from tests.node.rig import NodeTest

USERNAME, PASSWORD = "AMBSVC1", "Lantern42"
NUMBER = "7700900123"


def run_clock(clock, seconds):
    """Run each timer at its own time."""
    end = clock.seconds() + seconds
    while (calls := clock.getDelayedCalls()) and (
        soonest := min(call.getTime() for call in calls)
    ) <= end:
        clock.advance(max(soonest - clock.seconds(), 1e-9))
    clock.advance(max(end - clock.seconds(), 0))


class Wire(StringTransport):
    """One connection, which delivers on the Clock's next turn."""

    def __init__(self, server, factory):
        super().__init__()
        self.server, self.factory, self.open = server, factory, True
        self.tried_logon = False
        self.protocol = factory.buildProtocol(None)
        self.protocol.makeConnection(self)

    def write(self, data):
        body = data[5:-1].decode()
        assert data == frame(body), data
        if self.open:
            self.server.clock.callLater(0, self.server.receive, self, body)

    def say(self, body):
        if self.open:
            self.protocol.dataReceived(frame(body) if isinstance(body, str) else body)

    def abortConnection(self):
        if self.open:
            self.open = False
            self.server.clock.callLater(0, self._lost)

    def _lost(self):
        self.protocol.connectionLost(Failure(ConnectionDone()))
        self.factory.clientConnectionLost(None, Failure(ConnectionDone()))


class Server:
    """`replies` overrides the answer to a type: a body, None for silence, or a function of it."""

    def __init__(self, bt, clock):
        self.bt, self.clock = bt, clock
        self.password = PASSWORD
        self.listening = True
        self.replies = {}
        self.heard, self.times, self.dials = [], [], []
        self.wire = None

    def of_type(self, kind):
        return [body for body in self.heard if body.startswith(kind)]

    def times_of(self, kind):
        return [t for t, body in zip(self.times, self.heard, strict=True) if body.startswith(kind)]

    def say(self, body):
        self.wire.say(body)
        self.clock.advance(0)

    def hang_up(self):
        self.wire.abortConnection()
        self.clock.advance(0)

    def accept(self, factory):
        self.dials.append(self.clock.seconds())
        if self.listening:
            self.wire = Wire(self, factory)
        else:
            factory.clientConnectionFailed(None, Failure(ConnectionRefusedError()))

    def receive(self, wire, body):
        if body.startswith("NQ") and not wire.tried_logon:
            body = "probe"
        wire.tried_logon = True
        self.heard.append(body)
        self.times.append(self.clock.seconds())
        reply = self.replies.get(body if body == "probe" else body[:2], self.usual)
        if reply := reply(body) if callable(reply) else reply:
            wire.say(reply)

    def usual(self, body):
        if body == "probe":
            return "QN0007"
        if body.startswith("LR"):
            right = body[10:].rstrip() == self.password
            self.bt.logons.append(right)
            return "LA" if right else "LJ1"
        if body.startswith("PC"):
            if body[2:26].rstrip() != self.password:
                return "PJ1"
            for server in self.bt.servers if self.bt.in_step else [self]:
                server.password = body[26:].rstrip()
            return "PA"
        if body.startswith("NQ"):
            return found(body[2:4], body[6:], *self.bt.answer)
        return {"TS": "TA", "PO": "PO", "LO": "LO"}[body[:2]]

    def unheard(self, body):
        """For `replies`: it acts, but its answer is lost."""
        self.usual(body)


class Bt:
    """`logons` says of each whether its password was right."""

    def __init__(self, clock, count):
        self.servers = [Server(self, clock) for _ in range(count)]
        self.logons = []
        self.answer = HOUSE
        self.in_step = True

        def connect(host, port, factory, *unused):
            clock.callLater(0, self.servers[port - 5000].accept, factory)

        clock.connectTCP = connect


class ClockWorker:
    def __init__(self, seconds, clock, name):
        self.run = partial(deferLater, clock, seconds)
        self.stopped = False

    def stop(self):
        self.stopped = True


class EisecTest(NodeTest):
    SERVERS = 2
    DISK_SECONDS = 0

    def setUp(self):
        self.node = self.rig("CFD", peers={"AMR": {"dial": "127.0.0.2:142"}})
        self.clock = self.node.clock
        self.bt = Bt(self.clock, 3)
        self.a, self.b, self.c = self.bt.servers
        self.patch(daemon, "Worker", partial(ClockWorker, self.DISK_SECONDS))
        self.configure()
        self.set_password(PASSWORD)

    def configure(self, servers=None, **more):
        names = [f"127.0.0.1:{5000 + n}" for n in servers or range(self.SERVERS)]
        table = {"servers": names, "username": USERNAME, **more}
        self.use(section(EisecSettings)(table, self.node.config.folder))

    def use(self, settings):
        self.node.config = self.node.node.context.config = attrs.evolve(
            self.node.config, eisec=settings
        )

    @property
    def vault(self):
        return Vault(self.node.config.state_dir, self.node.config.eisec, maybeDeferred)

    @property
    def store(self):
        return FileAccountStore(self.node.config.state_dir, maybeDeferred)

    @property
    def stored(self):
        return self.successResultOf(self.vault.unseal(self.successResultOf(self.store.load())))

    def write(self, account):
        self.vault.ensure_key()
        old, new = map(self.successResultOf, (self.store.load(), self.vault.seal(account)))
        self.assertTrue(self.successResultOf(self.store.replace(old, new)))

    def set_password(self, password, age=0, **fields):
        changed = self.node.now() - age
        fields = {"confirmed": fields.get("proven", False), **fields}
        self.write(Account(username=USERNAME, password=password, changed=changed, **fields))

    def start(self, seconds=1):
        self.metrics = CollectorRegistry()
        self.part = EisecPart(self.clock, self.node.node, self.metrics)
        self.part.start()
        self.wait(seconds)

    def kill_and_start(self, seconds=1):
        for server in self.bt.servers:
            if server.wire:
                server.wire.open = False
        self.node.restart()
        self.start(seconds)

    def wait(self, seconds):
        run_clock(self.clock, seconds)

    def states(self):
        return [link["state"] for link in self.part.status()["eisec"]]

    def begin(self, coroutine):
        deferred = Deferred.fromCoroutine(coroutine)
        self.wait(0)
        return deferred

    def ask(self, number=NUMBER):
        return self.begin(self.part.locate(number, "desk3"))

    def locate(self, number=NUMBER):
        return self.successResultOf(self.ask(number))

    def change_password(self):
        return self.begin(self.part.change_password("desk3"))
