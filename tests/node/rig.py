"""A node on a Clock, with a real journal that fails on demand and circuits on StringTransports."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

from twisted.internet.defer import Deferred, fail
from twisted.internet.error import ConnectionDone
from twisted.internet.task import Clock
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure
from twisted.trial.unittest import SynchronousTestCase

from mtnd.circuits.answering import EavesdropProtocol, MtnServerProtocol
from mtnd.circuits.dialling import MonitorProtocol, MtnClientProtocol
from mtnd.config.loading import config_from
from mtnd.mtn import from_json
from mtnd.node.cad import CadLink
from mtnd.node.context import NodeContext
from mtnd.node.node import Node
from mtnd.node.outbound import SendRequest
from mtnd.node.raw_link import RawLinkFactory
from mtnd.node.unit_of_work import NotFound
from mtnd.storage.journal import StorageError
from mtnd.storage.sqlite.journal import SqliteJournal
from mtnd.threads import result_now
from tests.samples import shown, wire

START = 1_800_000_000.0  # 2027-01-15T08:00:00Z
ID, OTHER_ID = "CFD4000000001", "CFD4000000002"
EXTERNAL = {"mode": "external"}

# CFD calls us, we call SRM, MTZ does both, and SOD listens.
PEERS = {
    "CFD": {"calls_from": "127.0.0.2"},
    "SRM": {"dial": "127.0.0.3:142"},
    "MTZ": {"calls_from": "127.0.0.4", "dial": "127.0.0.4:142"},
    "SOD": {"eavesdrops_from": "127.0.0.5"},
}
_CIRCUITS = {
    "server": MtnServerProtocol,
    "client": MtnClientProtocol,
    "eavesdrop": EavesdropProtocol,
    "monitor": MonitorProtocol,
}


def status_packet(incident_id, status, unit_id="M61"):
    return f"MI04{incident_id}^{unit_id}|AAM2^{status}¶"


def more_packet(incident_id):
    return f"MI05{incident_id}^B|1||C^Second patient¶"


class FailingJournal(SqliteJournal):
    """`commits` has the events of each commit that had any.

    While `holding`, each commit is made at once and its answer waits in `held`.
    """

    def __init__(self, folder, agency):
        super().__init__(None, folder, agency)
        self.failing = self.holding = False
        self.commits, self.held = [], []
        self.replays = 0
        self.before_commit = lambda batch: None

    def commit(self, batch):
        self.before_commit(batch)
        if self.failing:
            return fail(StorageError("the disk is full"))
        made = super().commit(batch)
        made.addCallback(lambda _: batch.events and self.commits.append(list(batch.events)))
        if not self.holding:
            return made
        self.held.append(answer := Deferred())
        return answer.addCallback(lambda _: made)

    def save_log_position(self, *arguments):
        if self.failing:
            return fail(StorageError("the disk is full"))
        return super().save_log_position(*arguments)

    def events(self, after, limit, refs=None, aside=False):
        self.replays += len(refs or ())
        return super().events(after, limit, refs, aside)


class FarEnd:
    """The other end of one connection, in the notation of `wire`."""

    def __init__(self, clock, protocol):
        self._clock = clock
        self.protocol = protocol
        self.transport = StringTransport()
        protocol.makeConnection(self.transport)
        clock.advance(0)

    def write(self, text):
        """Deliver bytes, without letting the reactor's turn end."""
        self.protocol.dataReceived(wire(text))

    def say(self, text):
        """Give what came back."""
        self.write(text)
        self._clock.advance(0)
        return self.read()

    def read(self):
        data = self.transport.value()
        self.transport.clear()
        return shown(data).split("¶")[:-1]

    def close(self):
        self.protocol.connectionLost(Failure(ConnectionDone()))
        self._clock.advance(0)


class Rig:
    def __init__(self, folder, agency="AMR", **settings):
        server = {"listen": "tcp:142", "eavesdrop": "tcp:143"}
        table = {"agency": agency, "timezone": "UTC", "server": server, "peers": PEERS, **settings}
        self.config = config_from(table, Path(folder))
        self.config.state_dir.mkdir()
        self.clock = Clock()
        # Change this to step the wall clock.
        self.wall_offset = START
        self.start()

    def now(self):
        return self.wall_offset + self.clock.seconds()

    def start(self):
        self.journal = FailingJournal(self.config.state_dir, self.config.agency)
        self.node = Node(NodeContext(self.config, self.clock, self.now), self.journal)
        self.work = self.node.work
        self.node.day_logs.GATHER_SECONDS = 0
        result_now(self.node.start())

    def crash(self):
        """As kill -9 would: nothing more is run or stored."""
        self.journal.failing = True
        result_now(self.node.day_logs.stop())
        result_now(self.work.close())
        for timer in self.clock.getDelayedCalls()[:]:
            timer.cancel()

    def restart(self, down_for=0):
        self.crash()
        self.clock.advance(down_for)
        self.start()
        self.clock.advance(0)

    def wait(self, seconds):
        self.clock.advance(seconds)

    def connect(self, peer, role):
        circuit = _CIRCUITS[role](self.clock, self.node, peer, "127.0.0.1")
        # Keeps Type 90s out of tests that are not about them.
        circuit.factory = SimpleNamespace(timers=SimpleNamespace(idle=1e9, reply=30))
        return FarEnd(self.clock, circuit)

    def raw_link(self):
        return FarEnd(self.clock, RawLinkFactory(self.node).buildProtocol(None))

    def watch(self, as_cad=False):
        watcher = object()
        self.node.cad.join(watcher, CadLink("", lambda: self.work.last_seq) if as_cad else None)
        self.clock.advance(0)
        return watcher

    def order(self, to, message, **fields):
        """Give the Deferred, without letting the reactor's turn end."""
        return self.node.send(SendRequest(from_json(message), to, **fields))

    def settle(self, deferred):
        """Give the result, or raise the failure."""
        outcome = []
        deferred.addBoth(outcome.append)
        self.clock.advance(0)
        if isinstance(outcome[0], Failure):
            outcome[0].raiseException()
        return outcome[0]

    def send(self, to, message, **fields):
        return self.settle(self.order(to, message, **fields)).to_json()

    def close_incident(self, incident_id):
        return self.settle(
            self.work.run(lambda: self.node.desk.close(incident_id, "supervisor", False))
        )

    def incident(self, incident_id=ID):
        incident = self.find(incident_id)
        return incident and incident.to_json()

    def find(self, incident_id):
        with suppress(NotFound):
            return result_now(self.node.incidents.fetch(incident_id))

    def state(self, incident_id=ID):
        return self.incident(incident_id)["state"]

    def units(self):
        return {(u.agency, u.unit_id): u.to_json() for u in self.work.units.committed.values()}

    def alerts(self, kind=None):
        standing = (alert.to_json() for alert in self.node.alerting.standing())
        return [alert for alert in standing if kind in (None, alert["kind"])]

    def alert_kinds(self):
        return sorted(alert["kind"] for alert in self.alerts())

    def alert_causes(self):
        return sorted(alert["cause"] for alert in self.alerts())

    def stored(self):
        return result_now(self.journal.events(0, 10**6))

    def events(self, kind=None):
        stored = (event.to_json() for event in self.stored())
        return [event for event in stored if kind in (None, event["kind"])]

    def log(self, letter):
        """The day logs' records, less their times."""
        files = sorted(self.config.log_folder.glob(f"m{letter}????.log"))
        records = shown(b"".join(file.read_bytes() for file in files)).split("¶")[:-1]
        return [record[0] + record[11:] for record in records]

    def logged(self, letter="s"):
        """The flag, agency and type of each logged packet, as in `RCFD01`."""
        return [r[:4] + r[6:8] for r in self.log(letter) if r[0] != "N"]


class NodeTest(SynchronousTestCase):
    def temporary_folder(self):
        folder = tempfile.mkdtemp(prefix="mtnd-")
        self.addCleanup(shutil.rmtree, folder)
        return Path(folder)

    def rig(self, agency="AMR", **settings):
        rig = Rig(self.temporary_folder(), agency, **settings)
        self.addCleanup(rig.crash)
        return rig


class ProviderTest(NodeTest):
    """AMR with a board open, and CFD's circuit to it."""

    def setUp(self):
        self.amr = self.rig()
        self.board = self.amr.watch()
        self.cfd = self.amr.connect("CFD", "server")


class RequestorTest(NodeTest):
    """CFD, with its circuit to AMR."""

    def setUp(self):
        self.cfd = self.rig("CFD", peers={"AMR": {"dial": "127.0.0.2:142"}})
        self.amr = self.cfd.connect("AMR", "client")
