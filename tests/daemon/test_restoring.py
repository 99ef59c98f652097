"""Backup and restore of a node on a Clock. The command is tried in acceptance/test_backup.py."""

import json
import os
import shutil
from types import SimpleNamespace

import attrs
import ncompress
from twisted.trial.unittest import SkipTest

from mtnd.storage import backup
from mtnd.storage.journal import StorageError
from mtnd.storage.restore import restore
from mtnd.storage.state_folder import StateFolder
from tests.node.rig import ID, OTHER_ID, NodeTest
from tests.samples import request, request_packet
from tests.storage.support import DAY, contents


class BackupTest(NodeTest):
    def setUp(self):
        self.amr = self.rig()
        self.patch(backup, "time", SimpleNamespace(time=self.amr.now))
        self.config = self.amr.config
        self.state, self.logs = self.config.state_dir, self.config.log_folder
        self.copy = self.temporary_folder() / "copy"
        self.amr.watch()
        self.cfd = self.amr.connect("CFD", "server")
        self.cfd.say(request_packet(ID))
        (self.state / "secret.json").write_text("old")

    def back_up(self):
        return backup.back_up(self.config, self.copy)

    def refusal(self, job, *arguments):
        return str(self.assertRaises(StorageError, job, *arguments))


class CopyingTests(BackupTest):
    def test_everything_is_copied_privately(self):
        (self.logs / "2026").mkdir()
        (self.logs / "2026" / "ms0101.log.Z").write_bytes(b"old")
        (self.logs / ".ms0101.log.1234.draft").touch()
        self.assertEqual(self.back_up().last_seq, self.amr.work.last_seq)
        logs = {"log/2026/ms0101.log.Z", "log/mc0115.log", "log/ms0115.log"}
        state = {"journal.sqlite3", "journal.owner", "secret.json"}
        self.assertEqual(set(contents(self.copy)), {"backup.json", *state, *logs})
        modes = {path.stat().st_mode & 0o777 for path in (self.copy, *self.copy.rglob("*"))}
        self.assertEqual(modes, {0o600, 0o700})

    def test_the_copied_logs_are_completed_from_the_copied_journal(self):
        self.amr.crash()
        whole = (self.logs / "ms0115.log").read_bytes()
        (self.logs / "ms0115.log").write_bytes(whole[:-30])
        self.back_up()
        self.assertEqual((self.copy / "log" / "ms0115.log").read_bytes(), whole)

    def test_a_record_half_written_during_the_copy_is_left_out(self):
        self.amr.wait(5)
        log = self.logs / "ms0115.log"
        whole = log.read_bytes()
        log.write_bytes(whole + b"R40089")
        os.utime(log, (0, self.amr.now()))
        self.back_up()
        self.assertEqual((self.copy / "log" / "ms0115.log").read_bytes(), whole)

    def test_a_link_is_reported_and_not_followed(self):
        (self.state / "link").symlink_to(self.state / "secret.json")
        self.assertEqual(self.back_up().links_left_out, [self.state / "link"])
        self.assertNotIn("link", contents(self.copy))

    def test_nothing_is_overwritten(self):
        self.back_up()
        before = contents(self.copy)
        self.assertIn("already exists", self.refusal(self.back_up))
        self.assertEqual(contents(self.copy), before)

    def test_a_place_inside_the_state_folder_is_refused(self):
        self.copy = self.state / "copy"
        self.assertIn("is inside", self.refusal(self.back_up))

    def test_a_damaged_journal_leaves_no_copy(self):
        self.amr.crash()
        whole = self.amr.journal.path.read_bytes()
        self.amr.journal.path.write_bytes(whole[:4096] + bytes(4096) + whole[8192:])
        self.assertIn("is damaged", self.refusal(self.back_up))
        self.assertFalse(self.copy.exists())

    def test_root_leaves_every_file_to_the_nodes_user(self):
        if os.geteuid():
            raise SkipTest("needs root")
        self.amr.crash()
        for path in (self.state, *self.state.rglob("*")):
            os.chown(path, 4321, 4322)
        self.back_up()
        made = [self.copy, *self.copy.rglob("*"), *self.state.rglob("*")]
        self.assertEqual({path.stat().st_uid for path in made}, {4321})
        restore(self.config, self.copy)
        self.assertEqual({path.stat().st_uid for path in self.state.rglob("*")}, {4321})
        shutil.rmtree(self.state)
        restore(self.config, self.copy)
        self.assertEqual({p.stat().st_uid for p in (self.state, *self.state.rglob("*"))}, {4321})


class RestoringTests(BackupTest):
    def setUp(self):
        super().setUp()
        self.back_up()
        self.cfd.say(request_packet(OTHER_ID))
        (self.state / "secret.json").write_text("new")

    def restore(self):
        self.amr.crash()
        restored = restore(self.config, self.copy)
        self.amr.restart(down_for=5)
        return restored

    def test_the_journal_goes_back_and_what_survived_stays(self):
        restored = self.restore()
        self.assertEqual((self.amr.state(ID), self.amr.incident(OTHER_ID)), ("acknowledged", None))
        self.assertEqual(self.amr.logged(), ["RCFD01", "SCFD02"] * 2)
        self.assertEqual((self.state / "secret.json").read_text(), "new")
        self.assertEqual(restored.put_back, [])
        self.assertIn(OTHER_ID.encode(), b"".join(contents(restored.replaced).values()))

    def test_a_lost_folder_comes_back_whole(self):
        self.amr.crash()
        shutil.rmtree(self.state)
        self.restore()
        self.assertEqual(self.amr.logged(), ["RCFD01", "SCFD02"])
        self.assertEqual((self.state / "secret.json").read_text(), "old")
        self.assertEqual(self.amr.connect("CFD", "server").say(request_packet(ID)), [])

    def test_a_day_packed_since_is_neither_put_back_nor_written_again(self):
        self.amr.wait(DAY)
        self.amr.crash()
        log = self.logs / "ms0115.log"
        log.with_suffix(".log.Z").write_bytes(ncompress.compress(log.read_bytes()))
        log.unlink()
        self.restore()
        self.assertFalse(log.exists())

    def test_one_alert_says_so_once(self):
        self.restore()
        seq = self.amr.work.last_seq
        self.amr.restart()
        (alert,) = self.amr.alerts("storage")
        self.assertIn("restored from a backup of 2027-01-15T08:00", alert["text"])
        self.assertEqual(alert["count"], 1)
        self.assertLess(self.amr.work.last_seq, seq + 10)

    def test_no_seq_or_incident_id_issued_since_is_used_again_even_after_a_second_restore(self):
        issued = []
        for _ in range(3):
            self.amr.connect("SRM", "client")
            issued += [self.amr.send("SRM", request()) for _ in range(20)]
            self.restore()
        for numbers in ([e["seq"] for e in issued], [e["message"]["incident_id"] for e in issued]):
            self.assertEqual(numbers, sorted(set(numbers)))

    def test_a_copy_put_in_place_by_hand_is_as_safe(self):
        seq = self.amr.work.last_seq
        self.amr.crash()
        shutil.rmtree(self.state)
        shutil.copytree(self.copy, self.state)
        self.amr.restart()
        self.assertGreater(self.amr.alerts("storage")[0]["id"], seq)

    def test_a_running_node_is_not_touched(self):
        folder = StateFolder(self.state)
        folder.claim()
        self.addCleanup(folder.release)
        self.assertIn("in use", self.refusal(restore, self.config, self.copy))

    def test_another_agencys_backup_is_refused(self):
        other = attrs.evolve(self.config, agency="XYZ")
        self.assertIn("agency AMR, not XYZ", self.refusal(restore, other, self.copy))

    def test_a_changed_backup_is_refused(self):
        (self.copy / "secret.json").write_text("rot")
        self.assertIn("secret.json is missing or", self.refusal(restore, self.config, self.copy))

    def test_a_bad_manifest_is_refused(self):
        file = self.copy / "backup.json"
        good = json.loads(file.read_text())
        outside = good["files"] | {"../secret.json": ""}
        for bad, cause in (
            ({**good, "format": 2}, "later mtnd"),
            ({**good, "files": outside}, "damaged"),
            ([], "damaged"),
        ):
            file.write_text(json.dumps(bad))
            self.assertIn(cause, self.refusal(restore, self.config, self.copy))
        file.unlink()
        self.assertIn("not a finished backup", self.refusal(restore, self.config, self.copy))
