"""What any store must do. A store's own tests mix these classes in, and add `new_journal`.

`new_journal` gives another journal on the same store, unopened, and with no reactor running.
"""

from zope.interface.verify import verifyObject

from mtnd.dispatch.alerts import Alert, AlertKey
from mtnd.dispatch.events import (
    EVENT_KINDS,
    AlertEvent,
    CarriedOver,
    CircuitEvent,
    IncidentEvent,
    LocationEvent,
    Span,
)
from mtnd.dispatch.units import Unit
from mtnd.storage.journal import (
    AlreadyStored,
    Batch,
    IJournal,
    IncidentEntry,
    IndexEntry,
    LogPosition,
    NodeState,
    OutcomeUnknown,
    PeerState,
    Search,
    Snapshot,
    StorageError,
)
from mtnd.threads import result_now
from tests.storage.support import message

# Any value from a packet or a person may hold these.
ODD = "é\0'\"%\\\U0001f691"
ODD_ID = ODD.replace("\0", "")
ALERT = Alert(2, AlertKey("hand-off", "CFD", "CFD1", ODD), ODD, 1.0, 2.0, 3)
UNIT = Unit("AMR", f"M{ODD}", 5.0, "AAM2", "I", "DI", ODD)
PEER = PeerState(True, 1.5, (ODD, "CFD9"))
STATE = NodeState(True, 2**33, 1.25, 7, 1.8e9 + 0.123456)
EMPTY = Snapshot(0, [], [], {}, {}, NodeState())
EVENTS = [
    message(1, 1.8e9 + 0.123456, incident_ref=1, idempotency_key=ODD, by=ODD, warnings=(ODD,)),
    message(2, 2.5, packet=bytes(range(256)), message=None, error=ODD, direction=None),
    CircuitEvent(seq=3, time=3, text=ODD, up=False, gap=Span(1.0, 2.0), logs="sc"),
    AlertEvent(seq=4, time=4, state="raised", alert=ALERT),
    IncidentEvent(
        seq=5,
        time=5,
        incident_ref=1,
        incident_id=ODD,
        action="overdue",
        text=ODD,
        need=0,
        carried_over=CarriedOver(None, None),
    ),
    LocationEvent(seq=2**40, time=6, id="a", status="found", final=False),
]


class Waiting:
    """A journal whose methods give their results."""

    def __init__(self, journal):
        self.inner = journal

    def __getattr__(self, name):
        return lambda *arguments: result_now(getattr(self.inner, name)(*arguments))


class _JournalTest:
    def setUp(self):
        super().setUp()
        self.reopened()

    def reopened(self):
        """Give the snapshot that a node would find after a crash."""
        self.journal = Waiting(self.new_journal())
        self.journal.open()
        self.addCleanup(self.journal.close)
        return self.journal.snapshot()


class StoringSuite(_JournalTest):
    def test_a_new_journal_is_empty_and_sound(self):
        verifyObject(IJournal, self.journal.inner)
        self.assertEqual((self.journal.snapshot(), self.journal.check()), (EMPTY, None))
        self.assertEqual(self.journal.log_position("s"), LogPosition())
        self.assertGreater(self.journal.size(), 0)

    def test_everything_committed_is_there_without_a_clean_close(self):
        self.assertEqual({event.kind for event in EVENTS}, set(EVENT_KINDS))
        entries = [IncidentEntry(1, ODD_ID, True, None), IncidentEntry(2, "CFD2", False, 2.0)]
        self.journal.commit(
            Batch(EVENTS, entries, [(2, ALERT)], [(ODD, UNIT)], [("CFD", PEER)], STATE)
        )
        position = LogPosition(3, 400, ("2027-01-15", 1.0, 2.0))
        self.journal.save_log_position("s", position)
        self.assertEqual(
            self.reopened(), Snapshot(2**40, [1], [ALERT], {ODD: UNIT}, {"CFD": PEER}, STATE)
        )
        journal = self.journal
        self.assertEqual(journal.events(0, 10, None), EVENTS)
        self.assertEqual(journal.events(1, 2, None), EVENTS[1:3])
        self.assertEqual(journal.events(0, 10, [1, 9]), [EVENTS[0], EVENTS[4]])
        self.assertEqual(journal.events(1, 10, [1]), [EVENTS[4]])
        self.assertEqual(journal.events_with_keys([ODD, ODD.upper()]), EVENTS[:1])
        self.assertEqual(sorted(journal.refs_with_ids(["CFD2", "CFD%", ODD, ODD_ID])), [1, 2])
        self.assertEqual(journal.incident_refs(0, 10, False), [1, 2])
        self.assertEqual(journal.incident_refs(0, 10, True), [2])
        self.assertEqual([journal.log_position(log) for log in "sc"], [position, LogPosition()])

    def test_any_number_of_ids_can_be_looked_up_at_once(self):
        entries = [IncidentEntry(ref, f"CFD{ref}", False, 1.0) for ref in range(1, 2001)]
        self.journal.commit(Batch(incidents=entries))
        found = self.journal.refs_with_ids([f"CFD{number}" for number in range(3000)])
        self.assertEqual(sorted(found), list(range(1, 2001)))

    def test_entries_change_and_alerts_units_and_peers_can_be_removed(self):
        entry = IncidentEntry(1, "CFD1", True, None)
        self.journal.commit(Batch((), [entry], [(2, ALERT)], [("u", UNIT)], [("CFD", PEER)]))
        closed = entry._replace(live=False, closed=1.0)
        self.journal.commit(Batch((), [closed], [(2, None)], [("u", None)], [("CFD", None)]))
        self.assertEqual((self.reopened(), self.journal.incident_refs(0, 9, True)), (EMPTY, [1]))

    def test_a_batch_that_fails_stores_nothing_and_the_next_one_works(self):
        for bad in (Batch([message(1, 0)] * 2), Batch([message(1, 0)], state=NodeState(object()))):
            error = self.assertRaises(StorageError, self.journal.commit, bad)
            self.assertNotIsInstance(error, OutcomeUnknown)
            self.assertEqual(self.journal.snapshot(), EMPTY)
        self.journal.commit(Batch([message(1, 0)]))
        self.assertEqual(self.journal.events(0, 10, None), [message(1, 0)])

    def test_an_id_or_key_that_is_taken_refuses_the_whole_batch(self):
        first = message(1, 0, idempotency_key="k")
        self.journal.commit(Batch([first], [IncidentEntry(1, "CFD1", False, 1.0)]))
        for again in (
            Batch([message(2, 0)], [IncidentEntry(2, "CFD1", True, None)]),
            Batch([message(2, 0), message(3, 0, idempotency_key="k")]),
        ):
            self.assertRaises(AlreadyStored, self.journal.commit, again)
        self.assertEqual(self.journal.events(0, 9, None), [first])
        self.assertEqual(self.journal.refs_with_ids(["CFD1"]), [1])

    def test_a_retraction_frees_numbers_ids_and_keys_whether_or_not_they_were_stored(self):
        self.journal.commit(Batch([message(1, 0)], [IncidentEntry(1, "CFD1", True, None)]))
        before = self.journal.snapshot()
        entries = [IncidentEntry(1, "CFD1", False, 1.0), IncidentEntry(2, "CFD2", True, None)]
        batch = Batch([message(2, 0, idempotency_key="k")], entries, [(2, ALERT)], state=STATE)
        reopened = [IncidentEntry(1, "CFD1", True, None)]
        retraction = Batch((), reopened, [(2, None)], state=NodeState(), retract_after=1)
        for stored in (Batch(), batch, batch):
            self.journal.commit(stored)
            self.journal.commit(retraction)
            self.assertEqual(self.journal.snapshot(), before)


class PruningSuite(_JournalTest):
    OLD, LIMIT, NEW = 10, 100, 200

    seq = 0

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
        return [event.seq for event in self.journal.events(0, 10**6, None)]

    def test_old_events_go_wherever_the_clock_put_them(self):
        self.add(self.OLD, self.NEW, self.NEW, self.NEW, self.LIMIT, self.OLD, self.NEW)
        self.assertEqual(self.prune(), [2, 3, 4, 5, 7])

    def test_the_newest_event_stays_so_no_seq_is_used_twice(self):
        self.add(self.OLD, self.OLD, self.OLD)
        self.assertEqual(self.prune(), [3])
        self.assertEqual(self.reopened().last_seq, 3)

    def test_an_old_closed_incident_goes_in_small_steps(self):
        self.incident("CFD1", *[self.OLD] * 7)
        self.add(self.NEW)
        self.assertEqual(self.journal.prune(self.LIMIT, 99, 0, 2), (2, 1, 2))
        self.assertEqual(self.journal.refs_with_ids(["CFD1"]), [])
        self.assertEqual(self.prune(), [8])

    def test_an_incident_that_still_matters_stays_whole(self):
        self.incident("open", self.OLD, self.OLD, live=True, closed=None)
        self.incident("owed a Type 02", self.OLD, self.OLD, live=True)
        self.incident("closed lately", self.OLD, self.OLD, closed=self.NEW)
        self.incident("late word", self.OLD, self.NEW, self.OLD)
        self.incident("CFD1", self.OLD, self.OLD)
        self.journal.commit(Batch(alerts=[(2, ALERT)]))
        self.add(self.OLD, self.NEW)
        self.assertEqual(self.prune(), [*range(1, 12), 13])
        self.assertEqual(len(self.journal.incident_refs(0, 10, False)), 5)

    def test_an_alert_about_no_incident_holds_none_back(self):
        self.incident("CFD1", self.OLD)
        self.add(self.NEW)
        self.journal.commit(Batch(alerts=[(2, ALERT._replace(key=AlertKey("cad-down")))]))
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
        self.assertEqual(self.journal.events_with_keys(["k"])[0].seq, 3)


class SearchingSuite(_JournalTest):
    TERMS = {1: "12 elm _4d31", 2: "120 elmwood or", 3: "oak near \u65e5\u672c", 4: "elm oak"}

    def setUp(self):
        super().setUp()
        events = [message(ref, ref * 10.0, incident_ref=ref) for ref in self.TERMS]
        closed = {1: 15.0, 3: 35.0}
        entries = [IncidentEntry(r, f"CFD{r}", r not in closed, closed.get(r)) for r in self.TERMS]
        self.journal.commit(Batch([*events, message(5, 1000.0)], entries))
        self.assertEqual(self.journal.indexed_through(), 0)
        self.index(*(IndexEntry(r, r * 10.0, set(t.split())) for r, t in self.TERMS.items()))

    def index(self, *entries, through=5):
        self.journal.index(entries, through)

    def found(self, words="", prefixes="", **more):
        return self.journal.search(Search(words.split(), prefixes.split(), **more))

    def test_every_word_must_match_whole_and_every_prefix_a_beginning(self):
        self.assertEqual(self.found("elm"), [1, 4])
        self.assertEqual(self.found("elm oak"), [4])
        self.assertEqual(self.found("", "elm"), [1, 2, 4])
        self.assertEqual(self.found("12", "elm"), [1])
        self.assertEqual(self.found("", "wood"), [])
        self.assertEqual((self.found("_4d31"), self.found("4d31")), ([1], []))

    def test_no_word_is_an_operator_or_too_common_to_count(self):
        self.assertEqual((self.found("or"), self.found("near")), ([2], [3]))
        self.assertEqual(self.found("elm or oak"), [])
        self.assertEqual(self.found("\u65e5\u672c"), [3])

    def test_time_state_order_and_pages_work_with_words_and_without(self):
        for prefixes, every, closed in (("", [1, 2, 3, 4], [1, 3]), ("elm", [1, 2, 4], [1])):
            self.assertEqual(self.found("", prefixes), every)
            self.assertEqual(self.found("", prefixes, closed=True), closed)
            self.assertEqual(self.found("", prefixes, closed=False), [2, 4])
            self.assertEqual(self.found("", prefixes, since=20.0, until=30.0), [2])
            self.assertEqual(self.found("", prefixes, after=1, limit=1), [2])
            self.assertEqual(self.found("", prefixes, newest=True), every[::-1])
            self.assertEqual(self.found("", prefixes, newest=True, after=2), [1])

    def test_later_terms_are_added_once_and_last_with_the_position(self):
        for _ in range(2):
            self.index(IndexEntry(1, None, {"dog", "elm"}), through=9)
        self.index(through=10)
        self.reopened()
        self.assertEqual(self.found("dog elm 12", until=11.0), [1])
        self.assertEqual((self.found("elm"), self.journal.indexed_through()), ([1, 4], 10))

    def test_retention_removes_the_terms_and_late_ones_do_not_bring_them_back(self):
        self.journal.prune(20.0, 5, 0, 100)
        self.index(IndexEntry(1, None, {"dog"}))
        self.assertEqual((self.found("elm"), self.found("dog")), ([4], []))
        self.assertEqual((self.found(), self.journal.check()), ([2, 3, 4], None))

    def test_a_retraction_leaves_the_index_as_it_was(self):
        opened = [message(6, 60.0, incident_ref=6)], [IncidentEntry(6, "CFD6", True, None)]
        self.journal.commit(Batch(*opened))
        self.journal.commit(Batch(retract_after=5))
        self.assertEqual((self.found(), self.journal.indexed_through()), ([1, 2, 3, 4], 5))

    def test_events_read_aside_are_the_same(self):
        self.assertEqual(self.journal.events(0, 9, [2, 3], True), self.journal.events(0, 9, [2, 3]))
