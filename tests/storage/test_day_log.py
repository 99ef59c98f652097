import errno
import gzip
import os
from zoneinfo import ZoneInfo

import ncompress

from mtnd.dispatch.events import CircuitEvent
from mtnd.storage import log_files
from mtnd.storage.day_log import DayLog
from mtnd.storage.journal import LogPosition, StorageError
from tests.samples import wire
from tests.storage.support import PACIFIC, FolderTest, at, contents, logged, message

NOON = at("2025-01-24 12:00")


class MemoryJournal:
    """What a day log needs of a journal, quick enough to crash at every byte."""

    PAGE = 2000

    def __init__(self):
        self.stored, self.mark = [], LogPosition()

    def save(self, mark):
        self.mark = mark

    def events(self, after):
        return [event for event in self.stored if event.seq > after][: self.PAGE]


class Crash(BaseException):
    pass


class DayLogTest(FolderTest):
    def setUp(self):
        super().setUp()
        self.journal = MemoryJournal()
        self.zone = PACIFIC
        self.log = None
        self.patch(os, "fsync", lambda descriptor: None)
        self.addCleanup(lambda: self.log and self.log.close())

    def start(self):
        """As after a crash: the earlier log gets no chance to settle."""
        if self.log:
            self.log.close()
        self.log = DayLog(self.folder, "s", self.zone, self.journal.events, self.journal.save)
        self.log.resume(self.journal.mark)
        self.log.settle()

    def store(self, *times, **fields):
        first = len(self.journal.stored) + 1
        events = [message(seq, time, **fields) for seq, time in enumerate(times, first)]
        self.journal.stored += events
        return events

    def write(self, *times, **fields):
        events = self.store(*times, **fields)
        self.log.write(events)
        return events

    def assert_files(self, expected):
        self.assertEqual(contents(self.folder), expected)


class RecordTests(DayLogTest):
    def test_records_have_the_layout_of_section_8_and_the_exact_bytes(self):
        time = at("1993-01-26 12:00")
        events = [
            message(1, time, flag="R", peer="CFD", packet=b"MI10caf\xe9\r\n\x04"),
            message(2, time + 0.9, flag="S", peer="CFD", packet=b"MI91\x04"),
            message(3, time + 1, flag="U", peer="SOT", packet=b"MI90\x04"),
            CircuitEvent(seq=4, time=time + 2, logs="sc", text="down\x04"),
        ]
        self.start()
        self.log.write(events)
        self.assertEqual(
            (self.folder / "ms0126.log").read_bytes().split(b"\x04"),
            [
                b"R2937067200CFDMI10caf\xe9\r\n",
                b"S2937067200CFDMI91",
                b"U2937067201SOTMI90",
                b"N2937067202down",
                b"",
            ],
        )

    def test_the_other_logs_events_make_no_file(self):
        self.start()
        self.write(NOON, logs="c")
        self.write(NOON, logs="")
        self.log.settle()
        self.assert_files({})
        self.assertEqual(self.log.settled, 2)

    def test_other_users_may_not_read_a_log(self):
        self.start()
        self.write(NOON)
        self.assertEqual((self.folder / "ms0124.log").stat().st_mode & 0o027, 0)

    def test_times_count_on_past_2036(self):
        wrap = at("2036-02-06 22:28:16")
        self.start()
        self.write(wrap - 1, wrap, text="x")
        self.start()
        self.write(wrap + 1, text="x")
        records = (f"R{time}CFDMI10x¶" for time in (2**32 - 1, 2**32, 2**32 + 1))
        self.assert_files({"ms0206.log": wire("".join(records))})


class MidnightTests(DayLogTest):
    def check_turn(self, zone, midnight, before, after):
        self.zone, turn = ZoneInfo(zone), at(midnight)
        self.start()
        old = self.write(turn - 7200, turn - 3600, turn - 1800)
        *last, first = self.write(turn - 0.000_000_3, turn)
        new = [first, *self.write(turn + 1800, turn + 3600, turn + 7200)]
        expected = {f"ms{before}.log": logged(*old, *last), f"ms{after}.log": logged(*new)}
        self.assert_files(expected)
        self.start()
        self.assert_files(expected)

    def test_a_new_file_begins_at_local_midnight(self):
        self.check_turn("America/Los_Angeles", "2025-01-25 00:00-08:00", "0124", "0125")

    def test_the_midnight_after_a_day_of_23_hours(self):
        self.check_turn("America/Los_Angeles", "2025-03-10 00:00-07:00", "0309", "0310")

    def test_the_midnight_after_a_day_of_25_hours(self):
        self.check_turn("Europe/London", "2025-10-27 00:00+00:00", "1026", "1027")

    def test_a_midnight_that_is_skipped(self):
        self.check_turn("America/Havana", "2024-03-10 01:00-04:00", "0309", "0310")

    def test_a_midnight_that_comes_twice(self):
        self.check_turn("America/Havana", "2024-11-03 00:00-04:00", "1102", "1103")

    def test_a_midnight_put_off_by_an_hour(self):
        self.check_turn("America/Sao_Paulo", "2018-02-18 00:00-03:00", "0217", "0218")

    def test_clocks_that_go_back_into_the_day_before(self):
        self.check_turn("America/St_Johns", "2010-11-07 00:00-02:30", "1106", "1107")

    def test_a_whole_day_that_is_skipped(self):
        self.check_turn("Pacific/Apia", "2011-12-31 00:00+14:00", "1229", "1231")

    def test_leap_day(self):
        self.check_turn("UTC", "2036-02-29 00:00+00:00", "0228", "0229")

    def test_new_year(self):
        self.check_turn("Pacific/Auckland", "2037-01-01 00:00+13:00", "1231", "0101")

    def test_a_day_opened_in_a_repeated_hour_holds_that_hour(self):
        zone = ZoneInfo("America/St_Johns")
        time = at("2010-11-06 23:30-03:30")
        day = log_files.day_of(time, zone)
        self.assertTrue(day.start <= time < day.end)

    def test_a_clock_stepped_back_over_midnight_adds_to_the_earlier_file(self):
        turn = at("2025-01-01 00:00")
        self.start()
        a, b, c, d = (self.write(turn + offset)[0] for offset in (-60, 60, -3500, 120))
        self.start()
        self.assert_files({"ms1231.log": logged(a, c), "ms0101.log": logged(b, d)})


class CrashTests(DayLogTest):
    def crash_with(self, damage):
        """Damage the unsynced tail at each of its bytes, and start again from there."""
        self.start()
        settled = self.write(NOON)
        self.log.settle()
        # Two alike, so that counting matters.
        tail = [*self.write(NOON, NOON, text="same"), *self.write(NOON + 1)]
        file, mark, whole = self.folder / "ms0124.log", self.journal.mark, logged(*settled, *tail)
        for place in range(len(logged(*settled)), len(whole) + 1):
            self.journal.mark = mark
            file.write_bytes(damage(whole, place))
            self.start()
            self.assertEqual(file.read_bytes(), whole, f"at byte {place}")

    def test_a_tail_cut_at_any_byte_is_completed(self):
        self.crash_with(lambda whole, place: whole[:place])

    def test_a_tail_of_zeros_from_any_byte_is_completed(self):
        self.crash_with(lambda whole, place: whole[:place].ljust(len(whole), b"\0"))

    def test_a_hole_of_one_byte_anywhere_is_mended(self):
        self.crash_with(lambda whole, at: (whole[:at] + b"\0" + whole[at + 1 :])[: len(whole)])

    def test_a_tail_longer_than_a_page_is_completed(self):
        self.patch(MemoryJournal, "PAGE", 2)
        self.crash_with(lambda whole, place: whole[:place])

    def test_dying_after_any_byte_around_midnight_and_again_in_recovery(self):
        turn = at("2025-01-25 00:00")
        times = (turn - 2, turn - 1, turn, turn - 1, turn + 1)
        size = len(logged(*(message(1, time) for time in times)))
        real = log_files.append
        for budget in range(size):
            self.folder, self.journal = self.new_folder(), MemoryJournal()
            self.start()
            events = self.store(*times)
            for attempt in (lambda e=events: self.log.write(e), self.start):
                patch = self.patch(log_files, "append", dying_after(budget, real))
                try:
                    attempt()
                except Crash:
                    pass
                else:
                    self.assertEqual(attempt, self.start)
                patch.restore()
            self.start()
            a, b, c, d, e = events
            self.assert_files({"ms0124.log": logged(a, b, d), "ms0125.log": logged(c, e)})

    def test_a_file_that_was_lost_gets_what_was_owed_once(self):
        self.start()
        self.write(NOON, NOON, NOON)
        self.log.settle()
        owed = self.store(NOON + 1)
        (self.folder / "ms0124.log").unlink()
        self.start()
        self.start()
        self.assert_files({"ms0124.log": logged(*owed)})

    def test_a_full_disk_leaves_nothing_torn_once_there_is_room(self):
        self.start()
        events = self.write(NOON)
        full = OSError(errno.ENOSPC, "No space left on device")
        patch = self.patch(log_files, "append", dying_after(9, log_files.append, full))
        error = self.assertRaises(StorageError, self.write, NOON, NOON)
        self.assertIn("No space left", str(error))
        self.assertRaises(StorageError, self.log.settle)
        self.assertEqual(self.log.settled, 1)
        patch.restore()
        self.write(NOON + 1)
        self.assert_files({"ms0124.log": logged(*events, *self.journal.stored[1:])})

    def test_a_fault_of_any_kind_loses_no_record(self):
        self.start()
        patch = self.patch(log_files, "append", dying_after(3, log_files.append, MemoryError))
        self.assertRaises(MemoryError, self.write, NOON)
        patch.restore()
        self.write(NOON + 1)
        self.assert_files({"ms0124.log": logged(*self.journal.stored)})

    def test_the_file_is_synced_before_the_mark_moves(self):
        self.start()
        self.write(NOON)
        marks_when_synced = []
        self.patch(os, "fsync", lambda _: marks_when_synced.append(self.journal.mark))
        self.log.settle()
        self.assertEqual([mark.seq for mark in marks_when_synced], [0])
        self.assertEqual(self.log.settled, 1)


class MovedFileTests(DayLogTest):
    def test_a_file_that_is_moved_away_is_followed_by_a_new_one(self):
        self.start()
        first = self.write(NOON)
        (self.folder / "ms0124.log").rename(self.folder / "taken")
        second = self.write(NOON)
        self.log.settle()
        third = self.write(NOON)
        self.assert_files({"taken": logged(*first, *second), "ms0124.log": logged(*third)})

    def test_records_written_to_a_removed_file_are_written_again(self):
        self.start()
        self.write(NOON)
        self.log.settle()
        (self.folder / "ms0124.log").unlink()
        later = self.write(NOON + 1)
        self.log.settle()
        self.assert_files({"ms0124.log": logged(*later)})

    def test_a_released_file_is_opened_afresh(self):
        self.start()
        self.write(NOON)
        self.log.release("ms0124.log")
        (self.folder / "ms0124.log").unlink()
        later = self.write(NOON + 1)
        self.assert_files({"ms0124.log": logged(*later)})


class YearRuleTests(DayLogTest):
    last_year = logged(message(1, at("2024-01-24 09:00")))

    def begin_with(self, files, time=NOON):
        for name, data in files.items():
            (self.folder / name).parent.mkdir(exist_ok=True)
            (self.folder / name).write_bytes(data)
        self.start()
        return logged(*self.write(time))

    def test_last_years_file_moves_to_a_folder_named_for_its_year(self):
        new = self.begin_with({"ms0124.log": self.last_year, "mc0124.log": self.last_year})
        self.assert_files(
            {"2024/ms0124.log": self.last_year, "ms0124.log": new, "mc0124.log": self.last_year}
        )

    def test_a_packed_file_shows_its_year_whenever_it_was_copied(self):
        packed = {
            "ms0124.log.Z": ncompress.compress(self.last_year),
            "ms0124.log.gz": gzip.compress(self.last_year),
        }
        new = self.begin_with(packed)
        self.assert_files({"ms0124.log": new, **{f"2024/{n}": data for n, data in packed.items()}})

    def test_nothing_in_a_years_folder_is_overwritten(self):
        new = self.begin_with({"ms0124.log": self.last_year, "2024/ms0124.log": b"other"})
        self.assert_files(
            {"2024/ms0124.log": b"other", "2024/2/ms0124.log": self.last_year, "ms0124.log": new}
        )

    def test_a_file_with_no_readable_time_is_dated_by_its_last_change(self):
        (self.folder / "ms0124.log").write_bytes(b"not a log")
        os.utime(self.folder / "ms0124.log", (0, at("2024-01-02 12:00")))
        new = self.begin_with({})
        self.assert_files({"2023/ms0124.log": b"not a log", "ms0124.log": new})

    def test_a_file_whose_times_wrapped_in_2036_is_this_years(self):
        theirs = wire("R0000000100CFDMI90¶")
        new = self.begin_with({"ms0206.log": theirs}, at("2036-02-06 23:00"))
        self.assert_files({"ms0206.log": theirs + new})

    def test_a_file_begun_across_new_year_in_another_zone_is_this_years(self):
        theirs = logged(message(1, at("2024-12-31 17:00")))
        new = self.begin_with({"ms0101.log": theirs}, at("2025-01-01 09:00"))
        self.assert_files({"ms0101.log": theirs + new})


class AdoptionTests(DayLogTest):
    theirs = logged(message(1, NOON - 60, "from the old front end"))

    def adopt(self, data):
        (self.folder / "ms0124.log").write_bytes(data)
        self.start()
        return logged(*self.write(NOON))

    def test_todays_file_is_added_to_and_other_files_are_left_alone(self):
        others = {"MS0124.LOG": b"dos", "ms0123.log": b"torn", "README": b"hello"}
        for name, data in others.items():
            (self.folder / name).write_bytes(data)
        ours = self.adopt(self.theirs + b"\r\n")
        self.assert_files({"ms0124.log": self.theirs + b"\r\n" + ours, **others})

    def test_their_torn_record_does_not_swallow_ours(self):
        ours = self.adopt(self.theirs[:-5])
        self.assert_files({"ms0124.log": self.theirs[:-5] + b"\x04" + ours})

    def test_what_they_wrote_after_our_crash_stays(self):
        ours = self.adopt(b"")
        owed = logged(*self.store(NOON + 1))
        padded = self.theirs + bytes(16) + self.theirs
        (self.folder / "ms0124.log").write_bytes(ours + padded)
        self.start()
        self.assert_files({"ms0124.log": ours + padded + owed})

    def test_a_folder_that_is_a_file_is_refused_by_name(self):
        self.folder /= "file"
        self.folder.touch()
        self.assertIn(str(self.folder), str(self.assertRaises(StorageError, self.start)))


def dying_after(budget, append, error=Crash):
    def dying(descriptor, data):
        nonlocal budget
        append(descriptor, data[:budget])
        if len(data) > budget:
            budget = 0
            raise error
        budget -= len(data)

    return dying
