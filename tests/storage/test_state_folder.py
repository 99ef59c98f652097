import os

from twisted.trial.unittest import SkipTest

from mtnd.storage.journal import StorageError
from mtnd.storage.state_folder import StateFolder, write_private
from tests.storage.support import FolderTest, contents


class StateFolderTests(FolderTest):
    def claim(self, path):
        folder = StateFolder(path)
        folder.claim()
        self.addCleanup(folder.release)
        return folder

    def test_it_is_made_private(self):
        self.claim(self.folder / "a" / "state")
        self.assertEqual((self.folder / "a" / "state").stat().st_mode & 0o777, 0o700)

    def test_only_one_node_holds_it_at_a_time(self):
        first = self.claim(self.folder)
        self.assertIn("in use", str(self.assertRaises(StorageError, self.claim, self.folder)))
        first.release()
        self.claim(self.folder)

    def test_a_file_in_its_place_is_named(self):
        (self.folder / "state").touch()
        error = self.assertRaises(StorageError, self.claim, self.folder / "state")
        self.assertIn(str(self.folder / "state"), str(error))

    def test_a_private_file_is_replaced_whole_or_not_at_all(self):
        def fail(descriptor):
            raise OSError("No space left on device")

        write_private(self.folder / "secret", b"old")
        self.patch(os, "fsync", fail)
        self.assertRaises(OSError, write_private, self.folder / "secret", b"new")
        self.assertEqual(contents(self.folder), {"secret": b"old"})
        self.assertEqual((self.folder / "secret").stat().st_mode & 0o777, 0o600)

    def test_what_root_writes_belongs_to_the_folders_owner(self):
        if os.geteuid():
            raise SkipTest("needs root")
        os.chown(self.folder, 4321, 4322)
        self.claim(self.folder)
        write_private(self.folder / "secret", b"")
        owners = {f.name: (f.stat().st_uid, f.stat().st_gid) for f in self.folder.iterdir()}
        self.assertEqual(owners, {"lock": (4321, 4322), "secret": (4321, 4322)})
