import os
import shutil
import tempfile
from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

from mtnd.config import config_from
from mtnd.daemon.ownership import Owner, hand_over
from mtnd.storage.journal import StorageError
from mtnd.storage.state_folder import StateFolder

USER = Owner(54321, 54321)


class HandOverTests(SynchronousTestCase):
    skip = None if os.geteuid() == 0 else "only root can give files away"

    def setUp(self):
        self.folder = Path(tempfile.mkdtemp(prefix="mtnd-"))
        self.addCleanup(shutil.rmtree, self.folder)

    def make(self, *names):
        for name in names:
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).touch()

    def given(self, **settings):
        """What the user owns afterwards."""
        hand_over(config_from({"agency": "AMR", **settings}, self.folder), USER, None)
        owned = (path for path in self.folder.rglob("*") if path.lstat().st_uid == USER.uid)
        return {str(path.relative_to(self.folder)) for path in owned}

    def test_missing_folders_are_made_and_their_parents_stay_roots(self):
        self.addCleanup(os.umask, os.umask(0o077))
        self.assertEqual(self.given(state_dir="lib/m", log_dir="log/m"), {"lib/m", "log/m"})
        modes = [(self.folder / name).stat().st_mode & 0o777 for name in ("lib", "lib/m", "log/m")]
        self.assertEqual(modes, [0o755, 0o700, 0o750])

    def test_what_an_earlier_run_as_root_left(self):
        files = {"state/lock", "state/tokens.json", "state/journal.sqlite3-wal"}
        files |= {"state/log/MS0124.LOG", "state/log/2020/mc0124.log.Z"}
        self.make(*files)
        self.assertEqual(self.given(), files | {"state", "state/log", "state/log/2020"})

    def test_a_shared_folder_and_its_other_files_stay_as_they_are(self):
        self.make("log/syslog", "log/ms0124.log", "log/2020/ms0124.log")
        self.assertEqual(self.given(log_dir="log"), {"state", "log/ms0124.log"})

    def test_a_group_that_reads_the_logs_is_kept(self):
        self.make("log/ms0124.log")
        os.chown(self.folder / "log/ms0124.log", 77, 88)
        self.given(log_dir="log")
        status = (self.folder / "log/ms0124.log").stat()
        self.assertEqual((status.st_uid, status.st_gid), (USER.uid, 88))

    def test_links_in_the_users_folders_are_not_followed(self):
        self.make("one", "two", "state/lock")
        (self.folder / "empty").mkdir()
        (self.folder / "state/api.token").symlink_to(self.folder / "one")
        (self.folder / "state/tokens.json").hardlink_to(self.folder / "two")
        (self.folder / "state/log").symlink_to(self.folder / "empty")
        self.assertEqual(self.given(), {"state", "state/lock"})

    def test_roots_own_link_is_followed(self):
        (self.folder / "disk").mkdir()
        (self.folder / "state").symlink_to("disk")
        self.assertEqual(self.given(), {"disk", "disk/log"})

    def test_nothing_is_taken_from_a_running_node(self):
        running = StateFolder(self.folder / "state")
        running.claim()
        self.addCleanup(running.release)
        self.assertEqual(self.given(), set())

    def test_a_file_in_the_folders_place_is_explained(self):
        self.make("state")
        self.assertIn("Not a directory", str(self.assertRaises(StorageError, self.given)))
