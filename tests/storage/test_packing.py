import os
import subprocess
from pathlib import Path

import ncompress

from mtnd.storage import packing
from tests.storage.support import FolderTest, at, contents, logged, message
from tests.tools import require

NOON = at("2025-01-24 12:00")
EARLY = logged(*(message(seq, NOON + seq) for seq in range(20_000)))
LATE = logged(message(1, NOON, "late \xe9"))


class Crash(BaseException):
    pass


class PackingTests(FolderTest):
    def setUp(self):
        super().setUp()
        self.log = self.folder / "ms0124.log"
        self.packed = self.folder / "ms0124.log.Z"

    def pack(self):
        draft = packing.new_draft(self.log)
        packing.write_draft(self.log, draft)
        packing.adopt_draft(self.log, draft)

    def unpacked(self):
        return {name: ncompress.decompress(data) for name, data in contents(self.folder).items()}

    def test_uncompress_opens_the_result(self):
        self.log.write_bytes(EARLY)
        self.pack()
        self.assertLess(self.packed.stat().st_size, len(EARLY) / 3)
        # On Debian `uncompress` is gzip's, and the other name is ncompress's own.
        for program in (require("uncompress"), require("uncompress.real", "uncompress")):
            done = subprocess.run([program, "-c", self.packed], capture_output=True, check=True)
            self.assertEqual(done.stdout, EARLY)

    def test_the_mode_and_time_of_last_change_carry_over(self):
        self.log.write_bytes(LATE)
        self.log.chmod(0o644)
        os.utime(self.log, (NOON, NOON))
        self.pack()
        status = self.packed.stat()
        self.assertEqual((status.st_mode & 0o777, status.st_mtime), (0o644, NOON))

    def test_late_records_join_the_days_packed_file(self):
        for records in (EARLY, LATE):
            self.log.write_bytes(records)
            self.pack()
        self.assertEqual(self.unpacked(), {"ms0124.log.Z": EARLY + LATE})

    def test_a_copy_that_somebody_unpacked_is_not_doubled(self):
        self.packed.write_bytes(ncompress.compress(EARLY))
        self.log.write_bytes(EARLY + LATE)
        self.pack()
        self.assertEqual(self.unpacked(), {"ms0124.log.Z": EARLY + LATE})

    def test_an_earlier_file_that_cannot_be_unpacked_is_left(self):
        self.packed.write_bytes(b"garbage")
        self.log.write_bytes(LATE)
        self.assertRaises(ValueError, self.pack)
        self.assertEqual(contents(self.folder), {"ms0124.log.Z": b"garbage", "ms0124.log": LATE})

    def test_a_draft_that_unpacks_wrongly_is_refused(self):
        self.log.write_bytes(LATE)
        wrong = ncompress.compress(LATE.upper())
        self.patch(ncompress, "compress", lambda source, out: out.write(wrong))
        self.assertRaises(ValueError, self.pack)
        packing.finish_interrupted(self.folder)
        self.assertEqual(contents(self.folder), {"ms0124.log": LATE})

    def test_a_crash_at_any_step_and_then_a_late_record_lose_and_double_nothing(self):
        for step in ((Path, "rename", 0), (Path, "rename", 1), (Path, "unlink", 0)):
            self.packed.write_bytes(ncompress.compress(b"first\x04"))
            self.log.write_bytes(b"second\x04")
            patch = self.crash_in(*step)
            self.assertRaises(Crash, self.pack)
            patch.restore()
            with self.log.open("ab") as log:
                log.write(b"third\x04")
            packing.finish_interrupted(self.folder)
            self.pack()
            self.assertEqual(self.unpacked(), {"ms0124.log.Z": b"first\x04second\x04third\x04"})

    def test_a_backup_keeps_changes_out(self):
        with packing.folder_lock(self.folder, to_change=False):
            change = packing.folder_lock(self.folder, to_change=True)
            self.assertRaises(BlockingIOError, change.__enter__)

    def crash_in(self, owner, name, spared):
        real, calls = getattr(owner, name), []

        def dying(*arguments, **options):
            calls.append(arguments)
            if len(calls) > spared:
                raise Crash
            return real(*arguments, **options)

        return self.patch(owner, name, dying)
