"""Real nodes on a real database."""

import contextlib
import json
import shutil
import signal
import socket
import subprocess

from tests.acceptance.eisec_harness import USERNAME, wait_for_links
from tests.acceptance.harness import (
    MTND,
    PATIENCE,
    TWISTD,
    environment,
    free_port,
    run_mtnd,
    wait_until,
)
from tests.cluster.rig import ClusterTest, alerts, is_ready, pages, role
from tests.samples import request, request_packet

FIRST, SECOND = "CFD4000000001", "CFD4000000002"


def logs_agree(*nodes):
    with contextlib.suppress(AssertionError):
        records = [[node.log_records(letter) for letter in "sc"] for node in nodes]
        return all(each == records[0] for each in records) and records[0]


class TakeoverTests(ClusterTest):
    def test_the_standby_serves_nothing_and_then_carries_on_where_the_dead_node_was(self):
        provider = self.node("MOR", peers={"AMR": {"calls_from": "127.0.0.1"}}).start()
        peers = {"CFD": {"calls_from": "127.0.0.1"}, "MOR": {"dial": provider.address}}
        a, b = self.pair(peers=peers, timers={"assignment": self.LEASE})
        self.assertIn("no synchronous replica", wait_until(lambda: self.warned(b)))
        self.assertEqual((role(a), role(b)), ("active", "standby"))
        answers = {"/healthz": 200, "/metrics": 200, "/readyz": 503, "/v1/incidents": 503, "/": 503}
        self.assertEqual({path: b.request("GET", path).status for path in answers}, answers)
        self.assertIn(b"mtnd_cluster_active 0", b.get("/metrics"))
        self.assertIn("CAD down\nNode b is standby; the active node is a", b.mtnd("status").out)
        self.assertRaises(ConnectionRefusedError, self.call, b.port)

        cad = b.mtnd("token", "create", "cad").out.strip()
        wait_until(lambda: a.request("GET", "/v1/status", token=b.token).status == 200)
        a.wait_for_circuit("MOR", "client")
        call = {"to": "MOR", "message": request()}
        sent = a.post("/v1/messages", call, headers={"Idempotency-Key": "k"}, token=cad).body
        a.wait_for_incident(sent["message"]["incident_id"], "acknowledged")
        self.acknowledged(a, FIRST)
        seen = a.events()
        a.kill()

        self.wait_active(b)
        b.wait_for_circuit("MOR", "client")
        self.assertEqual(b.events()[: len(seen)], seen)
        stream = self.stream(b, headers={"Last-Event-ID": str(seen[-2]["seq"])}, token=a.token)
        self.assertEqual([stream.next()["seq"] for _ in "12"], [len(seen), len(seen) + 1])
        again = b.post("/v1/messages", call, headers={"Idempotency-Key": "k"}, token=cad).body
        self.assertEqual(again["seq"], sent["seq"])
        later = b.send("MOR", request())["message"]["incident_id"]
        self.assertGreater(later, sent["message"]["incident_id"])
        line = self.call(b.port)
        line.send(request_packet(FIRST) + "MI90¶")
        self.assertEqual(line.receive(), "MI91")
        self.assertTrue(b.alerts("duplicate-request"))
        wait_until(lambda: FIRST in [each["incident_id"] for each in b.alerts("no-assignment")])
        wait_until(lambda: "taken over from node a, which stopped answering" in pages(b))
        wait_until(lambda: "No standby is ready" in pages(b))

        a.start()
        self.assertEqual(role(a), "standby")
        wait_until(lambda: not alerts(b, "no-standby"))
        served, _ = wait_until(lambda: logs_agree(a, b))
        self.assertEqual(sum(f"MI02{FIRST}" in record for record in served), 1)

    def warned(self, node):
        return "replica" in node.diagnostics and node.diagnostics

    def test_a_clean_stop_hands_over_without_the_lease_and_only_the_active_node_logs_on(self):
        self.LEASE = 5 * PATIENCE
        simulator = self.simulator()
        eisec = {"servers": simulator.addresses, "username": USERNAME}
        a, b = self.member("a", eisec=eisec), self.member("b", eisec=eisec)
        self.set_password(a)
        b.state.mkdir()
        shutil.copy(a.state / "eisec.key", b.state)
        wait_for_links(a.start(), "logged-on")
        self.assertEqual(b.start().get("/v1/status")["eisec"], [])
        a.stop()
        self.wait_active(b)
        wait_for_links(b, "logged-on")
        self.assertIn("from node a, which handed over", alerts(b, "takeover")[0]["text"])
        self.assertEqual((simulator.failed_logons, list(b.state.glob("eisec.account"))), (0, []))

    def test_a_frozen_node_wakes_and_says_nothing_whatever_the_clocks_say(self):
        a, b = self.member("a").start(), self.member("b")
        a_day_ahead = "import time; now = time.time; time.time = lambda: now() + 86400; "
        b.twistd = [*TWISTD[:-1], a_day_ahead + TWISTD[-1]]
        self.assertEqual(role(b.start()), "standby")
        line, stream = self.acknowledged(a, FIRST), self.stream(a)
        a.process.send_signal(signal.SIGSTOP)
        line.send(request_packet(SECOND) + "MI90¶")
        # As if the 02 had come after its last renewal.
        self.rows("UPDATE mtnd.lease SET announced = 0")
        self.wait_active(b)
        self.acknowledged(b, SECOND)
        self.assertIn(f"not have left: the Type 02 for {FIRST}", alerts(b, "takeover")[0]["text"])
        with socket.create_connection(("127.0.0.1", a.api_port), PATIENCE) as asking:
            asking.sendall(b"GET /readyz HTTP/1.0\r\n\r\n")
            a.process.send_signal(signal.SIGCONT)
            self.assertIn(b" 503 ", asking.recv(100))
        self.assertIsNone(line.receive())
        self.assertIsNone(stream.next_message("01"))
        self.assertEqual(role(a), "standby")
        self.assertRaises(ConnectionRefusedError, self.call, a.port)
        b.stop()
        self.wait_active(a)
        self.acknowledged(a, "CFD4000000003")
        in_doubt, latest = (alert["text"] for alert in alerts(a, "takeover"))
        self.assertIn(f"the Type 02 for {FIRST}", in_doubt)
        self.assertEqual(latest, "Node a has taken over from node b, which handed over")


class OutageTests(ClusterTest):
    LEASE = 2

    def test_with_no_database_nothing_is_said_someone_is_paged_and_what_came_is_kept(self):
        a = self.relayed("a", self.server).start()
        line = self.acknowledged(a, FIRST)
        a.relays[0].open.clear()
        line.send(request_packet(SECOND) + "MI90¶")
        self.assertIsNone(line.receive())
        wait_until(lambda: '"kind": "storage"' in pages(a))
        self.assertFalse(is_ready(a))
        wait_until(lambda: a.request("GET", "/healthz").status == 503)
        a.relays[0].open.set()
        self.wait_active(a)
        packets = [e for e in a.events() if e.get("message", {}).get("incident_id") == SECOND]
        self.assertEqual([(e["message"]["type"], e["flag"]) for e in packets], [("01", "U")])
        wait_until(lambda: SECOND in pages(a) and "is active again" in pages(a))
        self.acknowledged(a, "CFD4000000003")
        wait_until(lambda: "Node a has stopped serving" in str(a.log_records("s")))
        self.assertNotIn("shutdown complete", str(a.log_records("s")))

    def test_a_node_without_its_database_does_not_show_what_it_can_no_longer_know(self):
        a, b = (self.relayed(name, self.server).start() for name in "ab")
        wait_until(lambda: all(b"nodes_up 2" in node.get("/metrics") for node in (a, b)))
        self.acknowledged(a, FIRST)
        last = a.get("/v1/status")["seq"]
        for node in (a, b):
            node.relays[0].open.clear()
        for node in (a, b):
            wait_until(lambda node=node: "/v1/status" in str(node.request("GET", "/healthz").body))
            wait_until(lambda node=node: b"nodes_up 0" in node.get("/metrics"))
            cluster = node.get("/v1/status")["cluster"]
            self.assertEqual((cluster.get("active"), cluster["nodes"]), (None, []))
        self.assertGreaterEqual(a.get("/v1/status")["seq"], last)

    def test_the_takeover_that_ends_an_outage_is_not_called_a_handover(self):
        a, b = self.relayed("a", self.server).start(), self.member("b").start()
        b.process.send_signal(signal.SIGSTOP)
        a.relays[0].open.clear()
        wait_until(lambda: "has lost the lease" in a.diagnostics)
        # It may give the lease up, but not take it again.
        [(held,)] = self.rows("SELECT holder FROM mtnd.lease")
        self.rows(f"ALTER TABLE mtnd.lease ADD CHECK (node = 'b' OR holder LIKE '{held}%')")
        a.relays[0].open.set()
        wait_until(lambda: self.rows("SELECT 1 FROM mtnd.lease WHERE seconds = 0"))
        b.process.send_signal(signal.SIGCONT)
        self.wait_active(b)
        [alert] = wait_until(lambda: alerts(b, "takeover"))
        self.assertIn("from node a, which stopped answering. Requests that got no", alert["text"])

    def test_a_node_that_starts_without_its_database_pages_and_waits_for_it(self):
        a = self.relayed("a", self.server)
        a.relays[0].open.clear()
        a.start()
        wait_until(lambda: "cannot take over" in pages(a))
        status = a.get("/v1/status")
        self.assertIn("cannot reach the database", status["cluster"]["problem"])
        a.relays[0].open.set()
        self.wait_active(a)
        self.assertNotIn(self.server.password, json.dumps(status) + a.diagnostics + pages(a))

    def test_events_that_the_database_lost_are_reported_and_their_numbers_not_used_again(self):
        a = self.member("a").start()
        self.acknowledged(a, FIRST)
        last = a.get("/v1/status")["seq"]
        self.rows("DELETE FROM mtnd.events WHERE seq > 2; DELETE FROM mtnd.incidents")
        wait_until(lambda: "The database has lost events" in pages(a))
        self.assertGreater(alerts(a, "events-lost")[0]["id"], last)

    def test_no_second_writer_has_the_day_logs_while_a_write_is_stuck(self):
        a = self.member("a")
        stuck = (
            "import os, time; from mtnd.storage import log_files as f; write = f.append; "
            "stuck = lambda: os.path.exists('stuck'); "
            "wait = lambda: [time.sleep(0.05) for _ in iter(stuck, False)]; "
            "f.append = lambda *given: (wait(), write(*given)); "
        )
        a.twistd = [*TWISTD[:-1], stuck + TWISTD[-1]]
        a.start()
        (a.folder / "stuck").touch()
        self.acknowledged(a, FIRST)
        self.rows("UPDATE mtnd.lease SET holder = NULL")
        wait_until(lambda: "a write to its day logs has not ended" in pages(a))
        (a.folder / "stuck").unlink()
        self.wait_active(a)
        a.stop()
        self.assertEqual(sum(f"MI02{FIRST}" in record for record in a.log_records("s")), 1)

    def test_a_standby_logs_only_what_was_announced(self):
        a, b = self.pair()
        self.acknowledged(a, FIRST)
        wait_until(lambda: any(FIRST in record for record in b.log_records("s")))
        b.process.send_signal(signal.SIGSTOP)
        a.kill()
        # As if the active node lived on, with one more commit under way.
        self.rows(
            "UPDATE mtnd.lease SET seconds = 300, "
            "announced = (SELECT max(seq) + 1 FROM mtnd.events);"
            "INSERT INTO mtnd.events (seq, time, kind, logs, detail) "
            "SELECT announced + n, extract(epoch FROM now()), 'circuit', 's', "
            "json_build_object('text', 'Note ' || n) FROM mtnd.lease, generate_series(0, 1) n"
        )
        b.process.send_signal(signal.SIGCONT)
        wait_until(lambda: any("Note 0" in record for record in b.log_records("s")))
        b.stop()
        self.assertIn("Note 0", b.log_records("s")[-1])


class MistakeTests(ClusterTest):
    def test_a_standby_without_the_eisec_key_or_with_a_name_in_use_does_not_count(self):
        eisec = {"servers": [f"127.0.0.1:{free_port()}"], "username": USERNAME}
        a = self.member("a", eisec=eisec)
        self.set_password(a)
        a.start()
        twin = self.member("a").start()
        self.member("b", eisec=eisec).start()
        wait_until(lambda: "also named a" in twin.get("/v1/status")["cluster"].get("problem", ""))
        wait_until(lambda: "Node b: it cannot open the EISEC account" in pages(a))

    def test_two_standbys_with_one_name_are_reported_until_one_stops(self):
        a, b = self.pair()
        twin = self.member("b").start()
        wait_until(lambda: "Node b: another node is also named b" in pages(a))
        wait_until(lambda: all("rename one" in node.diagnostics for node in (b, twin)))
        twin.stop()
        wait_until(lambda: "problem" not in b.get("/v1/status")["cluster"])
        wait_until(lambda: not alerts(a, "no-standby"))

    def test_a_node_that_has_had_a_journal_does_not_start_on_an_empty_one(self):
        a, b = self.pair()
        wait_until(lambda: all((node.state / "journal.owner").exists() for node in (a, b)))
        b.stop()
        a.stop()
        self.database = self.server.new_database()
        for node in (a, b):
            node.settings["cluster"] = self.settings(node.name)
            node.write_config()
            self.assertEqual(node.launch().process.wait(PATIENCE), 1)
            self.assertIn("the database is empty, but this node has had", node.diagnostics)
        self.assertEqual(self.rows("SELECT 1 FROM pg_namespace WHERE nspname = 'mtnd'"), [])
        del b.settings["cluster"]
        b.write_config()
        self.assertEqual(b.launch().process.wait(PATIENCE), 1)
        shutil.rmtree(a.state)
        self.acknowledged(a.start(), FIRST)

    def test_no_error_shows_the_password(self):
        place = f"127.0.0.1:{self.server.port}"
        for url, complaint in (
            (f"postgresql://mtnd:Hunter2@{place}/{self.database}", "authentication failed"),
            (f"postgresql://mtnd:x@Hunter2@{place}/db", "%40"),
            (f"postgresql://mtnd:Hunter2/x@{place}/db", "%2F"),
            (f"postgresql://mtnd:Hunter2%zz@{place}/db", "%25"),
            ("host=127.0.0.1 password=my Hunter2", "connection string"),
            (["password=Hunter2"], "connection string"),
        ):
            done = self.member("a", url).mtnd("token", "list")
            self.assertEqual((done.returncode, complaint in done.err), (1, True), done.err)
            self.assertNotIn("Hunter2", done.err)
        node = self.member("a", f"postgresql://mtnd:Hunter2@{place}/{self.database}").launch()
        self.assertEqual(node.process.wait(PATIENCE), 1)
        self.assertIn("authentication failed", node.diagnostics)
        self.assertNotIn("Hunter2", node.diagnostics)

    def test_a_token_is_revoked_everywhere_and_a_node_that_is_gone_can_be_forgotten(self):
        a, b = self.pair()
        wall = a.mtnd("token", "create", "wall", "--read-only").out.strip()

        def works(token):
            return a.request("GET", "/v1/status", token=token).status == 200

        wait_until(lambda: works(wall) and works(b.token))
        old = b.token
        for name in ("wall", "admin"):
            self.assertEqual(b.mtnd("token", "revoke", name).returncode, 0)
        wait_until(lambda: (works(wall), works(old), works(b.token)) == (False, False, True))
        self.assertIn("is running", a.mtnd("cluster", "forget", "b").err)
        b.stop()
        self.assertEqual(a.mtnd("cluster", "forget", "b").returncode, 0)
        wait_until(lambda: not works(b.token))


class DemoTests(ClusterTest):
    def test_the_command_that_it_suggests_is_acknowledged_and_it_leaves_nothing(self):
        scratch = self.temporary_folder()
        scratch.chmod(0o755)
        command = [*MTND, "cluster", "demo", "--json"]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, env=environment(TMPDIR=str(scratch))
        ) as demo:
            try:
                news = next(n for n in map(json.loads, demo.stdout) if n["role"] == "active")
                sending = news["text"].partition("mtnd send ")[2].partition("\n")[0]
                done = run_mtnd("send", *sending.split(), cwd=scratch)
                self.assertEqual((done.returncode, done.err), (0, ""))
            finally:
                demo.terminate()
        self.assertEqual((demo.returncode, list(scratch.iterdir())), (0, []))
