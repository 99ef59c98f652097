"""Finding incidents through the API."""

from urllib.parse import urlencode

from twisted.internet.defer import fail

from mtnd.node.search import SearchIndex
from mtnd.storage.journal import StorageError
from mtnd.threads import result_now
from tests.samples import request, request_packet, unit_status
from tests.web.rig import WebTest

ONE, TWO, THREE = (f"CFD400000000{number}" for number in (1, 2, 3))


class SearchTests(WebTest):
    """The clock starts at 2027-01-15T08:00:00Z."""

    def setUp(self):
        super().setUp()
        for incident_id, text in (
            (ONE, "Chest pain"),
            (TWO, "Mr O'Neil, Peña Café"),
            (THREE, "OR"),
        ):
            self.from_cfd(request_packet(incident_id, text=text))
            self.clock.advance(60)

    def page(self, **query):
        return self.get(f"/v1/incidents?{urlencode(query)}")

    def found(self, **query):
        return [incident["id"] for incident in self.page(**query)["incidents"]]

    def test_words_are_found_in_any_field_whatever_their_case_or_accents(self):
        self.assertEqual(self.found(q="CHEST elm 9255550142 10d01"), [ONE])
        for words in ("pena", "CAFÉ", "oneil", "O\u2019Neil", "caf", TWO.lower(), TWO[3:]):
            self.assertEqual(self.found(q=words), [TWO], words)
        self.assertEqual((self.found(q="chest cafe"), self.found(q="925")), ([], []))

    def test_a_call_is_found_as_the_board_spells_it_and_as_it_was_typed(self):
        self.assertEqual(self.found(q="12 Elm Street, Concord chest"), [ONE])
        typed = {"place_name": "Łukasz Øster 李明"}
        own = self.request("POST", "/v1/incidents", {"request": request(**typed)})
        self.request("POST", f"/v1/incidents/{TWO}/notes", {"text": "Ask for Søren or Мария"})
        self.assertEqual(len(self.found(q="łukasz ØSTER 李明")), 1, own)
        self.assertEqual((self.found(q="soren"), self.found(q="søren мария")), ([TWO], [TWO]))

    def test_what_has_just_been_said_is_found_and_so_is_what_it_replaced(self):
        self.from_cfd(f"MI03{ONE}^^40||Broadway^^^Dog in yard¶")
        self.assertEqual(self.found(q="broadway dog elm"), [ONE])

    def test_search_text_is_only_ever_text(self):
        for words in ('"', "*", "%", "_", "chest OR cafe", "terms:chest", "NEAR(", "'; --", "\0"):
            self.assertEqual(self.found(q=words), [], words)
        self.assertEqual((self.found(q='"chest*'), self.found(q="OR")), ([ONE], [THREE]))
        self.assertEqual(self.found(unit='" OR "'), [])

    def test_a_unit_is_matched_whole_and_not_in_text(self):
        self.send("CFD", unit_status(ONE, "TR", "M6", destination="070988", text="Bay four"))
        self.send("CFD", unit_status(TWO, "DI", "M61"))
        self.from_cfd(f"MI03{THREE}^^^^^M6 is near¶")
        self.assertEqual((self.found(unit="m6"), self.found(q="070988 bay")), ([ONE], [ONE]))
        self.assertEqual(self.found(unit="M61", q="chest"), [])

    def test_times_and_dates(self):
        self.assertEqual(self.found(since="2027-01-15T08:01:00Z"), [TWO, THREE])
        self.assertEqual(self.found(until="2027-01-15T09:01:00.001+01:00"), [ONE, TWO])
        self.assertEqual(self.found(since="2027-01-14", until="2027-01-16"), [ONE, TWO, THREE])
        self.assertEqual(self.found(since="2027-01-17"), [])

    def test_closed_incidents_in_pages_with_the_newest_first(self):
        self.request("POST", f"/v1/incidents/{TWO}/close")
        self.assertEqual(self.found(q="elm"), [ONE, THREE])
        self.assertEqual(self.found(q="elm", state="closed"), [TWO])
        query = {"state": "all", "order": "newest", "limit": 2}
        self.assertEqual(self.found(**query), [THREE, TWO])
        last = self.page(**query, after=self.page(**query)["next"])
        self.assertEqual(([each["id"] for each in last.pop("incidents")], last), ([ONE], {}))

    def test_bad_values_are_named(self):
        many = "+".join(map(str, range(21)))
        for name, value in (
            ("since", "today"),
            ("until", "9999-12-31"),
            ("order", "x"),
            ("q", many),
        ):
            self.assertProblem(self.request("GET", f"/v1/incidents?{name}={value}"), 422, name)

    def test_an_acknowledgment_is_not_indexed_first(self):
        journal = self.node.work.journal
        before = result_now(journal.indexed_through())
        self.assertIn("MI02", self.from_cfd(request_packet("CFD4000000004")))
        self.assertEqual(result_now(journal.indexed_through()), before)
        self.clock.advance(SearchIndex.DELAY_SECONDS)
        self.assertEqual(result_now(journal.indexed_through()), self.node.work.last_seq)

    def test_an_index_that_is_behind_says_so_and_catches_up_from_the_journal(self):
        broken = self.patch(self.node.work.journal, "index", lambda *_: fail(StorageError("full")))
        self.from_cfd(request_packet("CFD4000000004", text="Burns"))
        self.assertEqual(self.page(q="burns"), {"incidents": [], "incomplete": True})
        broken.restore()
        self.node.search._waiting.clear()
        self.assertEqual(self.found(q="burns"), ["CFD4000000004"])
