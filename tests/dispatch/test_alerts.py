"""The book of standing alerts, and the undoing of changes to it."""

from twisted.trial.unittest import SynchronousTestCase

from mtnd.dispatch.alerts import Alert, AlertBook, AlertKey

LATE = Alert(2, AlertKey("no-assignment", "AMR", "A"), "Late", 0, 0)
TWICE = Alert(1, AlertKey("received-twice", "CFD", "A"), "Twice", 0, 60, 3)


def book_of(*alerts):
    book = AlertBook()
    book.load({alert.key: alert for alert in alerts})
    return book


class AlertBookTests(SynchronousTestCase):
    def test_json_form(self):
        self.assertEqual(
            TWICE.to_json(),
            {
                "id": 1,
                "kind": "duplicate-request",
                "cause": "received-twice",
                "time": "1970-01-01T00:00:00.000Z",
                "last_time": "1970-01-01T00:01:00.000Z",
                "text": "Twice",
                "peer": "CFD",
                "incident_id": "A",
                "count": 3,
            },
        )

    def test_alerts_are_found_by_incident_and_by_cause(self):
        book = book_of(LATE, TWICE)
        self.assertEqual((book.about("A"), book.about("B")), ([TWICE.key, LATE.key], []))
        self.assertEqual(book.of_cause("no-assignment"), [LATE.key])

    def test_changes_are_listed_against_what_was_last_kept(self):
        book = book_of(LATE)
        book.put(LATE.key, LATE._replace(text="Later"))
        book.put(LATE.key, None)
        self.assertEqual(list(book.changes()), [(LATE.key, LATE, None)])
        book.keep()
        book.undo()
        self.assertEqual((list(book.changes()), book.committed), ([], {}))

    def test_undoing_restores_the_indexes_too(self):
        book = book_of(LATE)
        book.put(LATE.key, None)
        book.put(TWICE.key, TWICE)
        book.undo()
        self.assertEqual((book.committed, book.about("A")), ({LATE.key: LATE}, [LATE.key]))
        self.assertEqual(book.of_cause("no-assignment"), [LATE.key])

    def test_past_the_limit_new_keys_of_that_cause_share_an_alert(self):
        book = book_of(LATE)
        book.MAX_OF_ONE_CAUSE = 1
        shared = {book.filed_under(LATE.key._replace(incident_id=name)) for name in "BC"}
        self.assertEqual(shared, {AlertKey("no-assignment", "AMR", None, book.OVERFLOW)})
        for key in (LATE.key, TWICE.key):
            self.assertEqual(book.filed_under(key), key)
