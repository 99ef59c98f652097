"""Links and queries, against servers written by hand."""

from itertools import pairwise

from mtnd.eisec.account import DAY
from mtnd.eisec.lookups import Unavailable
from tests.eisec.rig import NUMBER, EisecTest
from tests.eisec.wire import HOUSE, found

UP = ["logged-on", "logged-on"]


def refusing(code):
    return lambda body: f"QN{body[2:4]}{code}"


class LinkTests(EisecTest):
    def test_every_server_is_logged_on_and_given_the_timeout(self):
        self.start()
        self.assertEqual(self.states(), UP)
        for server in (self.a, self.b):
            self.assertEqual(server.heard, ["LRAMBSVC1 Lantern42               ", "TS60   "])

    def test_an_idle_link_is_polled_well_inside_the_timeout(self):
        self.start(130)
        self.assertEqual(len(self.a.of_type("PO")), 6)
        self.assertLess(max(b - a for a, b in pairwise(self.a.times)), 22)

    def test_a_busy_link_is_not_polled(self):
        self.start()
        for _ in range(6):
            self.locate()
            self.wait(10)
        self.assertEqual(self.a.of_type("PO"), [])

    def test_a_missed_poll_drops_the_link_and_it_is_dialled_again(self):
        self.a.replies["PO"] = None
        self.start(29)
        self.assertEqual(len(self.a.dials), 1)
        self.wait(4)
        self.assertEqual((len(self.a.dials), len(self.b.dials), self.states()), (2, 1, UP))

    def test_a_refused_timeout_keeps_the_link_and_polls_more_often(self):
        self.a.replies["TS"] = "TJ"
        self.start(19)
        self.assertEqual((len(self.a.dials), len(self.a.of_type("PO"))), (1, 3))

    def test_damaged_and_unasked_frames_leave_the_link_up(self):
        self.start()
        for stray in (b"\x020009PO\x03", b"junk", "LJ1", "PA", "QN  04", "ZZ"):
            self.a.say(stray)
        self.assertEqual(self.locate().best.name, HOUSE[0])
        self.assertEqual((len(self.a.of_type("NQ")), self.node.alerts("eisec-logon")), (1, []))

    def test_stopping_logs_off_and_waits_two_seconds_at_most(self):
        self.b.replies["LO"] = None
        self.start()
        stopped = self.begin(self.part.stop())
        self.assertEqual((self.a.heard[-1], self.b.heard[-1]), ("LO", "LO"))
        self.assertNoResult(stopped)
        self.wait(2)
        self.successResultOf(stopped)
        self.wait(60)
        self.assertEqual(len(self.a.dials + self.b.dials), 2)

    def test_logons_are_renewed_after_two_weeks_one_at_a_time(self):
        self.start()
        self.clock.advance(13 * DAY)
        self.wait(1)
        self.assertEqual(self.a.of_type("LO") + self.b.of_type("LO"), [])
        self.clock.advance(DAY)
        self.wait(5)
        self.assertLess(self.a.times_of("LR")[1], self.b.times_of("LR")[1])
        for server in (self.a, self.b):
            self.assertEqual([b[:2] for b in server.heard if b[0] == "L"], ["LR", "LR", "LO"])
        self.assertEqual(self.states(), UP)
        self.assertNotIn("is down", str(self.node.events()))

    def test_a_server_that_stays_down_is_an_alert_until_it_returns(self):
        self.b.listening = False
        self.start(200)
        self.assertIn("127.0.0.1:5001", self.node.alerts("circuit-down")[0]["text"])
        self.assertLessEqual(max(b - a for a, b in pairwise(self.b.dials)), 15)
        self.b.listening = True
        self.wait(16)
        self.assertNotIn("EISEC", str(self.node.alerts()))

    def test_a_reload_leaves_unchanged_links_up(self):
        self.start()
        self.configure(servers=[1, 2], link_timeout=30)
        self.part.reload()
        self.wait(1)
        self.assertEqual([body[:4] for body in self.a.heard], ["LRAM", "TS60", "LO"])
        self.assertEqual([body[:4] for body in self.b.heard], ["LRAM", "TS60", "TS30"])
        self.assertEqual([body[:4] for body in self.c.heard], ["LRAM", "TS30"])

    def test_a_reload_turns_eisec_off_and_on(self):
        self.start()
        self.use(None)
        self.part.reload()
        self.assertIn("[eisec]", str(self.failureResultOf(self.ask(), Unavailable).value))
        self.assertEqual((self.states(), self.a.heard[-1]), ([], "LO"))
        self.configure()
        self.part.reload()
        self.wait(1)
        self.assertEqual(self.states(), UP)

    def test_metrics(self):
        self.b.listening = False
        self.start(10)
        self.locate()
        value = self.metrics.get_sample_value
        ups = [value("mtnd_eisec_link_up", {"server": f"127.0.0.1:{p}"}) for p in (5000, 5001)]
        self.assertEqual((ups, value("mtnd_eisec_query_seconds_count")), ([1, 0], 1))
        self.assertAlmostEqual(value("mtnd_eisec_password_age_seconds"), 10, 2)


class QueryTests(EisecTest):
    def setUp(self):
        super().setUp()
        self.start()

    def test_the_query_has_the_bare_number(self):
        self.locate("9143 07700 900123")
        self.assertEqual(self.a.heard[-1], "NQ01TN7700900123          ")

    def test_no_match_is_an_answer(self):
        self.a.replies["NQ"] = refusing("01")
        lookup = self.locate()
        self.assertEqual((lookup.best.status, lookup.final), ("no-match", True))
        self.assertEqual(self.b.of_type("NQ"), [])

    def test_queries_are_pipelined_and_matched_by_request_number(self):
        self.a.replies["NQ"] = None
        first, second = self.ask("7700900001"), self.ask("7700900002")
        self.a.say(found("02", "7700900002", "SECOND"))
        self.a.say(found("01", "07700900001", "FIRST"))
        names = [self.successResultOf(asked).best.name for asked in (first, second)]
        self.assertEqual(names, ["FIRST", "SECOND"])

    def test_silence_goes_to_the_next_server_which_is_then_preferred(self):
        self.a.replies["NQ"] = None
        asked = self.ask()
        self.wait(1.49)
        self.assertNoResult(asked)
        self.wait(0.02)
        self.successResultOf(asked)
        self.locate()
        self.assertEqual((len(self.a.of_type("NQ")), len(self.b.of_type("NQ"))), (1, 2))

    def test_a_server_that_was_passed_over_may_still_answer(self):
        self.a.replies["NQ"] = self.b.replies["NQ"] = None
        asked = self.ask()
        self.wait(2)
        self.a.say(found("01", NUMBER, "LATE"))
        self.assertEqual(self.successResultOf(asked).best.name, "LATE")

    def test_a_close_goes_to_the_next_server_at_once(self):
        self.a.replies["NQ"] = None
        asked = self.ask()
        self.a.hang_up()
        self.assertEqual(self.successResultOf(asked).best.name, HOUSE[0])

    def test_an_error_goes_to_the_next_server_at_once(self):
        for count, code in enumerate(("02", "03", "04", "05", "06", "XY", "07"), 1):
            self.assertEqual(self.states(), UP)
            self.a.replies["NQ"] = refusing(code)
            self.locate()
            self.assertEqual(len(self.b.of_type("NQ")), count)

    def test_error_07_brings_a_new_logon(self):
        self.a.replies["NQ"] = refusing("07")
        self.locate()
        self.wait(2)
        self.assertEqual((len(self.a.of_type("LR")), self.states()), (2, UP))

    def test_error_03_is_tried_again_under_another_number(self):
        self.a.replies["NQ"] = lambda body: "QN0103" if body[2:4] == "01" else self.a.usual(body)
        self.locate()
        self.assertEqual([body[:4] for body in self.a.of_type("NQ")], ["NQ01", "NQ02"])

    def test_when_every_server_fails_each_reason_is_given(self):
        self.a.replies["NQ"], self.b.replies["NQ"] = refusing("02"), None
        asked = self.ask()
        self.wait(3.01)
        self.assertEqual(
            str(self.failureResultOf(asked, Unavailable).value),
            "127.0.0.1:5000 has its database down; 127.0.0.1:5001 did not answer in time",
        )

    def test_an_answer_about_another_caller_is_never_given(self):
        self.a.replies["NQ"] = lambda body: found(body[2:4], "7700900999", "SOMEONE ELSE")
        asked = self.ask()
        self.wait(1.51)
        self.assertEqual(self.successResultOf(asked).best.name, HOUSE[0])


class CrowdingTests(EisecTest):
    SERVERS = 1

    def setUp(self):
        super().setUp()
        self.start()

    def serve_slowly(self, limit):
        """One answer each 20 ms, and error 08 past the limit. Gives the numbers that are out."""
        out = []

        def reply(body):
            self.assertNotIn(body[2:4], out)
            if len(out) >= limit:
                return f"QN{body[2:4]}08"
            out.append(body[2:4])
            self.clock.callLater(0.02 * len(out), answer, body)
            return None

        def answer(body):
            out.remove(body[2:4])
            self.a.wire.say(found(body[2:4], body[6:], body[6:]))

        self.a.replies["NQ"] = reply
        return out

    def assert_all_answered(self, count):
        asked = {f"7700900{n:03}": self.ask(f"7700900{n:03}") for n in range(count)}
        self.wait(10)
        for number, deferred in asked.items():
            self.assertEqual(self.successResultOf(deferred).best.name, number)

    def test_more_queries_than_request_numbers_wait_their_turn(self):
        self.serve_slowly(1000)
        self.assert_all_answered(220)
        self.assertEqual(len(self.a.of_type("NQ")), 220)

    def test_error_08_narrows_the_pipeline(self):
        self.serve_slowly(3)
        self.assert_all_answered(40)
        self.assertLess(len(self.a.of_type("NQ")), 46)

    def test_a_server_that_is_always_busy_is_not_hammered(self):
        self.a.replies["NQ"] = refusing("08")
        asked = self.ask()
        self.wait(4)
        self.failureResultOf(asked, Unavailable)
        self.assertLessEqual(len(self.a.of_type("NQ")), 16)

    def be_busy_once(self):
        self.a.replies["NQ"] = refusing("08")
        asked = self.ask()
        self.a.replies.clear()
        self.wait(1)
        self.successResultOf(asked)

    def test_pipelining_comes_back_after_a_busy_spell(self):
        self.be_busy_once()
        self.wait(10)
        out = self.serve_slowly(100)
        for _ in range(30):
            self.ask()
        self.assertEqual(len(out), 30)

    def test_after_a_busy_spell_a_lost_query_does_not_hold_up_the_next(self):
        self.be_busy_once()
        self.a.replies["NQ"] = None
        asked = self.ask()
        self.wait(4)
        self.failureResultOf(asked, Unavailable)
        self.a.replies.clear()
        self.assertEqual(self.locate().best.status, "available")

    def test_an_unanswered_request_number_is_not_used_again(self):
        self.a.replies["NQ"] = None
        asked = self.ask()
        self.wait(30)
        self.failureResultOf(asked, Unavailable)
        self.a.replies.clear()
        for _ in range(110):
            self.locate()
        self.assertEqual((len(self.a.of_type("NQ01")), len(self.a.of_type("NQ02"))), (1, 2))

    def test_a_link_that_loses_half_its_numbers_is_replaced(self):
        self.a.replies["NQ"] = None
        asked = [self.ask() for _ in range(50)]
        self.wait(12)
        for deferred in asked:
            self.failureResultOf(deferred, Unavailable)
        self.assertEqual(len(self.a.dials), 2)
