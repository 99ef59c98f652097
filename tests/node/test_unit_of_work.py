"""Nothing is said before it is stored, and nothing is said while nothing can be."""

from twisted.internet.defer import Deferred
from twisted.python.failure import Failure

from mtnd.node.incident_store import IncidentStore
from mtnd.node.unit_of_work import UnitOfWork
from mtnd.storage.journal import OutcomeUnknown, StorageError
from mtnd.storage.sqlite.journal import SqliteJournal
from tests.node.rig import ID, OTHER_ID, ProviderTest, status_packet
from tests.samples import request, request_packet, unit_status


class CommitTests(ProviderTest):
    def test_a_02_leaves_only_after_its_request_is_committed(self):
        listener = self.amr.connect("SOD", "eavesdrop")
        listener.read()
        said_before, stored_when_said = [], []
        self.amr.journal.before_commit = lambda _: said_before.extend(listener.read())
        other = SqliteJournal(None, self.amr.config.state_dir, "AMR")
        other.open()
        self.addCleanup(other.close)
        self.cfd.transport.write = lambda data: stored_when_said.append(
            (data[:4], bool(self.successResultOf(other.refs_with_ids([ID]))))
        )
        self.cfd.say(request_packet(ID))
        self.assertEqual((said_before, stored_when_said), ([], [(b"MI02", True)]))

    def test_a_crash_before_the_commit_leaves_no_02_and_no_incident(self):
        self.cfd.write(request_packet(ID))
        self.amr.restart()
        self.assertEqual((self.cfd.read(), self.amr.incident()), ([], None))

    def test_a_burst_from_several_circuits_shares_one_commit(self):
        mtz = self.amr.connect("MTZ", "server")
        self.amr.journal.commits.clear()
        for name, line in (("CFD", self.cfd), ("MTZ", mtz)):
            line.write("".join(request_packet(f"{name}{n:010}") for n in range(20)))
        self.amr.wait(0)
        [commit] = self.amr.journal.commits
        self.assertEqual(sum(event.kind == "message" for event in commit), 80)
        self.assertEqual(mtz.read(), [f"MI02MTZ{n:010}" for n in range(20)])

    def test_a_refusal_does_not_disturb_the_rest_of_its_commit(self):
        refused = self.amr.order("XYZ", request())
        self.assertEqual(self.cfd.say(request_packet(ID)), [f"MI02{ID}"])
        self.assertEqual(self.failureResultOf(refused).value.field, "to")

    def test_a_faulty_subscriber_does_not_silence_the_others(self):
        told = []
        self.amr.work.subscribers[:0] = [lambda committed: 1 / 0, told.append]
        self.assertEqual(self.cfd.say("MI90¶"), ["MI91"])
        self.assertEqual((len(told), len(self.flushLoggedErrors(ZeroDivisionError))), (1, 1))


class FaultTests(ProviderTest):
    def setUp(self):
        super().setUp()
        self.cfd.say(request_packet(ID))
        self.patch(IncidentStore, "track_unit", lambda *arguments: 1 / 0)

    def test_a_packet_that_meets_a_fault_is_kept_unread_and_costs_no_other(self):
        answers = self.cfd.say(request_packet(OTHER_ID) + status_packet(ID, "DI") + "MI90¶")
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)
        self.assertEqual(answers, [f"MI02{OTHER_ID}", "MI91"])
        self.assertEqual(self.amr.logged()[2:], ["RCFD01", "SCFD02", "UCFD04", "RCFD90", "SCFD91"])
        self.assertEqual(
            (self.amr.incident()["units"], self.amr.alert_kinds()),
            ([], ["possible-duplicate", "storage"]),
        )

    def test_a_send_that_meets_a_fault_fails_and_sends_nothing(self):
        self.assertRaises(ZeroDivisionError, self.amr.send, "CFD", unit_status(ID, "DI"))
        self.flushLoggedErrors(ZeroDivisionError)
        self.assertEqual((self.cfd.read(), self.amr.state()), ([], "acknowledged"))


class FailingJournalTests(ProviderTest):
    def fail_journal(self):
        self.amr.journal.failing = True

    def mend_journal(self):
        self.amr.journal.failing = False
        self.amr.wait(UnitOfWork.RETRY_SECONDS)

    def test_there_is_no_02_and_no_91(self):
        self.fail_journal()
        self.assertEqual(self.cfd.say(request_packet(ID)) + self.cfd.say("MI90¶"), [])
        [alert] = self.amr.alerts()
        self.assertEqual(alert["kind"], "storage")
        self.assertIn("the disk is full", alert["text"])
        self.assertIsNone(self.amr.incident())

    def test_what_came_is_stored_late_as_u_with_its_own_time_and_is_never_answered(self):
        self.fail_journal()
        self.cfd.say(request_packet(ID) + "MI90¶")
        self.amr.clock.pump([1] * 5)
        self.mend_journal()
        self.assertEqual((self.cfd.read(), self.amr.logged()), ([], ["UCFD01", "UCFD90"]))
        self.assertEqual(self.amr.incident()["opened"], "2027-01-15T08:00:00.000Z")
        self.assertEqual(self.amr.state(), "undelivered")
        self.assertEqual(self.amr.alert_kinds(), ["undeliverable"])

    def test_after_recovery_a_retry_is_acknowledged_and_no_seq_is_skipped(self):
        self.fail_journal()
        self.cfd.say(request_packet(ID))
        self.mend_journal()
        self.assertEqual(self.cfd.say(request_packet(ID) + "MI90¶"), [f"MI02{ID}", "MI91"])
        self.assertEqual(self.amr.alert_kinds(), ["duplicate-request"])
        numbers = [event["seq"] for event in self.amr.events()]
        self.assertEqual(numbers, list(range(1, self.amr.work.last_seq + 1)))

    def test_a_send_fails_at_once_and_is_not_done_later(self):
        self.cfd.say(request_packet(ID))
        before = self.amr.incident()
        self.fail_journal()
        for _ in ("finding the failure", "knowing of it"):
            self.assertRaises(StorageError, self.amr.send, "CFD", unit_status(ID, "DI"))
        self.mend_journal()
        self.assertEqual((self.cfd.read(), self.amr.incident(), self.amr.units()), ([], before, {}))

    def test_past_the_limit_packets_are_lost_and_counted(self):
        self.patch(UnitOfWork, "MAX_KEPT", 3)
        self.fail_journal()
        for _ in range(5):
            self.cfd.say("MI90¶")
        self.mend_journal()
        self.assertEqual(self.amr.logged(), ["UCFD90"] * 3)
        self.assertIn("2 packets and notes were lost", self.amr.alerts("storage")[0]["text"])

    def test_a_timer_that_ran_out_past_the_limit_still_raises_its_alert(self):
        self.patch(UnitOfWork, "MAX_KEPT", 1)
        self.cfd.say(request_packet(ID))
        self.fail_journal()
        self.cfd.say("MI90¶")
        self.amr.wait(120)
        self.mend_journal()
        self.assertEqual([a["count"] for a in self.amr.alerts("no-assignment")], [1])

    def test_a_day_log_that_fails_is_an_alert_and_stops_no_02(self):
        folder = self.amr.config.log_folder
        folder.rename(folder.with_name("moved"))
        folder.touch()
        self.amr.wait(2)
        self.assertEqual(self.cfd.say(request_packet(ID)), [f"MI02{ID}"])
        self.assertEqual(self.amr.alert_kinds(), ["storage"])
        folder.unlink()
        self.amr.wait(2)
        self.assertEqual((self.amr.alerts(), self.amr.logged()), ([], ["RCFD01", "SCFD02"]))


class SlowCommitTests(ProviderTest):
    """The store has made each commit, and has not yet said so."""

    def setUp(self):
        super().setUp()
        self.journal = self.amr.journal
        self.journal.holding = True

    def answer(self, outcome=None):
        self.journal.holding = False
        self.journal.held.pop().callback(outcome)
        self.amr.clock.pump([0, UnitOfWork.RETRY_SECONDS])

    def packets(self):
        return [event["flag"] + event["packet"][2:4] for event in self.amr.events("message")]

    def test_readers_see_nothing_of_a_commit_until_it_is_answered(self):
        listener = self.amr.raw_link()
        self.assertEqual(self.cfd.say(request_packet(ID) + status_packet(ID, "DI")), [])
        unseen = self.successResultOf(
            Deferred.fromCoroutine(self.amr.work.reader.events(self.amr.work.last_seq))
        )
        self.assertEqual((self.amr.incident(), self.amr.units(), unseen), (None, {}, []))
        self.assertEqual((listener.read(), self.amr.logged()), ([], []))
        self.answer()
        self.assertEqual((self.cfd.read(), len(listener.read())), ([f"MI02{ID}"], 3))

    def test_what_comes_meanwhile_waits_for_it_and_builds_on_it(self):
        for packet in (request_packet(ID), request_packet(ID), request_packet(OTHER_ID)):
            self.cfd.say(packet)
        self.assertEqual(len(self.journal.held), 1)
        self.answer()
        self.assertEqual(self.cfd.read(), [f"MI02{ID}", f"MI02{OTHER_ID}"])

    def test_a_flood_is_not_read_faster_than_it_is_stored(self):
        self.cfd.say("MI90¶" * 1000)
        self.amr.clock.pump([0.1] * 10)
        self.assertEqual(self.cfd.transport.producerState, "paused")
        self.answer()
        self.assertEqual(self.cfd.read(), ["MI91"] * 1000)

    def test_a_peer_that_has_stopped_writing_gets_its_answer_before_we_hang_up(self):
        self.cfd.write(request_packet(ID))
        self.cfd.protocol.readConnectionLost()
        self.amr.wait(1)
        self.answer()
        self.assertEqual((self.cfd.read(), self.cfd.transport.disconnecting), ([f"MI02{ID}"], True))

    def test_past_its_deadline_nothing_is_said_and_the_request_is_stored_once_as_u(self):
        self.cfd.say(request_packet(ID))
        self.amr.wait(UnitOfWork.COMMIT_SECONDS)
        self.assertEqual(self.amr.alert_causes(), ["journal-failing"])
        self.journal.holding = False
        self.amr.clock.pump([UnitOfWork.RETRY_SECONDS] * 3)
        self.assertEqual((self.cfd.read(), self.packets()), ([], ["U01"]))
        self.assertEqual((self.amr.logged(), self.amr.state()), (["UCFD01"], "undelivered"))
        self.assertEqual(self.cfd.say(request_packet(ID)), [f"MI02{ID}"])

    def test_an_unknown_outcome_takes_back_a_send_with_its_key_and_its_changes(self):
        self.journal.holding = False
        self.cfd.say(request_packet(ID))
        for status in ("DI", "OS"):
            self.amr.send("CFD", unit_status(ID, status))
        self.cfd.read()
        before = self.amr.incident(), self.amr.units()
        self.journal.holding = True
        sending = self.amr.order("CFD", unit_status(ID, "AA"), idempotency_key="k")
        self.amr.wait(0)
        self.answer(Failure(OutcomeUnknown("the connection was lost")))
        self.failureResultOf(sending, StorageError)
        self.amr.restart()
        self.assertEqual((self.cfd.read(), (self.amr.incident(), self.amr.units())), ([], before))
        self.assertEqual(len(self.amr.node.incidents.open_incidents()), 1)
        cfd = self.amr.connect("CFD", "server")
        self.amr.send("CFD", unit_status(ID, "AA"), idempotency_key="k")
        self.assertEqual(len(cfd.read()), 1)

    def test_a_closed_incident_that_it_had_reopened_is_closed_again(self):
        self.journal.holding = False
        self.cfd.say(request_packet(ID))
        self.amr.close_incident(ID)
        self.journal.holding = True
        self.amr.order("CFD", unit_status(ID, "DI")).addErrback(lambda _: None)
        self.amr.wait(0)
        self.answer(Failure(OutcomeUnknown("the connection was lost")))
        self.assertEqual(self.successResultOf(self.journal.snapshot()).live_refs, [])

    def test_a_02_whose_circuit_goes_meanwhile_is_not_recorded_as_sent_and_costs_no_other(self):
        self.journal.holding = False
        mtz = self.amr.connect("MTZ", "server")
        self.journal.holding = True
        mtz.write(request_packet("MTZ4000000001"))
        self.cfd.say(request_packet(ID))
        self.cfd.close()
        self.answer()
        self.assertEqual(
            (mtz.read(), self.packets()), (["MI02MTZ4000000001"], ["R01", "S02", "R01", "U02"])
        )
        self.assertEqual(
            self.amr.alert_causes(), ["circuit-down", "possible-duplicate", "request-unanswered"]
        )

    def test_a_request_is_not_acknowledged_if_the_cad_goes_meanwhile(self):
        amr = self.rig(cad={"require_watcher": True})
        board, cfd = amr.watch(), amr.connect("CFD", "server")
        amr.journal.holding = True
        cfd.say(request_packet(ID))
        amr.node.cad.leave(board)
        amr.journal.holding = False
        amr.journal.held.pop().callback(None)
        self.assertEqual((cfd.read(), amr.logged()), ([], ["UCFD01"]))

    def test_a_new_request_costs_one_commit_and_no_lookup(self):
        self.journal.holding = False
        self.patch(self.journal, "refs_with_ids", None)
        self.journal.commits.clear()
        self.assertEqual(self.cfd.say(request_packet(ID)), [f"MI02{ID}"])
        self.assertEqual(len(self.journal.commits), 1)
