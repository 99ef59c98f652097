import sqlite3
from contextlib import closing
from pathlib import Path

from zope.interface.verify import verifyObject

from mtnd.dispatch.alerts import Alert, Cause
from mtnd.dispatch.events import Event
from mtnd.dispatch.history import replay
from mtnd.dispatch.units import Unit
from mtnd.storage.journal import Batch, IJournal, IncidentEntry, Snapshot, StorageError
from mtnd.storage.sqlite_journal import SCHEMA_VERSION, SqliteJournal
from tests.storage.support import FolderTest, contents, message

ALERT = Alert(2, Cause("hand-off", "CFD", "CFD1", "topic"), "text", 1.0, 2.0, 3)
UNIT = Unit("AMR", "M61", 5.0, "AAM2", "I", "DI", "CFD1")
PAGE = 4096


def execute(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


class StoringTests(FolderTest):
    def test_a_new_journal_is_empty_and_private(self):
        journal = self.open_journal()
        verifyObject(IJournal, journal)
        self.assertEqual(self.snapshot, Snapshot(0, [], [], {}, {}))
        self.assertEqual({file.stat().st_mode & 0o777 for file in self.folder.iterdir()}, {0o600})

    def test_it_is_in_wal_mode_and_fully_synchronous(self):
        db = self.open_journal()._db
        self.assertEqual(db.execute("PRAGMA journal_mode").fetchone(), ("wal",))
        self.assertEqual(db.execute("PRAGMA synchronous").fetchone(), (2,))

    def test_finding_an_incident_does_not_search_them_all(self):
        journal = self.open_journal()
        ids = [f"{agency}{number}" for number in range(1000) for agency in ("CFD", "é")]
        journal.commit(Batch(incidents=[(ref, id, False, 1.0) for ref, id in enumerate(ids)]))
        instructions = []
        journal._db.set_progress_handler(lambda: instructions.append(1), 1)
        self.assertEqual([journal.incident_ref(id) for id in (*ids[-2:], "X")], [1998, 1999, None])
        self.assertLess(len(instructions), 200)

    def test_everything_committed_is_there_without_a_clean_close(self):
        events = [
            message(1, 1.5, incident_ref=1, idempotency_key="k", detail={"by": "é"}),
            Event(2, 2.5, "message", packet=bytes(range(256))),
        ]
        entries = [IncidentEntry(1, "CFD1", True, None), IncidentEntry(2, "CFD2", False, 2.0)]
        self.open_journal().commit(
            Batch(events, entries, [ALERT], units=[("u", UNIT)], marks=[("m", [1, {"a": 0}])])
        )
        journal = self.open_journal()
        self.assertEqual(
            self.snapshot, Snapshot(2, [1], [ALERT], {"u": UNIT}, {"m": [1, {"a": 0}]})
        )
        self.assertEqual(journal.events(0, 10), events)
        self.assertEqual(journal.events(1, 10), events[1:])
        self.assertEqual(journal.events(0, 1), events[:1])
        self.assertEqual(journal.incident_events(1), events[:1])
        self.assertEqual([journal.event_for_key(key) for key in "kK"], [events[0], None])
        self.assertEqual([journal.incident_ref(i) for i in ("CFD2", "CFD%")], [2, None])
        self.assertEqual(journal.incident_refs(0, 10, closed_only=False), [1, 2])
        self.assertEqual(journal.incident_refs(0, 10, closed_only=True), [2])

    def test_alerts_units_and_marks_can_be_removed(self):
        journal = self.open_journal()
        journal.commit(Batch(alerts=[ALERT], units=[("u", UNIT)], marks=[("m", 1), ("zero", 0)]))
        journal.commit(Batch(cleared_alerts=[2], units=[("u", None)], marks=[("m", None)]))
        self.open_journal()
        self.assertEqual(self.snapshot, Snapshot(0, [], [], {}, {"zero": 0}))

    def test_a_batch_that_fails_stores_nothing_and_the_next_one_works(self):
        journal = self.open_journal()
        for bad in (Batch([message(1, 0)] * 2), Batch([message(1, 0)], marks=[("m", object())])):
            self.assertRaises(StorageError, journal.commit, bad)
            self.assertEqual(journal.events(0, 10), [])
        journal.commit(Batch([message(1, 0)]))
        self.assertEqual(journal.events(0, 10), [message(1, 0)])

    def test_a_full_disk_is_not_called_damage_and_passes(self):
        journal = self.open_journal()
        batch = Batch([message(1, 0, "x" * 50_000)])
        journal._db.execute("PRAGMA max_page_count = 1")
        self.assertIn("disk is full", str(self.assertRaises(StorageError, journal.commit, batch)))
        journal._db.execute("PRAGMA max_page_count = 1000")
        journal.commit(batch)
        self.assertEqual(journal.events(0, 10), batch.events)


class RefusalTests(FolderTest):
    def setUp(self):
        super().setUp()
        journal = self.open_journal()
        journal.commit(Batch([message(seq, seq, "x" * 200) for seq in range(1, 400)]))
        journal.close()
        self.path, self.whole = journal.path, journal.path.read_bytes()

    def refusal(self, agency="AMR"):
        def stored():
            return {n: data for n, data in contents(self.folder).items() if data and "shm" not in n}

        before = stored()
        error = self.assertRaises(StorageError, SqliteJournal(self.folder, agency).open)
        self.assertEqual(stored(), before)
        self.assertIn(str(self.path), str(error))
        return str(error)

    def assert_damaged(self, data):
        self.path.write_bytes(data)
        self.assertIn("mtnd backup --restore", self.refusal())

    def zeroed(self, page):
        return self.whole[: page * PAGE] + bytes(PAGE) + self.whole[(page + 1) * PAGE :]

    def test_garbage(self):
        self.assert_damaged(b"not a database" * 999)

    def test_damage_with_no_owner_file(self):
        (self.folder / "journal.owner").unlink()
        self.assert_damaged(self.zeroed(15))
        self.assert_damaged(b"not a database" * 999)

    def test_truncated(self):
        for size in (0, 1, 99, PAGE, len(self.whole) // 2, len(self.whole) - PAGE):
            self.assert_damaged(self.whole[:size])

    def test_any_page_zeroed(self):
        for page in range(len(self.whole) // PAGE):
            self.assert_damaged(self.zeroed(page))

    def test_missing(self):
        self.path.unlink()
        self.assertIn("mtnd backup --restore", self.refusal())
        self.assertFalse(self.path.exists())

    def test_another_programs_database(self):
        self.path.unlink()
        execute(self.path, "CREATE TABLE songs (title)")
        self.assertIn("not an mtnd journal", self.refusal())

    def test_a_lost_table(self):
        execute(self.path, "DROP TABLE units")
        self.assertIn("mtnd backup --restore", self.refusal())

    def test_an_unreadable_mark(self):
        execute(self.path, "INSERT INTO marks VALUES ('m', '{')")
        self.assertIn("mtnd backup --restore", self.refusal())

    def test_a_later_format(self):
        execute(self.path, f"PRAGMA user_version = {SCHEMA_VERSION + 1}")
        self.assertIn("upgrade mtnd", self.refusal())

    def test_another_agencys(self):
        self.assertIn("belongs to agency AMR", self.refusal("CFD"))

    def test_one_too_large_to_check_names_its_damage_when_it_is_read(self):
        self.patch(SqliteJournal, "CHECKED_AT_START", PAGE)
        self.path.write_bytes(self.zeroed(15))
        error = self.assertRaises(StorageError, self.open_journal().events, 0, 1000)
        self.assertIn("mtnd backup --restore", str(error))

    def test_a_suspect_one_is_checked_whatever_its_size(self):
        self.patch(SqliteJournal, "CHECKED_AT_START", PAGE)
        (self.folder / "journal.suspect").touch()
        self.assert_damaged(self.zeroed(15))
        self.path.write_bytes(self.whole)
        self.open_journal()
        self.assertFalse((self.folder / "journal.suspect").exists())


class FormatOneTests(FolderTest):
    """`format-1.sql` is what the first release wrote. Never change it."""

    def test_it_opens_whole(self):
        script = Path(__file__).with_name("format-1.sql").read_text()
        execute(self.folder / "journal.sqlite3", script)
        journal = self.open_journal()
        events = journal.events(0, 100)
        self.assertEqual([event.to_json()["seq"] for event in events], list(range(1, 12)))
        closed, still_open = (
            replay(journal.incident_events(ref), "AMR")
            for ref in journal.incident_refs(0, 9, False)
        )
        self.assertEqual((closed.id, closed.state), ("CFD1", "closed"))
        self.assertEqual((still_open.id, still_open.state), ("CFD2", "acknowledged"))
        self.assertEqual(still_open.request.address.name, "Elm")
        self.assertEqual(self.snapshot.live_refs, [still_open.ref])
        self.assertEqual([alert.cause[:3] for alert in self.snapshot.alerts], [UNATTENDED])
        self.assertEqual(self.snapshot.units["AMR M61"].status, "AA")
        self.assertEqual(self.snapshot.marks["log.s"]["seq"], 11)
        self.assertEqual(journal.event_for_key("key-1").message.status, "OS")
        journal.commit(Batch([message(12, 0)]))


UNATTENDED = ("unattended", "CFD", "CFD2")


class PruningTests(FolderTest):
    OLD, LIMIT, NEW = 10, 100, 200

    def setUp(self):
        super().setUp()
        self.journal = self.open_journal()
        self.seq = 0

    def add(self, *times, **fields):
        events = [message(seq, time, **fields) for seq, time in enumerate(times, self.seq + 1)]
        self.seq += len(events)
        self.journal.commit(Batch(events))

    def incident(self, name, *times, live=False, closed=OLD):
        self.journal.commit(Batch(incidents=[IncidentEntry(self.seq + 1, name, live, closed)]))
        self.add(*times, incident_ref=self.seq + 1)

    def prune(self, through=10**9, limit=2):
        """Give the `seq` of each event that is left."""
        after = 0
        while after is not None:
            removed, _, after = self.journal.prune(self.LIMIT, through, after, limit)
            self.assertLessEqual(removed, limit)
        return [event.seq for event in self.journal.events(0, 10**6)]

    def test_old_events_go_wherever_the_clock_put_them(self):
        self.add(self.OLD, self.NEW, self.NEW, self.NEW, self.LIMIT, self.OLD, self.NEW)
        self.assertEqual(self.prune(), [2, 3, 4, 5, 7])

    def test_the_newest_event_stays_so_no_seq_is_used_twice(self):
        self.add(self.OLD, self.OLD, self.OLD)
        self.assertEqual(self.prune(), [3])
        self.open_journal()
        self.assertEqual(self.snapshot.last_seq, 3)

    def test_an_old_closed_incident_goes_in_small_steps(self):
        self.incident("CFD1", *[self.OLD] * 7)
        self.add(self.NEW)
        self.assertEqual(self.journal.prune(self.LIMIT, 99, 0, 2), (2, 1, 2))
        self.assertIsNone(self.journal.incident_ref("CFD1"))
        self.assertEqual(self.prune(), [8])

    def test_an_incident_that_still_matters_stays_whole(self):
        self.incident("open", self.OLD, self.OLD, live=True, closed=None)
        self.incident("owed a Type 02", self.OLD, self.OLD, live=True)
        self.incident("closed lately", self.OLD, self.OLD, closed=self.NEW)
        self.incident("late word", self.OLD, self.NEW, self.OLD)
        self.incident("CFD1", self.OLD, self.OLD)
        self.journal.commit(Batch(alerts=[ALERT]))
        self.add(self.OLD, self.NEW)
        self.assertEqual(self.prune(), [*range(1, 12), 13])
        self.assertEqual(len(self.journal.incident_refs(0, 10, False)), 5)

    def test_an_alert_about_no_incident_holds_none_back(self):
        self.incident("CFD1", self.OLD)
        self.add(self.NEW)
        self.journal.commit(Batch(alerts=[ALERT._replace(cause=Cause("cad-down"))]))
        self.assertEqual(self.prune(), [2])

    def test_what_the_day_logs_still_owe_stays_with_its_incident(self):
        self.add(self.OLD)
        self.incident("CFD1", self.OLD, self.OLD)
        self.add(self.OLD, self.OLD)
        self.assertEqual(self.prune(through=2), [2, 3, 4, 5])

    def test_an_idempotency_key_goes_with_its_event(self):
        self.add(self.OLD, idempotency_key="k")
        self.add(self.NEW)
        self.prune()
        self.add(self.NEW, idempotency_key="k")
        self.assertEqual(self.journal.event_for_key("k").seq, 3)

    def test_the_space_is_wiped_and_used_again(self):
        sizes = []
        for _ in range(4):
            self.add(*[self.OLD] * 500, text="Pat Example " * 20)
            self.add(self.OLD)
            self.prune(limit=250)
            self.journal.close()
            sizes.append(self.journal.path.stat().st_size)
            self.assertNotIn(b"Pat Example", self.journal.path.read_bytes())
            self.journal.open()
        self.assertLessEqual(sizes[-1], sizes[0] + 2 * PAGE)
