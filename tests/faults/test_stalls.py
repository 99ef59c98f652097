"""Stopped processes, blocked disks and black holes, between two real nodes."""

import json
import random
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from tests.acceptance.harness import AcceptanceTest, environment, wait_until
from tests.certificates import Authority
from tests.faults.county import SEED, SOAK
from tests.faults.load import Actor
from tests.faults.network import PrivateNetwork
from tests.samples import request, request_packet, shown
from tests.tools import require, unavailable

REPLY = 2
TIMERS = {"reply": REPLY, "assignment": 9000}
FIRST, SECOND = "CFD4000000001", "CFD4000000002"


@contextmanager
def stopped(node):
    node.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        node.process.send_signal(signal.SIGCONT)


@contextmanager
def blocked_disk(node):
    (node.folder / "slow").touch()
    try:
        yield
    finally:
        (node.folder / "slow").unlink()


@contextmanager
def black_hole(network, node, ways=("dport", "sport")):
    network.drop(node.port, ways)
    try:
        yield
    finally:
        network.mend()


def failed_and_taken_in_silence(requestors_events, providers_events):
    """The ids that sent a dispatcher to the telephone, and that the provider took with no alert."""

    def alerted(events, *kinds):
        alerts = (event["alert"] for event in events if event["kind"] == "alert")
        return {alert.get("incident_id") for alert in alerts if alert["kind"] in kinds}

    taken = {
        event["message"]["incident_id"]
        for event in providers_events
        if event.get("flag") == "R" and event.get("message", {}).get("type") == "01"
    }
    failed = alerted(requestors_events, "no-acknowledgment", "undeliverable")
    return failed & taken - alerted(providers_events, "late-request", "undeliverable")


class StallTest(AcceptanceTest):
    def with_slow_disk(self, node):
        if sys.platform != "linux":
            raise unavailable("the slow disk needs Linux")
        library, source = node.folder / "slow_disk.so", Path(__file__).with_name("slow_disk.c")
        subprocess.run([require("cc"), "-shared", "-fPIC", "-o", library, source], check=True)
        return node.start(
            env=environment(LD_PRELOAD=str(library), SLOW_DISK=str(node.folder / "slow"))
        )

    def amr(self, **settings):
        peers = {"CFD": {"calls_from": "127.0.0.1", **settings.pop("peer", {})}}
        return self.node("AMR", peers=peers, **{"timers": TIMERS} | settings)


class ProviderTests(StallTest):
    def test_a_stopped_provider_does_not_acknowledge_on_waking(self):
        amr = self.amr().start()
        line = self.call(amr.port)
        amr.wait_for_circuit("CFD", "server")
        with stopped(amr):
            line.send(request_packet(FIRST))
            time.sleep(REPLY + 0.5)
        self.assertEqual(amr.wait_for_alert("late-request")["incident_id"], FIRST)
        line.send(request_packet(SECOND))
        self.assertEqual(line.receive(), f"MI02{SECOND}")
        self.assertEqual(amr.get(f"/v1/incidents/{FIRST}")["state"], "undelivered")

    def test_a_blocked_fsync_is_paged_and_answered_at_healthz_and_gives_no_late_02(self):
        amr = self.amr(timers={}, alerts={"command": ["sh", "-c", "cat >> pages"]})
        line, pages = self.call(self.with_slow_disk(amr).port), amr.folder / "pages"
        amr.wait_for_circuit("CFD", "server")
        with blocked_disk(amr):
            line.send(request_packet(FIRST))
            wait_until(lambda: amr.request("GET", "/healthz").status == 503, "503")
            page = wait_until(lambda: pages.exists() and pages.read_text(), "a page")
            self.assertEqual(json.loads(page.splitlines()[0])["kind"], "storage")
            self.assertEqual(amr.request("GET", "/metrics").status, 200)
        wait_until(lambda: amr.request("GET", "/healthz").status == 200, "recovery")
        line.send(request_packet(SECOND))
        self.assertEqual(line.receive(), f"MI02{SECOND}")
        wait_until(lambda: any(SECOND in record for record in amr.log_records("s")), "the day log")
        self.assertEqual([record[0] for record in amr.log_records("s") if FIRST in record], ["U"])

    def test_all_that_a_replaced_circuit_had_delivered_is_stored_first(self):
        amr = self.amr(timers={}).start()
        old = self.call(amr.port)
        old.send(request_packet(FIRST))
        old.receive()
        with stopped(amr):
            old.send("".join(f"MI03{FIRST}^^^^^{number:0200}¶" for number in range(400)))
            new = self.call(amr.port)
            new.send(f"MI03{FIRST}^^^^^400¶MI90¶")
        self.assertEqual(new.receive(), "MI91")
        remarks = amr.get(f"/v1/incidents/{FIRST}")["remarks"]
        self.assertEqual([int(remark["text"]) for remark in remarks], list(range(401)))

    def test_a_request_repeated_on_a_new_circuit_is_kept_twice_and_acknowledged_once(self):
        amr = self.amr(timers={}).start()
        copies = [request_packet(FIRST, text=text) for text in ("First", "Again")]
        with stopped(amr):
            old = self.call(amr.port)
            old.send(copies[0])
            old.close()
            new = self.call(amr.port)
            new.send(copies[1] + "MI90¶")
        self.assertEqual([new.receive(), new.receive()], [f"MI02{FIRST}", "MI91"])
        stored = [shown(e["packet"].encode()) for e in amr.events() if e.get("flag") == "R"]
        self.assertEqual(stored[:2], copies)


class BlackHoleTests(StallTest):
    def pair(self, secure=False):
        self.network = PrivateNetwork(self)
        authority = Authority(self.temporary_folder())

        def tls(ours, theirs):
            return ({"tls": authority.issue(ours)}, {"tls_name": theirs}) if secure else ({}, {})

        own, peer = tls("amr.example", "cfd.example")
        amr = self.amr(peer=peer, **own).start()
        own, peer = tls("cfd.example", "amr.example")
        peers = {"AMR": {"dial": amr.address, **peer}}
        return amr, self.requestor(amr, timers=TIMERS, peers=peers, **own)

    def assert_never_arrives(self, amr, cfd, incident_id):
        def next_one_arrives():
            return (
                cfd.post("/v1/messages", {"to": "AMR", "message": request()})
                and amr.get("/v1/incidents")["incidents"]
            )

        self.assertNotIn(incident_id, [each["id"] for each in wait_until(next_one_arrives)])

    def test_a_request_that_timed_out_under_tls_never_arrives(self):
        amr, cfd = self.pair(secure=True)
        with black_hole(self.network, amr):
            sent = cfd.send("AMR", request())
            cfd.wait_for_alert("no-acknowledgment")
        self.assert_never_arrives(amr, cfd, sent["message"]["incident_id"])

    def test_nor_does_one_whose_sender_was_stopped_meanwhile(self):
        amr, cfd = self.pair()
        self.network.drop(amr.port)
        sent = cfd.send("AMR", request())
        with stopped(cfd):
            time.sleep(REPLY + 0.5)
            self.network.mend()
            # Until TCP's next try.
            time.sleep(1.5)
        self.assert_never_arrives(amr, cfd, sent["message"]["incident_id"])


class Dispatcher(Actor):
    def __init__(self, node):
        super().__init__()
        self._node, self._numbers = node, count()
        self.latest = None

    def act(self):
        message = request(
            address={"number": str(next(self._numbers)), "name": "Elm"}, position=None
        )
        answer = self._node.post("/v1/messages", {"to": "AMR", "message": message})
        if answer.status == 201:
            self.latest = answer.body["message"]["incident_id"]


class SoakTests(StallTest):
    ROUNDS = 6 if SOAK else 0

    def test_no_request_fails_at_one_end_and_is_taken_in_silence_at_the_other(self):
        network, chance = PrivateNetwork(self), random.Random(SEED)
        amr = self.with_slow_disk(self.amr())
        cfd = self.node("CFD", peers={"AMR": {"dial": amr.address}}, timers=TIMERS)
        dispatcher = Dispatcher(self.with_slow_disk(cfd))
        self.stream(amr)
        dispatcher.start()
        self.addCleanup(dispatcher.stop)
        one_way = [lambda: black_hole(network, amr, ["sport"])]
        faults = [
            *one_way,
            lambda: black_hole(network, amr),
            *(lambda f=f, n=n: f(n) for f in (stopped, blocked_disk) for n in (amr, cfd)),
        ]
        played = chance.sample(faults * self.ROUNDS, len(faults) * self.ROUNDS) or one_way

        def flowing(since):
            return dispatcher.latest != since and any(
                cfd.get(f"/v1/incidents/{dispatcher.latest}")["state"] == "acknowledged"
                for _ in "123"
            )

        for fault in [*played, None]:
            wait_until(lambda since=dispatcher.latest: flowing(since), "traffic to flow")
            if fault:
                time.sleep(chance.uniform(0, 0.5))
                with fault():
                    time.sleep(chance.uniform(1.2, 3.5 if SOAK else 1.5) * REPLY)
        dispatcher.stop()
        asked, taken = cfd.events(), amr.events()
        self.assertEqual(
            (dispatcher.fault, failed_and_taken_in_silence(asked, taken)), (None, set())
        )
        # The check must be able to fail.
        unalerted = [event for event in taken if event["kind"] != "alert"]
        self.assertNotEqual(failed_and_taken_in_silence(asked, unalerted), set())
        if SOAK:
            requests = sum(event.get("message", {}).get("type") == "01" for event in asked)
            print(f"\n      seed {SEED}: {len(played)} stalls; {requests} requests audited")
