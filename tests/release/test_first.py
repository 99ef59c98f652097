"""What the first release wrote opens whole, and what it offered is still there.

`first` was made by running commit 49d9d10 on invented traffic: its state folder, a backup, its
sample settings, what its API answered, and `surface`'s lists.
"""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from prometheus_client import CollectorRegistry

from mtnd.config import Config, load_config
from mtnd.daemon.serving import PARTS
from mtnd.dispatch.alerts import KIND_OF_CAUSE
from mtnd.storage.sqlite import migrations
from mtnd.web import openapi
from tests.acceptance.harness import AcceptanceTest, environment, wait_until
from tests.config.keys import every_key
from tests.release import surface
from tests.samples import request_packet, unit_status
from tests.storage.support import FolderTest, contents
from tests.web.rig import WebTest

FIRST = Path(__file__).with_name("first")
ANSWERS = json.loads((FIRST / "answers.json").read_text())
SURFACE = json.loads((FIRST / "surface.json").read_text())
SETTINGS = {
    "timezone": "UTC",
    "peers": {"CFD": {"calls_from": ["127.0.0.1"]}},
    "timers": {"assignment": 0.2, "stale": 9e8, "shift": 9e8},
}
THREE_ASKED_FOR, SLIPPED, MOVED, UNSERVED = (f"CFD400000000{number}" for number in range(1, 5))


def upgraded(test, **settings):
    """AMR, not started yet, in a copy of the state folder."""
    timers = SETTINGS["timers"] | settings.get("timers", {})
    node = test.node("AMR", **SETTINGS | settings | {"timers": timers})
    shutil.copytree(FIRST / "state", node.state)
    return node


def lost(old, new, path=""):
    """Where `new` no longer says what `old` did."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [each for key in old for each in lost(old[key], new.get(key), f"{path}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [each for n, item in enumerate(old) for each in lost(item, new[n], f"{path}.{n}")]
    return [] if old == new else [path]


def version(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


class SurfaceTests(WebTest):
    def assert_kept(self, name, present):
        self.assertGreater(len(SURFACE[name]), 30)
        self.assertEqual(set(SURFACE[name]) - set(present), set())

    def test_commands_and_flags(self):
        self.assert_kept("commands", surface.commands())

    def test_python_names_and_arguments(self):
        self.assert_kept("python", surface.python_names())

    def test_configuration_keys_and_samples(self):
        self.assert_kept("keys", every_key(Config))
        agencies = {load_config(file).agency for file in (FIRST / "etc").glob("*.toml")}
        self.assertLessEqual({"AMR", "CFD"}, agencies)

    def test_routes_parameters_and_members(self):
        for part in [part(self.clock, self.node, CollectorRegistry()) for part in PARTS]:
            self.api.extend(part.routes(), part.schemas(), part.status, part.describe)
        self.assert_kept(
            "routes", surface.routes(openapi.document(self.api.routes, self.api._schemas, None))
        )


class StateTests(AcceptanceTest):
    def assert_whole(self, amr):
        events = amr.events()
        self.assertEqual(lost(ANSWERS["events"], events[: len(ANSWERS["events"])]), [])
        self.assertEqual(lost(ANSWERS["units"], amr.get("/v1/units")["units"]), [])
        # A corrected street no longer keeps the old one's point.
        incidents = amr.get("/v1/incidents?state=all")["incidents"]
        self.assertEqual(lost(ANSWERS["incidents"], incidents), [".2.point"])
        for alert in (event["alert"] for event in events if event["kind"] == "alert"):
            self.assertEqual(KIND_OF_CAUSE[alert["cause"]], alert["kind"])

    def test_its_state_folder_opens_whole_and_raises_no_alert_about_the_past(self):
        amr = upgraded(self).start()
        self.assertIn("To go back", amr.diagnostics)
        self.assert_whole(amr)
        self.assertEqual(
            [amr.get(f"/v1/incidents/{i}")["owed"] for i in (THREE_ASKED_FOR, MOVED)], [0, 2]
        )
        self.assertEqual(amr.request("GET", "/v1/status", token=ANSWERS["wall_token"]).status, 200)
        again = amr.post("/v1/messages", ANSWERS["keyed"], headers={"Idempotency-Key": "key-1"})
        self.assertIn(again.body, ANSWERS["events"])

        self.stream(amr)
        line = self.call(amr.port)
        elsewhere = request_packet("CFD4000000010").replace("Elm", "Yew").replace("37.978", "37.5")
        line.send(request_packet(SLIPPED) + elsewhere)
        self.assertEqual(line.receive(), "MI02CFD4000000010")
        # By the time that this one is late, any timer from the past would have run out.
        wait_until(lambda: len(amr.alerts("no-assignment")) > 1, "a new alert")
        alerts = amr.alerts()
        # SRM is no longer a peer, so its outage has gone.
        self.assertEqual(lost(ANSWERS["alerts"][1:], alerts[:-2]), [])
        self.assertEqual(
            [alert["incident_id"] for alert in alerts[-2:]], [SLIPPED, "CFD4000000010"]
        )
        self.assertEqual(
            [alert["cause"] for alert in alerts[:-2]],
            [
                *("hand-off", "type-10", "unknown-request", "unusable-packet", "received-twice"),
                *("request-undelivered", "no-assignment"),
            ],
        )
        amr.send("CFD", unit_status(UNSERVED, "DI", "M9"))
        amr.send("CFD", {"type": "02", "incident_id": "CFD4000000099"})
        self.assertEqual(len(amr.alerts("no-assignment")), 1)

        amr.stop()
        amr.start()
        self.assertEqual(amr.get(f"/v1/incidents/{SLIPPED}")["state"], "closed")
        repeats = [e["message"]["unit_id"] for e in amr.events() if e.get("repeat")]
        self.assertLessEqual(set(repeats), {"M7", "M8"})
        logs = contents(amr.state / "log").values()
        for old in contents(FIRST / "state" / "log").values():
            self.assertEqual(sum(log.count(old) for log in logs), 1)

    def test_its_incidents_can_be_searched(self):
        amr = upgraded(self)
        amr.start()
        for incident in amr.get("/v1/incidents?state=all")["incidents"]:
            found = amr.get(f"/v1/incidents?state=all&q={incident['id']}")["incidents"]
            self.assertEqual([each["id"] for each in found], [incident["id"]])

    def test_its_backup_restores_and_its_logs_are_read(self):
        amr = self.node("AMR", **SETTINGS)
        amr.write_config()
        self.assertEqual(amr.mtnd("backup", "--restore", FIRST / "backup").returncode, 0)
        self.assert_whole(amr.start())
        self.assertEqual([alert["cause"] for alert in amr.alerts("storage")], ["restored"])
        listed = amr.mtnd("log", "incidents", "--json", FIRST / "state" / "log")
        for incident in ANSWERS["incidents"]:
            self.assertIn(incident["id"], listed.out)

    def test_a_backup_before_the_first_start_leaves_its_journal_as_it_is(self):
        amr = upgraded(self)
        amr.write_config()
        self.assertEqual(amr.mtnd("backup", self.temporary_folder() / "copy").returncode, 0)
        self.assertEqual(version(amr.state / "journal.sqlite3"), 1)


_KILLED_AFTER = """
import os, pathlib, sys
from mtnd.storage.sqlite.journal import SqliteJournal

left = int(sys.argv[2])
def count(statement):
    global left
    if not (left := left - 1):
        os.kill(os.getpid(), 9)

connect = SqliteJournal._connect
def watched(journal):
    db = connect(journal)
    db.set_trace_callback(count)
    return db

SqliteJournal._connect = watched
SqliteJournal(None, pathlib.Path(sys.argv[1]), "AMR").open()
"""


class MigrationTests(FolderTest):
    def copy(self):
        return shutil.copytree(FIRST / "state", self.new_folder() / "state")

    def dump(self, path):
        with closing(sqlite3.connect(path)) as db:
            return list(db.iterdump())

    def test_a_kill_at_any_point_leaves_the_old_format_whole(self):
        state, untouched = self.copy(), self.copy()
        journal = state / "journal.sqlite3"
        before, kills = self.dump(journal), 0
        for statements in range(10, 1000, 20):
            command = [sys.executable, "-c", _KILLED_AFTER, state, str(statements)]
            if subprocess.run(command, env=environment()).returncode != -signal.SIGKILL:
                break
            kills += 1
            self.assertEqual((version(journal), self.dump(journal)), (1, before))
        self.open_journal(untouched).close()
        self.assertGreater(kills, 2)
        self.assertEqual(self.dump(journal), self.dump(untouched / journal.name))
        self.assertEqual(version(journal), len(migrations.MIGRATIONS))

    def test_the_copy_for_going_back_is_the_old_journal_marked_as_a_backup(self):
        state = self.copy()
        before = self.dump(state / "journal.sqlite3")
        self.open_journal(state)
        kept = state / "journal.format-1.sqlite3"
        [added] = set(self.dump(kept)) ^ set(before)
        self.assertIn("'backup'", added)
        self.assertEqual((version(kept), kept.stat().st_mode & 0o777), (1, 0o600))

    def test_only_the_service_statuses_that_were_reported_are_kept(self):
        self.open_journal(self.copy())
        reported = {u.unit_id: u.service for u in self.snapshot.units.values() if u.service}
        self.assertEqual(reported, {"M7": "O", "M8": "I"})
