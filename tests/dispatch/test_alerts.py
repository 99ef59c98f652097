"""The book of standing alerts, and the undoing of changes to it."""

from twisted.trial.unittest import SynchronousTestCase

from mtnd.dispatch.alerts import Alert, AlertBook, Cause

LATE = Alert(2, Cause("no-assignment", "AMR", "A"), "Late", 0, 0)
TWICE = Alert(1, Cause("duplicate-request", "CFD", "A"), "Twice", 0, 60, 3)


class AlertBookTests(SynchronousTestCase):
    def test_json_form(self):
        self.assertEqual(
            TWICE.to_json(),
            {
                "id": 1,
                "kind": "duplicate-request",
                "time": "1970-01-01T00:00:00.000Z",
                "last_time": "1970-01-01T00:01:00.000Z",
                "text": "Twice",
                "peer": "CFD",
                "incident_id": "A",
                "count": 3,
            },
        )

    def test_alerts_are_found_by_incident_and_by_kind(self):
        book = AlertBook([LATE, TWICE])
        self.assertEqual((book.about("A"), book.about("B")), ([TWICE.cause, LATE.cause], []))
        self.assertEqual(book.of_kind("no-assignment"), [LATE.cause])

    def test_changes_are_listed_against_what_was_last_kept(self):
        book = AlertBook([LATE])
        book.put(LATE.cause, LATE._replace(text="Later"))
        book.put(LATE.cause, None)
        self.assertEqual(list(book.changes()), [(LATE.cause, LATE, None)])
        book.keep()
        book.undo()
        self.assertEqual((list(book.changes()), book.current), ([], {}))

    def test_undoing_restores_the_indexes_too(self):
        book = AlertBook([LATE])
        book.put(LATE.cause, None)
        book.put(TWICE.cause, TWICE)
        book.undo()
        self.assertEqual((book.current, book.about("A")), ({LATE.cause: LATE}, [LATE.cause]))
        self.assertEqual(book.of_kind("no-assignment"), [LATE.cause])

    def test_past_the_limit_new_causes_of_that_kind_share_an_alert(self):
        book = AlertBook([LATE])
        book.MAX_OF_ONE_KIND = 1
        shared = {book.filed_under(LATE.cause._replace(incident_id=name)) for name in "BC"}
        self.assertEqual(shared, {Cause("no-assignment", "AMR", None, book.OVERFLOW)})
        for cause in (LATE.cause, TWICE.cause):
            self.assertEqual(book.filed_under(cause), cause)
