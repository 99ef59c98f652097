"""Whatever happens, in whatever order, the journal holds all that the node knew and said."""

import random
import tempfile
from collections import Counter
from unittest import mock

from attrs import evolve
from hypothesis import given, settings
from twisted.trial.unittest import SynchronousTestCase

from mtnd.mtn import encode
from mtnd.node.incident_store import IncidentStore
from mtnd.node.unit_of_work import Refusal
from mtnd.storage.journal import StorageError
from tests.mtn.strategies import regular_requests
from tests.node.rig import PEERS, Rig, more_packet, status_packet
from tests.properties import seeded
from tests.samples import request, request_packet, shown, unit_status

IDS = [f"{agency}400000000{number}" for agency in ("CFD", "AMR") for number in (1, 2)]
STATUSES = ["DI", "DI", "RG", "OS", "TR", "AD", "CO", "A1", "AA"]
LINES = [("CFD", "server"), ("SRM", "client"), ("AMR", "monitor")]


class Chaos:
    """Random traffic, timers, outages and disk failures, for a node that is also a standby."""

    def __init__(self, folder, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.rig = Rig(
            folder,
            peers=PEERS | {"AMR": {"monitor": "127.0.0.9:143"}},
            cad=self.pick([{}, {"mode": "external"}, {"require_watcher": True}]),
            timers={"stale": 400},
        )
        self.watcher = self.rig.watch(as_cad=True)
        self.lines = {line: self.rig.connect(*line) for line in LINES}
        self.said = []

    def move(self):
        kinds = [self.hear] * 12 + [self.send] * 6 + [self.wait] * 4
        kinds += [self.close, self.redial, self.toggle_cad, self.toggle_disk]
        self.pick(kinds)()

    def play(self, moves):
        for _ in range(moves):
            self.move()
        self.rig.journal.failing = False
        self.rig.clock.pump([0, 1, 2])
        self.said += self.lines["CFD", "server"].read()

    def packet(self):
        about = self.pick(IDS)
        status = status_packet(about, self.pick(STATUSES), self.pick(["61", "62"]))
        update = f"MI03{about}^^{self.random.randrange(99)}^^^Note¶"
        opening = request_packet(about, self.pick(["01", "01", "06"]))
        others = [more_packet(about), f"MI02{about}¶", "MI2061^O¶", "MI90¶"]
        packet = self.pick([status, status, status, opening, opening, update, *others])
        cut = self.random.randrange(len(packet))
        return packet if self.random.random() < 0.9 else packet[:cut] + packet[cut + 3 :] + "¶"

    def hear(self):
        line = self.pick(LINES)
        prefix = self.pick(["RCFD", "SCFD", "UCFD"]) if line[1] == "monitor" else ""
        self.lines[line].write(prefix + self.packet())

    def send(self):
        about = self.pick(IDS)
        message = self.pick(
            [
                request(incident_id=about, type=self.pick(["01", "06"])),
                unit_status(about, self.pick(STATUSES), "61"),
                {"type": self.pick(["02", "03"]), "incident_id": about},
                {"type": "05", "incident_id": about, "response_code": "C"},
            ]
        )
        self.rig.node.cad.show_life("")
        self.may_fail(self.rig.order(self.pick(["CFD", "SRM", "MTZ"]), message))

    def wait(self):
        self.rig.wait(self.pick([0, 0, 1, 20, 130, 500]))

    def close(self):
        closing = self.pick(IDS), "supervisor", self.pick([True, False])
        self.may_fail(self.rig.work.run(lambda: self.rig.node.desk.close(*closing)))

    def redial(self):
        line = self.pick(LINES)
        self.lines[line].close()
        if line[1] == "server":
            self.said += self.lines[line].read()
        self.lines[line] = self.rig.connect(*line)

    def toggle_cad(self):
        self.rig.node.cad.leave(self.watcher)
        if self.pick([True, True, False]):
            self.watcher = self.rig.watch(as_cad=True)

    def toggle_disk(self):
        self.rig.journal.failing = self.pick([True, False, False])

    def may_fail(self, deferred):
        deferred.addErrback(lambda failure: failure.trap(Refusal, StorageError))

    def state(self):
        work = self.rig.work
        return (
            work.incidents.committed,
            [self.rig.find(incident_id) for incident_id in IDS],
            work.units.committed,
            [alert for alert in self.rig.alerts() if alert["kind"] != "cad-down"],
        )


class ReplayTests(SynchronousTestCase):
    SEEDS = range(30)
    MOVES = 120

    def test_a_restart_gives_the_live_state_and_the_journal_has_all_that_was_said(self):
        seen = Counter()
        for seed in self.SEEDS:
            with tempfile.TemporaryDirectory() as folder:
                chaos = Chaos(folder, seed)
                try:
                    self.check(chaos, f"seed {seed}")
                    seen.update(e.get("closed_as") for e in chaos.rig.events("incident"))
                    seen.update(packet[:4] for packet in chaos.said)
                finally:
                    chaos.rig.crash()
        self.assertLessEqual({"stale", "local", "MI02", "MI04", "MI91", "MI99"}, set(seen))

    def check(self, chaos, which):
        chaos.play(self.MOVES)
        self.assertEqual(self.flushLoggedErrors(), [], which)
        live = chaos.state()
        self.assertTrue(all(incident.live for incident in live[0].values()), which)
        chaos.rig.restart()
        self.assertEqual(chaos.state(), live, which)
        stored = [event for event in chaos.rig.stored() if event.kind == "message"]
        sent = [e.packet for e in stored if (e.role, e.flag, e.peer) == ("server", "S", "CFD")]
        self.assertEqual([shown(packet)[:-1] for packet in sent], chaos.said, which)


class ShortCutTests(SynchronousTestCase):
    """A new request's short way through the node leaves just what the long way does."""

    def setUp(self):
        self.taken = 0
        open_at_once = IncidentStore.open_at_once

        def counted(*arguments):
            self.taken += 1
            return open_at_once(*arguments)

        self.patch(IncidentStore, "open_at_once", counted)

    def assert_same_either_way(self, seed, play):
        def outcome():
            with tempfile.TemporaryDirectory() as folder:
                chaos = Chaos(folder, seed)
                try:
                    play(chaos)
                    rig = chaos.rig
                    return chaos.said, rig.journal.commits, chaos.state(), rig.log("s")
                finally:
                    chaos.rig.crash()

        short = outcome()
        with mock.patch.object(IncidentStore, "can_open_at_once", return_value=False):
            self.assertEqual(short, outcome(), seed)

    def test_among_any_traffic_and_faults(self):
        def play(chaos):
            # So that an answer is later than its request.
            rig = chaos.rig
            rig.node.context.now = lambda: rig.now() + bool(rig.work.staged) / 1000
            for number in range(10):
                chaos.lines["CFD", "server"].write(request_packet(f"CFD500000000{number}"))
                for _ in range(5):
                    chaos.move()
            chaos.play(20)

        for seed in range(15):
            self.assert_same_either_way(seed, play)
        self.assertGreater(self.taken, 40)

    def test_for_any_request(self):
        @settings(seeded, max_examples=40)
        @given(regular_requests)
        def check(message):
            def play(chaos):
                for about in IDS[:2]:
                    packet = encode(evolve(message, incident_id=about)).packet
                    chaos.lines["CFD", "server"].protocol.dataReceived(packet)
                chaos.play(0)

            self.assert_same_either_way(1, play)

        check()
        self.assertGreater(self.taken, 20)
