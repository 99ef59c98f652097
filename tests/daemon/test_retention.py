import os

import attrs
import ncompress
from prometheus_client import CollectorRegistry
from twisted.internet.defer import Deferred

from mtnd.daemon import log_retention, retention
from mtnd.daemon.timekeeping import SKEW
from mtnd.storage import packing
from mtnd.storage.sqlite.journal import SqliteJournal
from tests.node.rig import ID, OTHER_ID, START, NodeTest, status_packet
from tests.samples import request, request_packet
from tests.storage.support import DAY, contents, logged, message


class RetentionTest(NodeTest):
    """The node starts at 08:00 on 15 January 2027."""

    def begin(self, **settings):
        self.patch(log_retention, "write_draft_in_child", self.write_draft)
        self.patch(retention.RetentionPart, "EVENTS_PER_STEP", 3)
        self.during_packing = lambda: None
        timers = {"stale": 9e8, "shift": 9e8}
        self.amr = self.rig(timers=timers, **({"retention": settings} if settings else {}))
        self.logs = self.amr.config.log_folder
        self.amr.watch()
        self.cfd = self.amr.connect("CFD", "server")
        self.metrics = CollectorRegistry()
        self.part = retention.RetentionPart(self.amr.clock, self.amr.node, self.metrics)
        self.part.start()
        self.addCleanup(self.stop)

    def stop(self):
        self.successResultOf(Deferred.fromCoroutine(self.part.stop()))

    def restart(self):
        """The part stops first, since a crash takes the timers from under a round."""
        self.stop()
        self.amr.restart()

    async def write_draft(self, reactor, log, draft):
        try:
            packing.write_draft(log, draft)
        except (OSError, ValueError) as error:
            return str(error)
        finally:
            self.during_packing()
        return None

    def pass_time(self, seconds=3600):
        """And then let a round run to its end."""
        self.amr.wait(seconds)
        self.amr.clock.pump([self.part.PAUSE_SECONDS] * 50)

    def plant(self, name, *days_ago):
        data = logged(*(message(1, START - days * DAY) for days in days_ago))
        file = self.logs / name
        file.parent.mkdir(exist_ok=True)
        file.write_bytes(ncompress.compress(data) if name.endswith(".Z") else data)
        if name.endswith(".Z"):
            os.utime(file, (0, START - days_ago[-1] * DAY))
        return data

    def server_logs(self):
        return sorted(set(contents(self.logs)) - {"mc0115.log", "mc0115.log.Z", "mc0116.log"})

    def unpacked(self, name):
        return ncompress.decompress((self.logs / name).read_bytes())

    def finish_incident(self, incident_id):
        self.cfd.say(request_packet(incident_id))
        for status in ("OS", "AA"):
            fields = {"incident_id": incident_id, "unit_id": "M61", "status": status}
            self.amr.send("CFD", {"type": "04", **fields})
        self.cfd.read()


class DefaultTests(RetentionTest):
    def test_nothing_is_packed_or_removed_unless_asked(self):
        self.begin()
        self.plant("ms0101.log", 14 + 3652)
        self.finish_incident(ID)
        events = self.amr.events()
        self.pass_time(4000 * DAY)
        self.assertEqual(self.server_logs(), ["ms0101.log", "ms0115.log"])
        self.assertEqual(self.amr.events()[: len(events)], events)

    def test_damage_that_comes_while_running_is_found_within_a_day(self):
        self.begin()
        self.assert_damage_found_after(DAY)

    def test_a_journal_too_large_to_check_at_start_is_checked_just_after(self):
        self.patch(SqliteJournal, "CHECKED_AT_START", -1)
        self.begin()
        self.assert_damage_found_after(1)

    def assert_damage_found_after(self, seconds):
        self.amr.journal._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        query = "SELECT rootpage FROM sqlite_master WHERE name = 'events_by_key'"
        (page,) = self.amr.journal._db.execute(query).fetchone()
        with self.amr.journal.path.open("r+b") as journal:
            journal.seek((page - 1) * 4096)
            journal.write(bytes(4096))
        self.pass_time(seconds)
        self.assertIn("mtnd backup --restore", self.amr.alerts("storage")[0]["text"])
        self.assertTrue((self.amr.config.state_dir / "journal.suspect").exists())


class PackingTests(RetentionTest):
    def setUp(self):
        self.begin(compress_logs=True)
        self.day = (self.logs / "ms0115.log").read_bytes()

    def late_record(self):
        offset, self.amr.wall_offset = self.amr.wall_offset, START - self.amr.clock.seconds()
        self.cfd.say("MI10late¶")
        self.amr.wall_offset = offset
        return logged(message(1, START, "late"))

    def test_a_day_is_packed_only_some_minutes_after_it_ends(self):
        self.pass_time(16 * 3600 + 60)
        self.assertEqual(self.server_logs(), ["ms0115.log"])
        self.pass_time()
        self.assertEqual(self.server_logs(), ["ms0115.log.Z"])
        self.assertEqual(self.unpacked("ms0115.log.Z"), self.day)

    def test_a_late_record_for_a_packed_day_joins_it(self):
        self.pass_time(DAY)
        late = self.late_record()
        self.pass_time()
        self.assertEqual(self.server_logs(), ["ms0115.log.Z"])
        self.assertEqual(self.unpacked("ms0115.log.Z"), self.day + late)

    def test_a_record_that_comes_during_packing_puts_it_off(self):
        late = []
        self.during_packing = lambda: late or late.append(self.late_record())
        self.amr.config.log_folder.joinpath("mc0115.log").unlink()
        self.pass_time(DAY)
        self.assertEqual(self.server_logs(), ["ms0115.log"])
        self.pass_time()
        self.assertEqual(self.unpacked("ms0115.log.Z"), self.day + late[0])

    def test_a_crash_after_packing_writes_nothing_twice(self):
        self.pass_time(DAY)
        self.restart()
        self.assertEqual(self.server_logs(), ["ms0115.log.Z", "ms0116.log"])

    def test_another_years_packed_file_is_moved_and_not_merged(self):
        old, new = self.plant("ms0110.log.Z", 370), self.plant("ms0110.log", 5)
        self.pass_time()
        self.assertEqual([self.unpacked(f"{y}ms0110.log.Z") for y in ("2026/", "")], [old, new])

    def test_a_failure_is_an_alert_that_holds_up_no_other_file(self):
        self.plant("ms0110.log", 5)
        self.plant("ms0111.log", 4)
        (self.logs / "ms0110.log.Z").write_bytes(b"garbage")
        os.utime(self.logs / "ms0110.log.Z", (0, START))
        self.pass_time()
        self.assertIn("ms0110.log", self.amr.alerts("storage")[0]["text"])
        self.assertEqual(self.server_logs()[:3], ["ms0110.log", "ms0110.log.Z", "ms0111.log.Z"])
        (self.logs / "ms0110.log.Z").unlink()
        self.pass_time()
        self.assertEqual(self.amr.alerts("storage"), [])

    def test_it_waits_for_a_backup(self):
        with packing.folder_lock(self.logs, to_change=False):
            self.pass_time(DAY)
        self.assertEqual((self.server_logs(), self.amr.alerts("storage")), (["ms0115.log"], []))


class LogExpiryTests(RetentionTest):
    def setUp(self):
        self.begin(log_days=7)

    def test_logs_past_the_limit_go_packed_or_not_with_their_empty_folders(self):
        for name, days in (("ms0107.log", 8), ("mc0106.log.Z", 9), ("2026/ms0114.log", 366)):
            self.plant(name, days)
        self.plant("ms0108.log", 7)
        self.pass_time()
        self.assertEqual(self.server_logs(), ["ms0108.log", "ms0115.log"])
        self.assertFalse((self.logs / "2026").exists())
        removed = self.metrics.get_sample_value("mtnd_retention_total", {"what": "logs_removed"})
        self.assertEqual(removed, 3)

    def test_files_with_other_names_or_later_records_stay(self):
        kept = ["MS0101.LOG", "ms0101.log.bak", "ms1399.log", "notes/ms0101.log"]
        for name in kept:
            self.plant(name, 14)
        self.plant("ms0114.log", 366, 1)
        self.pass_time()
        self.assertEqual(self.server_logs(), sorted([*kept, "ms0114.log", "ms0115.log"]))

    def test_a_clock_that_leaps_ahead_expires_nothing(self):
        self.amr.wall_offset += 400 * DAY
        self.pass_time()
        self.assertIn("ms0115.log", self.server_logs())

    def test_nothing_is_removed_while_the_clock_is_known_to_be_wrong(self):
        self.plant("ms0101.log", 14)
        self.amr.node.alerting.raise_soon(SKEW, "wrong")
        self.pass_time()
        self.assertIn("ms0101.log", self.server_logs())

    def test_a_reload_ends_a_round_under_the_old_limit(self):
        for day in (1, 2, 3):
            self.plant(f"ms010{day}.log", 15 - day)
        (self.logs / "mc0115.log").unlink()
        self.amr.wait(1)
        context = self.amr.node.context
        context.config = attrs.evolve(context.config, retention=None)
        self.part.reload()
        self.pass_time()
        self.assertEqual(self.server_logs(), ["ms0102.log", "ms0103.log", "ms0115.log"])

    def test_stopping_ends_the_rounds(self):
        self.plant("ms0101.log", 14)
        self.stop()
        self.pass_time()
        self.assertIn("ms0101.log", self.server_logs())


class JournalExpiryTests(RetentionTest):
    def setUp(self):
        self.begin(journal_days=30)

    def test_a_closed_incident_goes_and_an_open_one_stays_whole(self):
        self.cfd.say(request_packet(OTHER_ID) + status_packet(OTHER_ID, "DI", "E1"))
        self.finish_incident(ID)
        self.pass_time(29 * DAY)
        self.assertEqual(self.amr.state(ID), "closed")
        still_open = self.amr.incident(OTHER_ID)
        self.pass_time(2 * DAY)
        self.restart()
        self.assertEqual((self.amr.incident(ID), self.amr.incident(OTHER_ID)), (None, still_open))

    def test_past_the_limit_a_repeated_request_is_a_new_one(self):
        self.finish_incident(ID)
        self.amr.node.note("later")
        self.pass_time(29 * DAY)
        self.assertEqual(self.cfd.say(request_packet(ID)), [])
        self.amr.settle(self.amr.node.clear_alert(self.amr.alerts()[-1]["id"], "supervisor"))
        self.pass_time(31 * DAY)
        self.assertEqual(self.cfd.say(request_packet(ID)), [f"MI02{ID}"])

    def test_no_seq_or_incident_id_is_used_again_when_all_has_expired(self):
        srm = self.amr.connect("SRM", "client")
        first = self.amr.send("SRM", request())["message"]["incident_id"]
        srm.say(f"MI02{first}¶" + status_packet(first, "OS") + status_packet(first, "AA"))
        self.amr.node.note("later")
        self.pass_time(10)
        self.pass_time(31 * DAY)
        last_seq = self.amr.work.last_seq
        self.assertIsNone(self.amr.incident(first))
        self.amr.wall_offset -= self.amr.clock.seconds()
        self.restart()
        self.amr.connect("SRM", "client")
        second = self.amr.send("SRM", request())
        self.assertGreater(second["seq"], last_seq)
        self.assertGreater(second["message"]["incident_id"], first)

    def test_what_the_day_logs_still_owe_is_kept_until_they_have_it(self):
        self.amr.wait(DAY)
        (self.logs / "ms0116.log").mkdir()
        self.finish_incident(ID)
        self.pass_time(31 * DAY)
        self.assertIn("day logs are behind", self.amr.alerts("storage")[0]["text"])
        self.assertEqual(self.amr.state(ID), "closed")
        (self.logs / "ms0116.log").rmdir()
        self.pass_time()
        self.pass_time()
        self.assertEqual(self.amr.logged(), ["RCFD01", "SCFD02", "SCFD04", "SCFD04"])
        self.assertEqual((self.amr.incident(ID), self.amr.alerts("storage")), (None, []))

    def test_a_node_starts_and_acknowledges_while_its_day_logs_are_behind(self):
        self.amr.wait(DAY)
        (self.logs / "ms0116.log").mkdir()
        self.finish_incident(ID)
        self.restart()
        answer = self.amr.connect("CFD", "server").say(request_packet(OTHER_ID))
        self.assertEqual(answer, [f"MI02{OTHER_ID}"])
        self.assertIn("day logs are behind", self.amr.alerts("storage")[0]["text"])
