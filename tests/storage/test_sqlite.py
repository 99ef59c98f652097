"""The journal on SQLite: the suite that every store passes, and what is its own."""

import sqlite3
from contextlib import closing

from mtnd.storage.journal import Batch, Damaged, IndexEntry, OutcomeUnknown, StorageError
from mtnd.storage.sqlite.journal import SqliteJournal
from mtnd.storage.sqlite.migrations import MIGRATIONS
from mtnd.threads import result_now
from tests.storage.journal_suite import PruningSuite, SearchingSuite, StoringSuite
from tests.storage.support import FolderTest, contents, message

PAGE = 4096


def execute(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


class SqliteTest(FolderTest):
    def new_journal(self):
        return SqliteJournal(None, self.folder, "AMR")


class StoringTests(StoringSuite, SqliteTest):
    def test_its_files_are_private(self):
        self.assertEqual({file.stat().st_mode & 0o777 for file in self.folder.iterdir()}, {0o600})

    def test_it_is_in_wal_mode_and_fully_synchronous(self):
        db = self.journal.inner._db
        self.assertEqual(db.execute("PRAGMA journal_mode").fetchone(), ("wal",))
        self.assertEqual(db.execute("PRAGMA synchronous").fetchone(), (2,))

    def test_finding_an_incident_does_not_search_them_all(self):
        ids = [f"{agency}{number}" for number in range(1000) for agency in ("CFD", "é")]
        self.journal.commit(Batch(incidents=[(ref, id, False, 1.0) for ref, id in enumerate(ids)]))
        instructions = []
        self.journal.inner._read_db.set_progress_handler(lambda: instructions.append(1), 1)
        self.assertEqual(sorted(self.journal.refs_with_ids([*ids[-2:], "X"])), [1998, 1999])
        self.assertLess(len(instructions), 200)

    def test_a_full_disk_is_not_called_damage_and_passes(self):
        batch = Batch([message(1, 0, "x" * 50_000)])
        self.journal.inner._db.execute("PRAGMA max_page_count = 1")
        error = self.assertRaises(StorageError, self.journal.commit, batch)
        self.assertIn("disk is full", str(error))
        self.assertNotIsInstance(error, Damaged | OutcomeUnknown)
        self.journal.inner._db.execute("PRAGMA max_page_count = 1000")
        self.journal.commit(batch)
        self.assertEqual(self.journal.events(0, 10, None), batch.events)

    def test_an_error_from_the_commit_itself_is_an_unknown_outcome(self):
        def refuse_commit(action, word, *rest):
            return sqlite3.SQLITE_DENY if word == "COMMIT" else sqlite3.SQLITE_OK

        self.journal.inner._db.set_authorizer(refuse_commit)
        self.assertRaises(OutcomeUnknown, self.journal.commit, Batch([message(1, 0)]))


class SearchingTests(SearchingSuite, SqliteTest):
    def test_words_that_retention_removed_are_not_in_the_file(self):
        refs = range(10, 4010)
        old = {ref for ref in refs if ref % 2}
        events = [message(ref, 1.0 if ref in old else 1000.0, incident_ref=ref) for ref in refs]
        entries = [(ref, f"CFD{ref}", False, 1.0) for ref in refs]
        self.journal.commit(Batch([*events, message(5000, 1000.0)], entries))
        for start in range(0, len(refs), 100):
            # The index stores only what a word does not share with the one before.
            words = {
                r: f"{r}{'gone' if r in old else 'kept'}{'x' * 50}" for r in refs[start:][:100]
            }
            self.index(*(IndexEntry(ref, 1.0, {word}) for ref, word in words.items()))
        self.journal.prune(2.0, 5000, 0, 5000)
        db = self.journal.inner._db
        db.execute("INSERT INTO search (search, rank) VALUES ('integrity-check', 1)")
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        stored = b"".join(file.read_bytes() for file in self.folder.iterdir())
        self.assertEqual((b"gonex" in stored, b"keptx" in stored), (False, True))

    def test_a_search_uses_neither_the_connection_for_lookups_nor_that_for_commits(self):
        used = []
        for db in (self.journal.inner._db, self.journal.inner._read_db):
            db.set_trace_callback(used.append)
        self.journal.events(0, 9, self.found("elm"), True)
        self.assertEqual(used, [])


class PruningTests(PruningSuite, SqliteTest):
    def test_the_space_is_wiped_and_used_again(self):
        sizes = []
        for _ in range(4):
            self.add(*[self.OLD] * 500, text="Pat Example " * 20)
            self.add(self.OLD)
            self.prune(limit=250)
            self.journal.close()
            sizes.append(self.journal.inner.path.stat().st_size)
            self.assertNotIn(b"Pat Example", self.journal.inner.path.read_bytes())
            self.journal.open()
        self.assertLessEqual(sizes[-1], sizes[0] + 2 * PAGE)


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
        error = self.assertRaises(StorageError, self.open_journal, None, agency)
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

    def test_an_unreadable_state(self):
        execute(self.path, "UPDATE marks SET value = '{'")
        self.assertIn("mtnd backup --restore", self.refusal())

    def test_a_later_format(self):
        execute(self.path, f"PRAGMA user_version = {len(MIGRATIONS) + 1}")
        self.assertIn("upgrade mtnd", self.refusal())

    def test_another_agencys(self):
        self.assertIn("belongs to agency AMR", self.refusal("CFD"))

    def test_one_too_large_to_check_names_its_damage_when_it_is_read(self):
        self.patch(SqliteJournal, "CHECKED_AT_START", PAGE)
        self.path.write_bytes(self.zeroed(len(self.whole) // PAGE - 3))
        error = self.assertRaises(StorageError, result_now, self.open_journal().events(0, 1000))
        self.assertIn("mtnd backup --restore", str(error))

    def test_a_suspect_one_is_checked_whatever_its_size(self):
        self.patch(SqliteJournal, "CHECKED_AT_START", PAGE)
        (self.folder / "journal.suspect").touch()
        self.assert_damaged(self.zeroed(15))
        self.path.write_bytes(self.whole)
        self.open_journal()
        self.assertFalse((self.folder / "journal.suspect").exists())
