"""Following a caller, what is journalled, and filling in a request."""

from itertools import pairwise

from mtnd.eisec.lookups import Lookups, Unavailable
from tests.eisec.rig import NUMBER, EisecTest
from tests.eisec.test_answers import read
from tests.eisec.wire import CELL, HANDSET, HOUSE, SEARCHING

REQUEST = {"type": "01", "response_code": "3", "place_name": "Towpath", "text": "Fall"}


class LookupTest(EisecTest):
    SERVERS = 1

    def setUp(self):
        super().setUp()
        self.start()
        self.node.node.amenders.append(self.part.amend)
        self.node.connect("AMR", "client")

    def located(self, answer):
        self.bt.answer = answer
        return self.locate()

    def send(self, location_id, **fields):
        event = self.node.send("AMR", REQUEST | fields, location_id=location_id)
        return event["message"], [w for w in event["warnings"] if w.startswith("location_id: ")]


class FollowingTests(LookupTest):
    def told(self):
        return [(event["status"], event["final"]) for event in self.node.events("location")]

    def test_every_delay_is_followed_and_each_better_answer_is_an_event(self):
        lookup = self.located(SEARCHING)
        self.wait(5)
        self.bt.answer = CELL
        self.wait(30)
        self.bt.answer = HANDSET
        self.wait(100)
        self.assertEqual([round(b - a) for a, b in pairwise(self.a.times_of("NQ"))], [4, 4, 20, 20])
        self.assertEqual(
            self.told(), [("searching", False), ("available", False), ("available", True)]
        )
        self.assertEqual(lookup.to_json()["ellipse"]["semi_major"], 8)

    def test_a_delay_of_nothing_is_a_second(self):
        self.located([SEARCHING[0].replace(",4  ", ",0  ")])
        self.wait(3.5)
        self.assertEqual(len(self.a.of_type("NQ")), 4)

    def test_it_stops_at_thirty_minutes(self):
        self.located(CELL)
        self.wait(1900)
        times = self.a.times_of("NQ")
        self.assertTrue(1779 < times[-1] - times[0] < 1801)
        self.assertEqual(self.told(), [("available", False), ("available", True)])

    def test_an_outage_only_puts_off_the_next_query(self):
        lookup = self.located(CELL)
        self.a.listening = False
        self.a.hang_up()
        self.wait(40)
        self.a.listening, self.bt.answer = True, HANDSET
        self.wait(20)
        self.assertEqual((lookup.final, lookup.best.ellipse.radius), (True, 8))

    def test_a_later_no_match_does_not_take_a_place_away(self):
        lookup = self.located(CELL)
        self.a.replies["NQ"] = "QN0201"
        self.wait(21)
        self.assertEqual((lookup.final, lookup.best.ellipse.radius), (True, 1500))


class PrivacyTests(LookupTest):
    def test_the_journal_has_who_asked_and_nothing_of_the_caller(self):
        lookup = self.located(HOUSE)
        (audit,) = [event for event in self.node.events() if "number" in event]
        self.assertEqual(
            (audit["by"], audit["number"], audit["location_id"]), ("desk3", NUMBER, lookup.id)
        )
        self.assertNotRegex(str(self.node.events()), "FENWHISTLE|KILN|ZZ1")
        self.assertNotIn(NUMBER, str(self.node.log("s") + self.node.log("c")))

    def test_a_lookup_that_fails_is_journalled_too(self):
        self.a.replies["NQ"] = "QN0102"
        self.failureResultOf(self.ask(), Unavailable)
        self.assertEqual(self.node.events()[-1]["number"], NUMBER)

    def test_a_lookup_works_while_the_journal_fails_and_is_journalled_late(self):
        self.node.journal.failing = True
        for _ in range(2):
            self.assertEqual(self.located(HOUSE).best.postcode, "ZZ1 9KL")
        self.node.journal.failing = False
        self.wait(2)
        self.assertEqual(sum("number" in event for event in self.node.events()), 2)

    def test_an_answer_expires_after_an_hour(self):
        lookup = self.located(HANDSET)
        self.clock.advance(3599)
        self.assertIn("position", self.send(lookup.id)[0])
        self.wait(2)
        message, warnings = self.send(lookup.id)
        self.assertNotIn("position", message)
        self.assertIn("expired", warnings[0])

    def test_past_the_limit_the_oldest_is_forgotten(self):
        self.patch(Lookups, "MAX_KEPT", 2)
        ids = [self.located(HANDSET).id for _ in range(3)]
        self.assertEqual([len(self.send(each)[1]) for each in ids], [1, 0, 0])


class FillingTests(LookupTest):
    def setUp(self):
        super().setUp()
        self.node.wall_offset = read(*HANDSET).time

    def test_the_crew_is_told_what_makes_the_place_doubtful(self):
        for answer, given, words in (
            ((*HANDSET, "Underground"), {}, "95% confidence; caller is underground"),
            (("*PICO CELL*", "MALL"), {}, "[EISEC: pico cell"),
            (("A FIRM", "*EXT*9 KILN LANE"), {"position": "51.5,-0.1"}, "[EISEC: extension"),
        ):
            self.assertIn(words, self.send(self.located(answer).id, **given)[0]["text"])

    def test_the_crew_is_told_the_age_of_an_old_fix_as_the_request_leaves(self):
        lookup = self.located(HANDSET)
        self.node.wall_offset += 12 * 60
        self.assertIn("; fix 12 min old]", self.send(lookup.id)[0]["text"])

    def test_a_foreign_number_can_be_rung_back(self):
        message, _ = self.send(self.locate("+47 912 34 567").id)
        self.assertEqual(message["reporting_party"], {"phone": "+4791234567"})

    def test_position_number_and_accuracy_fill_the_blanks(self):
        message, warnings = self.send(self.located(HANDSET).id, position=" ")
        self.assertEqual(
            (message["position"], message["reporting_party"], message["text"], warnings),
            (
                "51.50442,-0.12690",
                {"phone": "07700900123"},
                "Fall [EISEC position: within 8 m, 95% confidence]",
                [],
            ),
        )

    def test_what_the_cad_gave_is_kept(self):
        given = {"position": "51.5,-0.1", "reporting_party": {"phone": "01632960123"}}
        message, _ = self.send(self.located(HANDSET).id, **given)
        self.assertEqual(message, message | REQUEST | given)

    def test_a_fixed_line_gives_its_number_and_never_its_address(self):
        message, warnings = self.send(self.located(HOUSE).id)
        self.assertEqual(
            (message["reporting_party"], message["text"]), ({"phone": "07700900123"}, "Fall")
        )
        self.assertIn("no position", warnings[0])

    def test_an_addition_never_makes_a_request_too_long(self):
        lookup = self.located(HANDSET)
        for length, has_position in ((3910, True), (3950, False)):
            message, warnings = self.send(lookup.id, text="x" * length)
            self.assertEqual(("position" in message, len(message["text"])), (has_position, length))
            self.assertIn("no room", warnings[0])

    def test_another_type_is_sent_with_a_warning(self):
        event = self.node.send("AMR", {"type": "10", "text": "Hello"}, location_id="any")
        self.assertIn("location_id: a Type 10 has no place for a location", event["warnings"])
