"""The specification's times, on a clock that only the probe's own waits move."""

from pathlib import Path

from twisted.trial.unittest import SynchronousTestCase

from mtnd.config.addresses import HostPort
from mtnd.probe import conversation, link, session
from mtnd.probe.script import load_checks, parse_script
from tests.probe import servers
from tests.probe.running import ProbeTest

ID = "SOT2500000000"
ANSWER = f"MI02{ID}\x04"


class FakeTime:
    def __init__(self, now=0.0):
        self.now = now

    def time(self):
        return self.now

    monotonic = time

    def sleep(self, seconds):
        self.now += seconds


class OpenLink:
    up, unfinished = True, ""

    def send(self, text):
        pass


class DeadlineTests(SynchronousTestCase):
    def play(self, script, *due):
        """`due` is pairs of a time and the packet that comes then."""
        clock, circuit, due = FakeTime(), OpenLink(), list(due)

        def arrivals(links, seconds):
            if due and due[0][0] <= clock.now + seconds:
                clock.now, packet = due.pop(0)
                yield circuit, packet
            else:
                clock.sleep(max(seconds, 0))

        self.patch(conversation, "time", clock)
        self.patch(conversation, "arrivals", arrivals)
        talk = conversation.Conversation(script, {"id": ID}, circuit, None, float("inf"))
        talk.play()
        return talk.report, clock.now

    def check(self, name):
        return next(check for check in load_checks() if check.name == name)

    def test_a_type_02_has_ten_seconds(self):
        self.assertEqual(self.play(self.check("request"), (9.9, ANSWER))[0].result, "pass")
        self.assertEqual(self.play(self.check("request"), (10.1, ANSWER))[0].result, "fail")

    def test_a_type_91_has_no_such_limit(self):
        self.assertEqual(self.play(self.check("are-you-there"), (25, "MI91\x04"))[0].result, "pass")

    def test_chatter_neither_extends_the_wait_nor_fills_the_report(self):
        chatter = [(n / 100, "MI80\x04") for n in range(2000)]
        report, ended = self.play(self.check("request"), *chatter)
        self.assertEqual((report.result, ended), ("fail", 10))
        self.assertEqual((len(report.exchange), report.not_shown), (51, 951))

    def test_an_answer_is_found_behind_a_flood(self):
        report, _ = self.play(self.check("request"), *[(1, "MI80\x04")] * 500, (2, ANSWER))
        self.assertEqual((report.result, report.exchange[-1].text), ("pass", ANSWER))

    def test_an_answer_that_came_late_during_a_pause_is_late(self):
        text = "send MI01{id}{details}<EOT>\npause 15\nexpect MI02{id}<EOT>"
        script = parse_script(text, Path("slow.mtn"))
        self.assertEqual(self.play(script, (9, ANSWER))[0].result, "pass")
        self.assertEqual(self.play(script, (12, ANSWER))[0].result, "fail")

    def test_an_answer_before_the_eot_is_a_warning(self):
        report, _ = self.play(self.check("split-packet"), (0.5, ANSWER))
        self.assertEqual(report.result, "warning")

    def test_an_id_read_past_its_record_is_a_warning(self):
        report, _ = self.play(self.check("omitted-separators"), (0.1, f"MI02{ID}\x1eG\x04"))
        self.assertEqual(report.result, "warning")


class RedialTests(ProbeTest):
    def test_calls_are_ten_seconds_apart(self):
        clock = FakeTime()
        self.patch(link, "time", clock)
        address = HostPort("127.0.0.1", self.serve(servers.Silent).port)
        circuit = link.Link(address, None, float("inf"))
        for expected in (0, 10, 20):
            circuit.open()
            circuit.drop()
            self.assertEqual(clock.now, expected)


class IdTests(SynchronousTestCase):
    def test_runs_within_one_second_share_no_id(self):
        self.patch(session, "time", FakeTime(1_800_000_000.005))
        runs = [session.FreshIds("SOT") for _ in range(5)]
        taken = [run.take() for run in runs for _ in range(4)]
        self.assertEqual(taken, sorted(set(taken)))

    def test_a_clock_that_steps_back_repeats_no_id(self):
        clock = FakeTime(1_800_000_000.005)
        self.patch(session, "time", clock)
        run = session.FreshIds("SOT")
        first = run.take()
        clock.now -= 0.02
        self.assertGreater(run.take(), first)

    def test_no_real_incident_can_have_the_id(self):
        start_of_1992 = 2_903_212_800
        for now in range(1_700_000_000, 1_740_000_000, 100_000):
            self.patch(session, "time", FakeTime(now))
            self.assertTrue(2**31 <= int(session.FreshIds("CFD").take()[3:]) < start_of_1992)
