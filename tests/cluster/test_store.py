"""The journal on PostgreSQL: the suite that every store passes, the fence, and the traps."""

import os
import signal
import threading
from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

from mtnd.config import config_from
from mtnd.dispatch.units import Unit
from mtnd.storage.journal import (
    Batch,
    IncidentEntry,
    LogPosition,
    OutcomeUnknown,
    StorageError,
)
from mtnd.storage.postgres import schema
from mtnd.storage.postgres.credentials import SharedAccountStore
from mtnd.storage.postgres.database import Database, LeaseLost, Unusable
from mtnd.storage.postgres.journal import PostgresJournal
from mtnd.storage.postgres.lease import Lease, lease_state, show_life
from mtnd.storage.postgres.moving import forget
from mtnd.threads import result_now
from tests.acceptance.harness import wait_until
from tests.cluster.rig import Server, shared_server
from tests.storage.journal_suite import PruningSuite, SearchingSuite, StoringSuite, Waiting
from tests.storage.support import message


class PostgresTest(SynchronousTestCase):
    def setUp(self):
        self.server = self.new_server()
        self.name = self.server.new_database()

    def new_server(self):
        return shared_server()

    def connect(self, node="a", agency="AMR", lease=60):
        cluster = {"database": self.server.url(self.name), "node": node, "lease": lease}
        database = Database(None, config_from({"agency": agency, "cluster": cluster}, Path()))
        self.addCleanup(database.close)
        database.slow.read_now(lambda db: schema.prepare(db, agency))
        return database

    def new_journal(self, **settings):
        """It takes the lease without waiting, as a node with a wild clock would."""
        self.database = self.connect(**settings)
        self.lease = Lease(self.database)
        self.assertTrue(result_now(self.lease.take(self.database.writer.read_now(lease_state))))
        return PostgresJournal(self.database, self.lease)

    def stored(self):
        rows = self.server.rows("SELECT seq FROM mtnd.events ORDER BY 1", database=self.name)
        return [seq for (seq,) in rows]


class StoringTests(StoringSuite, PostgresTest):
    def test_a_key_too_long_for_an_index_is_stored(self):
        long = os.urandom(3000).hex()
        unit, event = Unit("AMR", long, 1.0), message(1, 0, idempotency_key=long)
        entries = [IncidentEntry(1, long, True, None)]
        self.journal.commit(Batch([event], entries, units=[(long, unit), (f"{long}2", unit)]))
        self.journal.commit(Batch(units=[(f"{long}2", None)]))
        self.assertEqual(self.journal.snapshot().units, {long: unit})
        self.assertEqual(self.journal.events_with_keys([long]), [event])
        self.assertEqual(self.journal.refs_with_ids([long]), [1])

    def test_a_mark_that_lands_late_does_not_move_a_log_back(self):
        for seq in (5, 3):
            self.journal.save_log_position("s", LogPosition(seq))
        self.assertEqual(self.journal.log_position("s"), LogPosition(5))

    def test_another_agency_and_a_later_format_are_refused(self):
        error = self.assertRaises(Unusable, self.connect, agency="CFD")
        self.assertIn("belongs to agency AMR", str(error))
        self.server.rows("UPDATE mtnd.identity SET format = 99", database=self.name)
        self.assertIn("upgrade mtnd", str(self.assertRaises(Unusable, self.connect)))

    def test_the_account_is_replaced_only_by_one_who_has_seen_it(self):
        store = Waiting(SharedAccountStore(self.database.upkeep))
        steps = [(None, b"\0a"), (None, b"b"), (b"x", b"c"), (b"\0a", b"d", True), (b"d", b"e")]
        self.assertEqual([store.replace(*step) for step in steps], [True, False, False, True, True])
        kept = self.server.rows("SELECT * FROM mtnd.secrets ORDER BY 1", database=self.name)
        self.assertEqual(kept, [("eisec.account", b"e"), ("eisec.account.previous", b"\0a")])


class SettingsTests(SynchronousTestCase):
    def test_a_file_in_the_connection_string_is_relative_to_the_settings(self):
        given = "passfile=pgpass sslcert=/tls/a.pem sslrootcert=system sslkey=pkcs11:a"
        settings = {"agency": "AMR", "cluster": {"database": given, "node": "a"}}
        self.assertEqual(
            config_from(settings, Path("/etc/mtnd")).cluster.connection_options(),
            {
                "passfile": "/etc/mtnd/pgpass",
                "sslcert": "/tls/a.pem",
                "sslrootcert": "system",
                "sslkey": "pkcs11:a",
            },
        )


class SearchingTests(SearchingSuite, PostgresTest):
    pass


class PruningTests(PruningSuite, PostgresTest):
    def test_what_another_nodes_logs_lack_stays_until_it_is_forgotten(self):
        other = self.connect("b")
        other.upkeep.read_now(lambda db: show_life(db, "b", 0, None))
        self.add(*[self.OLD] * 5)
        self.assertEqual(self.prune(), [1, 2, 3, 4, 5])
        for letter, seq in (("s", 3), ("c", 2)):
            result_now(PostgresJournal(other, None).save_log_position(letter, LogPosition(seq)))
        self.assertEqual(self.prune(), [3, 4, 5])
        self.assertEqual(self.journal.log_position("s"), LogPosition())
        other.upkeep.read_now(lambda db: forget(db, "b"))
        self.assertEqual(self.prune(), [5])


class FenceTests(PostgresTest):
    def test_an_old_holder_can_neither_commit_nor_retract_nor_prune(self):
        changes = (
            lambda old: old.commit(Batch([message(99, 0)])),
            lambda old: old.commit(Batch(retract_after=0)),
            lambda old: old.prune(9, 9, 0, 9),
        )
        for seq, change in enumerate(changes, 1):
            old, lease = Waiting(self.new_journal()), self.lease
            Waiting(self.new_journal(node="b")).commit(Batch([message(seq, 0)]))
            self.assertGreater(lease.seconds_left, 0)
            self.assertRaises(LeaseLost, change, old)
            self.assertEqual(lease.seconds_left, 0)
        self.assertEqual(self.stored(), [1, 2, 3])

    def test_of_two_who_saw_it_free_one_gets_it_and_a_renewal_defeats_both(self):
        database = self.connect()
        seen = database.writer.read_now(lease_state)
        first, second = Lease(database), Lease(self.connect("b"))
        self.assertEqual([result_now(each.take(seen)) for each in (first, second)], [True, False])
        seen = database.writer.read_now(lease_state)
        result_now(first.renew())
        self.assertFalse(result_now(second.take(seen)))

    def test_a_commit_that_ends_after_the_lease_is_not_announced(self):
        journal = Waiting(self.new_journal(lease=1))
        wait_until(lambda: not self.lease.seconds_left)
        self.assertRaises(OutcomeUnknown, journal.commit, Batch([message(1, 0)]))

    def test_a_commit_sent_to_a_frozen_backend_never_lands_after_a_later_one(self):
        journal = Waiting(self.new_journal(node="frozen", lease=2))
        journal.commit(Batch([message(1, 0)]))
        [backend] = self.server.backends("mtnd frozen writer")
        os.kill(backend, signal.SIGSTOP)
        try:
            error = self.assertRaises(OutcomeUnknown, journal.commit, Batch([message(2, 0)]))
            self.assertIn("no answer in 1 s", str(error))
            journal.commit(Batch(retract_after=1))
        finally:
            os.kill(backend, signal.SIGCONT)
        wait_until(lambda: backend not in self.server.backends("mtnd frozen writer"))
        self.assertEqual(self.stored(), [1])

    def test_a_node_does_not_go_on_once_the_database_has_lost_what_it_announced(self):
        Waiting(self.new_journal()).commit(Batch([message(1, 0), message(2, 0)]))
        self.lease.announced = 2
        self.server.rows("DELETE FROM mtnd.events WHERE seq = 2", database=self.name)
        self.assertRaises(LeaseLost, result_now, self.lease.renew())

    def test_a_read_outlasts_a_connection_that_was_ended(self):
        journal = Waiting(self.new_journal(node="ended"))
        journal.snapshot()
        self.server.rows(
            "SELECT pg_terminate_backend(%s, 30000)", *self.server.backends("mtnd ended reader")
        )
        self.assertEqual(journal.snapshot().last_seq, 0)


class ReplicaTests(PostgresTest):
    """The server waits for a replica that never comes, though it was told not to."""

    def new_server(self):
        server = Server(synchronous_commit="off")
        self.addCleanup(server.remove)
        return server.started()

    def want_replica(self, names):
        self.server.rows(f"ALTER SYSTEM SET synchronous_standby_names = '{names}'")
        self.server.rows("SELECT pg_reload_conf()")

    def test_a_wait_that_is_cut_short_is_unknown_and_can_be_taken_back(self):
        journal = Waiting(self.new_journal())
        waiting = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'"

        def end_the_wait(how):
            [(pid,)] = wait_until(lambda: self.server.rows(waiting))
            self.server.rows(f"SELECT pg_{how}_backend(%s)", pid)

        def commit_until_it_waits():
            while True:
                journal.commit(Batch(retract_after=0))
                journal.commit(Batch([message(1, 0)]))

        for how in ("cancel", "terminate"):
            self.want_replica("absent")
            (ending := threading.Thread(target=end_the_wait, args=(how,))).start()
            error = self.assertRaises(StorageError, commit_until_it_waits)
            ending.join()
            self.assertIsInstance(error, OutcomeUnknown)
            self.assertNotIn("no answer", str(error))
            self.want_replica("")
            journal.commit(Batch(retract_after=0))
            self.assertEqual(self.stored(), [])
