import gzip
import random

import ncompress

from mtnd.reports import files
from tests.reports.samples import ID, TIMES, LogTest, call, log_of, record

LOG = log_of("AMR", call())
LONG = b"".join(record("N", n, f"Note {n * 7919 % 10007}") for n in range(3000))


class FileTests(LogTest):
    def test_every_name_and_packing(self):
        for name, data in {
            "ms0124.log": LOG,
            "MS0124.LOG": LOG.replace(b"\x04", b"\x04\r\n") + b"\x1a",
            "ms0124.log.Z": ncompress.compress(LOG),
            "MS0124.LOZ": ncompress.compress(LOG),
            "ms0124.log.gz": gzip.compress(LOG[:99]) + gzip.compress(LOG[99:]),
            "not packed.gz": LOG,
            "2025/copy of é (2)": gzip.compress(LOG),
            "notepad.txt": LOG.decode().encode("utf-16"),
        }.items():
            path = self.write(name, data)
            self.assertEqual(self.row()["seconds"], TIMES, name)
            self.assertEqual(self.report()["damaged"], 0, name)
            path.unlink()

    def test_copies_whole_or_partial_count_once(self):
        path = self.write("ms0124.log", LOG)
        self.write("ms0124.log.gz", gzip.compress(LOG))
        self.write("early/ms0124.log", LOG[:300])
        ran = self.log("incidents", "--json", paths=[self.folder, path])
        self.assertEqual([(r["seconds"], r["duplicates"]) for r in ran.lines], [(TIMES, 0)])
        self.assertIn("that a second file also holds", ran.err)
        self.assertEqual(len(self.log("cat").out.splitlines()), len(call()))

    def test_one_file_may_repeat_a_record(self):
        for name in ("a", "b"):
            self.write(name, record("R", 0, "CFDMI90") * 2)
        self.assertEqual(len(self.log("cat").out.splitlines()), 2)

    def test_two_agencies_may_write_the_same_record(self):
        for agency in ("CFD", "SRM"):
            self.write(
                agency, record("N", 0, f"mtnd 1 started as {agency}"), record("S", 1, "AMRMI90")
            )
        self.assertEqual(self.report()["type_90"][0]["clients"], {"CFD": 1, "SRM": 1})

    def test_a_torn_record_is_reported_with_file_and_offset(self):
        path = self.write("ms0124.log", b"\r\nR39467", LOG)
        ran = self.log("incidents", "--json")
        self.assertEqual((ran.status, ran.lines[0]["seconds"]), (0, TIMES))
        self.assertIn(f"{path}: offset 2: a torn record", ran.err)

    def test_a_damaged_archive_gives_what_it_can(self):
        packed, zipped = ncompress.compress(LONG), gzip.compress(LONG)
        for data, complaint in (
            (zipped[: len(zipped) // 2], "cut short"),
            (zipped[:-8] + b"\0" * 8, "damaged"),
            (packed[: len(packed) // 2], "torn"),
            (packed[:9000] + b"\xff" * 50, "damaged"),
        ):
            self.write("ms0124.log.Z", data)
            ran = self.log("cat")
            self.assertGreater(len(ran.out.splitlines()), 1000)
            self.assertIn(complaint, ran.err)

    def test_the_size_limit_applies_after_unpacking(self):
        self.patch(files, "MAX_FILE", 1000)
        for pack in (gzip.compress, ncompress.compress, bytes):
            self.write("ms0124.log", pack(LONG))
            self.assertIn("split it", self.log("cat").err)

    def test_much_damage_is_counted_not_listed(self):
        self.write("ms0124.log", b"x\x04" * 50, LOG)
        self.assertIn("30 more damaged places", self.log("cat").err)
        self.assertEqual(self.report()["damaged"], 50)

    def test_other_files_are_named_and_passed_over(self):
        self.write("README", b"Logs from January")
        self.write("old.zip", b"PK\x03\x04")
        self.write("ms0124.log", LOG)
        (self.folder / "loop").symlink_to(self.folder)
        ran = self.log("incidents")
        self.assertEqual((ran.status, ran.out.count(ID)), (0, 1))
        self.assertIn("README: passed over", ran.err)
        self.assertIn("old.zip: not read: it is packed with zip", ran.err)

    def test_nothing_to_read_fails(self):
        self.assertEqual(self.log("report").status, 1)
        self.write("ms0124.log", LOG.replace(b"\x04", b"<EOT>\n"))
        ran = self.log("report")
        self.assertEqual(ran.status, 1)
        self.assertIn("ends with the byte EOT", ran.err)
        self.assertIn("No such file", self.log("cat", paths=[self.folder / "absent"]).err)

    def test_an_empty_log_is_a_quiet_day(self):
        self.write("ms0124.log")
        ran = self.log("report", "--html", self.folder / "report.html")
        self.assertEqual((ran.status, ran.err), (0, "warning: the logs are empty\n"))
        self.assertIn("0 incidents", ran.out)

    def test_order_comes_from_the_times_inside(self):
        self.patch(files, "CHUNK", 100)
        numbers = list(range(300))
        random.Random(1).shuffle(numbers)
        for part in range(3):
            self.write(f"ms010{part}.log", *(record("N", n, f" {n}") for n in numbers[part::3]))
        shown = [int(line["text"]) for line in self.log("cat", "--json").lines]
        self.assertEqual(shown, sorted(numbers))
