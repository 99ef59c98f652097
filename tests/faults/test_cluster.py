"""Two nodes, a primary and its synchronous replica, under load and done harm."""

import contextlib
import json
import os
import random
import signal
import socket
import sys
import time
from collections import Counter
from http.client import HTTPConnection
from itertools import count

import psycopg

from tests.acceptance.harness import wait_until
from tests.cluster.rig import ClusterTest, Server, is_ready
from tests.faults.cluster_checker import complaints
from tests.faults.county import SEED, SOAK
from tests.faults.load import Actor
from tests.samples import request_packet, wire

AGENCIES = {"CFD": "127.0.0.2", "SRM": "127.0.0.3"}
# The database checks nothing, and a renewal always seems to work.
WITHOUT_THE_FENCE = """
import time
from twisted.scripts.twistd import run
from mtnd.storage.postgres import lease, schema
schema.MIGRATIONS = tuple(m.replace("IF NOT FOUND", "IF false") for m in schema.MIGRATIONS)
renew = lease.Lease._renew
def renew_unchecked(self, db):
    try:
        renew(self, db)
    except lease.LeaseLost:
        self.lost = False
        self._renewed(time.clock_gettime(lease._CLOCK))
lease.Lease._renew = renew_unchecked
run()
"""


class Agency(Actor):
    """Has a new emergency every 20 ms."""

    def __init__(self, code):
        super().__init__()
        self.code = code
        self.requests = []
        self._numbers = count(4_000_000_000)

    def act(self):
        incident_id = f"{self.code}{next(self._numbers)}"
        self.requests.append((incident_id, wire(request_packet(incident_id, text=incident_id))))


class Circuit(Actor):
    """Gives one node all of an agency's requests, and on each new call the latest ones again."""

    REPEATED = 200

    def __init__(self, agency, node):
        super().__init__()
        self.acknowledged = []
        self._agency, self._node = agency, node

    def act(self):
        source = AGENCIES[self._agency.code], 0
        with socket.create_connection(("127.0.0.1", self._node.port), 5, source) as link:
            sent, data = max(len(self._agency.requests) - self.REPEATED, 0), b""
            while not self.stopping.is_set():
                due = self._agency.requests[sent:]
                sent += len(due)
                link.settimeout(5)
                link.sendall(b"".join(packet for _, packet in due))
                link.settimeout(0.01)
                with contextlib.suppress(TimeoutError):
                    if not (more := link.recv(1 << 16)):
                        return
                    *replies, data = (data + more).split(b"\x04")
                    assert all(reply.startswith(b"MI02") for reply in replies), replies
                    self.acknowledged += [(self._node.name, r[4:].decode()) for r in replies]


class Follower(Actor):
    """Reads the event stream from whichever node will give it."""

    def __init__(self, nodes):
        super().__init__()
        self.events = []
        self._nodes = nodes
        self._turns = count()

    def act(self):
        node = self._nodes[next(self._turns) % 2]
        headers = {
            "Accept": "text/event-stream",
            "Authorization": f"Bearer {self._nodes[0].token}",
            "Last-Event-ID": str(self.events[-1][0] if self.events else 0),
        }
        with contextlib.closing(HTTPConnection("127.0.0.1", node.api_port, 1)) as connection:
            connection.request("GET", "/v1/events", headers=headers)
            response = connection.getresponse()
            assert response.status in (200, 401, 503), response.read()
            for line in response:
                if line.startswith(b"data: ") and line.endswith(b"\n"):
                    event = json.loads(line[6:])
                    self.events.append((event["seq"], event.get("message", {}).get("incident_id")))


class ClusterFaultTests(ClusterTest):
    LEASE = 1.5

    def setUp(self):
        self.chance = random.Random(SEED)
        self.database = "postgres"
        self.servers = [Server(synchronous_standby_names="*") for _ in range(2)]
        for server in self.servers:
            self.addCleanup(server.remove)
        self.servers[1].follow(self.servers[0].started())

    def start_cluster(self, twistd=None):
        self.server = self.servers[0]
        peers = {code: {"calls_from": source} for code, source in AGENCIES.items()}
        settings = {"peers": peers, "timers": {"stale": 10}, "alerts": {}}
        self.nodes = [self.relayed(name, *self.servers, **settings) for name in "ab"]
        for node in self.nodes:
            node.twistd = twistd or node.twistd
            node.launch()
        for node in self.nodes:
            node.wait_ready()
        self.agencies = [Agency(code) for code in AGENCIES]
        self.circuits = [Circuit(agency, node) for agency in self.agencies for node in self.nodes]
        self.follower = Follower(self.nodes)
        self.actors = [*self.agencies, *self.circuits, self.follower]
        for actor in self.actors:
            actor.start()
            self.addCleanup(actor.stopping.set)
        self.wait_for_traffic()

    def acknowledgments(self, node=None):
        every = (each for circuit in self.circuits for each in list(circuit.acknowledged))
        return [each for each in every if node is None or each[0] == node.name]

    def wait_for_traffic(self, at=None):
        circuits = [each for each in self.circuits if at in (None, each._node)]
        goal = sum(len(each.acknowledged) for each in circuits) + 10
        try:
            wait_until(lambda: sum(len(c.acknowledged) for c in circuits) >= goal, patience=60)
        except AssertionError:
            faults = [actor.fault for actor in self.actors if actor.fault]
            self.fail(
                f"no traffic: {faults}\n" + "\n".join(n.diagnostics[-3000:] for n in self.nodes)
            )

    def active(self):
        return wait_until(lambda: next(filter(is_ready, self.nodes), None), "an active node")

    def suffer(self, node=None):
        """For less than a lease, or about one, or with `node` perhaps until the other serves."""
        if node and (not SOAK or self.chance.random() < 0.6):
            self.wait_for_traffic(self.nodes[self.nodes[0] is node])
        else:
            time.sleep(self.chance.uniform(0.1, 1.5) * self.LEASE)

    def kill_the_active_node(self):
        (node := self.active()).kill()
        node.start()

    def freeze_the_active_node(self):
        (node := self.active()).process.send_signal(signal.SIGSTOP)
        try:
            self.suffer(node)
        finally:
            node.process.send_signal(signal.SIGCONT)

    def cut_it_off_from_the_database(self):
        node = self.active()
        for relay in node.relays:
            relay.open.clear()
        self.suffer(node)
        for relay in node.relays:
            relay.open.set()

    def freeze_a_backend(self):
        which = f"mtnd {self.active().name} writer" if self.chance.random() < 0.7 else "mtnd %"
        backend = self.chance.choice(wait_until(lambda: self.servers[0].backends(which)))
        with contextlib.suppress(ProcessLookupError):
            os.kill(backend, signal.SIGSTOP)
            try:
                self.suffer()
            finally:
                os.kill(backend, signal.SIGCONT)

    def kill_the_primary(self):
        self.servers[0].kill()
        self.servers.reverse()
        self.servers[0].promote()
        self.servers[1].follow(self.servers[0])

    def verdict(self):
        """Bring the cluster to rest, with each node active in turn so that its logs are whole."""
        for actor in self.actors:
            actor.stop()
            self.assertIsNone(actor.fault)
        first = self.active()
        first.stop()
        self.wait_active(last := self.nodes[self.nodes[0] is first])
        last.stop()
        requests = dict(each for agency in self.agencies for each in agency.requests)
        self.evidence = [self.servers[0].url(), requests, self.acknowledgments()]
        self.evidence += [self.follower.events, [node.state / "log" for node in self.nodes]]
        return list(complaints(*self.evidence))

    def test_nothing_acknowledged_is_lost_and_nothing_is_acknowledged_by_both(self):
        faults = [
            self.kill_the_active_node,
            self.freeze_the_active_node,
            self.cut_it_off_from_the_database,
            self.freeze_a_backend,
            self.kill_the_primary,
        ]
        self.start_cluster()
        faults = self.chance.choices(faults, k=200) if SOAK else faults
        for fault in faults:
            fault()
            self.wait_for_traffic()
            time.sleep(self.chance.uniform(0, 0.3))
        self.assertEqual(self.verdict(), [])
        shares = [len(self.acknowledgments(node)) for node in self.nodes]
        self.assertTrue(all(shares) and len(self.follower.events) > sum(shares), shares)
        if SOAK:
            kinds = dict(Counter(fault.__name__ for fault in faults))
            print(f"\n      seed {SEED}: {kinds}; acknowledgments checked, by node: {shares}")

        # Each check can fail.
        url, requests, acknowledgments, streamed, folders = self.evidence
        node, incident_id = acknowledgments[0]
        with next(folders[0].glob("ms????.log")).open("ab") as log:
            log.write(requests[incident_id])
        twice = [*acknowledgments, ("b" if node == "a" else "a", incident_id)]
        found = complaints(url, requests, twice, streamed[1:], folders)
        self.assertEqual([each.partition(":")[0] for each in found], ["twice", "stream", "logs"])

    def test_without_the_fence_the_checker_finds_acknowledged_requests_lost(self):
        self.start_cluster([sys.executable, "-c", WITHOUT_THE_FENCE])
        node = self.active()
        # The cut must catch a commit, not a renewal, or the node has nothing to take back.
        with psycopg.connect(self.server.url()) as db:
            db.execute("LOCK mtnd.events IN EXCLUSIVE MODE")
            blocked = "SELECT 1 FROM pg_locks WHERE NOT granted"
            wait_until(lambda: db.execute(blocked).fetchone(), "a commit")
            for relay in node.relays:
                relay.open.clear()
        self.wait_for_traffic(other := self.nodes[self.nodes[0] is node])
        for actor in self.actors:
            actor.stop()
        # One that the old node never heard, or it might store its own copy when it resumes.
        incident_id = "CFD4100000000"
        self.acknowledged(other, incident_id, AGENCIES["CFD"])
        requests = {incident_id: wire(request_packet(incident_id))}
        evidence = self.server.url(), requests, [(other.name, incident_id)], [], []
        self.assertEqual(list(complaints(*evidence)), [])
        for relay in node.relays:
            relay.open.set()
        query = "SELECT 1 FROM mtnd.incidents WHERE id = %s"
        wait_until(lambda: not self.rows(query, incident_id.encode()), "the old node's retraction")
        self.assertIn(f"lost: {incident_id}", " ".join(complaints(*evidence)))
