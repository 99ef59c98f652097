"""The alert command."""

import json
import sys
from types import SimpleNamespace

from twisted.internet.defer import Deferred
from twisted.internet.error import ProcessDone, ProcessTerminated
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure

from mtnd.dispatch.alerts import AlertKey
from mtnd.node.pager import Pager
from tests.node.rig import NodeTest


class FakeProcess(StringTransport):
    def __init__(self, protocol, arguments):
        super().__init__()
        self.protocol, self.arguments = protocol, arguments
        protocol.makeConnection(self)

    def closeStdin(self):
        self.alert = json.loads(self.value())

    def signalProcess(self, name):
        self.protocol.processExited(Failure(ProcessTerminated(signal=9)))

    def exit(self, status=0):
        reason = ProcessTerminated(status) if status else ProcessDone(0)
        self.protocol.processExited(Failure(reason))


class PagerTest(NodeTest):
    COMMAND = [sys.executable, "page.py", "$HOME; two words"]

    def start(self, command=COMMAND):
        self.amr = self.rig(alerts={"command": command})
        self.pages = []
        clock = self.amr.clock
        reactor = SimpleNamespace(
            spawnProcess=self.spawn, callLater=clock.callLater, seconds=clock.seconds
        )
        self.pager = Pager(reactor, self.amr.work, self.amr.node.alerting)
        return self.amr.connect("CFD", "server")

    def spawn(self, protocol, program, arguments, environment, folder):
        self.pages.append(FakeProcess(protocol, arguments))

    def complaints(self):
        self.amr.wait(0)
        return [alert["text"] for alert in self.amr.alerts() if "peer" not in alert]


class PagerTests(PagerTest):
    def test_a_new_alert_is_paged_as_json_and_a_repeat_is_not(self):
        cfd = self.start()
        cfd.say("MI10Bridge shut¶")
        [alert] = self.amr.alerts()
        cfd.say("MI10Bridge shut¶")
        [page] = self.pages
        self.assertEqual((page.arguments, page.alert), (self.COMMAND, alert | {"agency": "AMR"}))

    def test_a_failing_journal_is_paged_once_though_it_cannot_be_stored(self):
        cfd = self.start()
        self.amr.journal.failing = True
        cfd.say("MI90¶")
        self.amr.clock.pump([1] * 5)
        self.assertEqual([page.alert["kind"] for page in self.pages], ["storage"])

    def test_its_failure_is_an_alert_that_is_not_paged_and_stands_until_that_page_has_gone(self):
        cfd = self.start()
        cfd.say("MI10One¶MI10Two¶")
        self.pages[0].exit(3)
        self.assertIn("ended with status 3", self.complaints()[0])
        self.pages[1].exit()
        self.assertEqual((len(self.complaints()), len(self.pages)), (1, 2))
        self.amr.wait(Pager.RETRY_SECONDS[0])
        self.assertEqual(self.pages[2].alert, self.pages[0].alert)
        self.pages[2].exit()
        self.assertEqual((self.complaints(), len(self.pages)), ([], 3))

    def test_a_page_that_always_fails_is_given_up(self):
        self.start().say("MI10One¶")
        self.amr.clock.pump([10] * 200)
        self.assertEqual(len(self.pages), 1 + len(Pager.RETRY_SECONDS))
        self.assertIn("Nobody was paged", self.complaints()[0])

    def test_a_command_that_hangs_is_killed(self):
        self.start().say("MI10One¶")
        self.amr.wait(30)
        self.assertIn("ran for more than 30 s", self.complaints()[0])

    def test_a_missing_program_is_named(self):
        self.start(["./page --now"]).say("MI10One¶")
        self.assertIn("'./page --now' is not a program", self.complaints()[0])

    def test_a_few_run_at_once_and_an_overflow_is_reported(self):
        self.patch(Pager, "MAX_WAITING", 2)
        self.start().say("".join(f"MI10{number}¶" for number in range(7)))
        self.assertEqual(len(self.pages), Pager.MAX_RUNNING)
        self.assertIn("2 alerts were already waiting", self.complaints()[0])
        for page in self.pages:
            page.exit()
        self.assertEqual([p.alert["text"] for p in self.pages], [f"CFD: {n}" for n in range(6)])

    def test_with_no_command_nothing_runs(self):
        self.start([]).say("MI10One¶")
        self.assertEqual((self.pages, self.complaints()), ([], []))


class FlappingTests(PagerTest):
    DOWN = AlertKey("clock-skew")

    def setUp(self):
        super().setUp()
        self.cfd = self.start()
        self.alerting = self.amr.node.alerting

    def spawn(self, *arguments):
        super().spawn(*arguments)
        self.amr.clock.callLater(0, self.pages[-1].exit)

    def begin(self, key=DOWN):
        self.alerting.raise_soon(key, "Down")
        self.amr.wait(0)

    def flap(self, times, seconds=0.1, key=DOWN):
        for _ in range(times):
            self.begin(key)
            self.amr.wait(seconds)
            self.alerting.clear_soon(key)
            self.amr.wait(seconds)

    def counts(self, cause=DOWN.cause):
        return [page.alert["count"] for page in self.pages if page.alert["cause"] == cause]

    def test_a_burst_is_paged_once_and_again_if_it_is_left_standing(self):
        self.flap(15)
        self.assertEqual(self.counts(), [1])
        self.begin()
        self.assertEqual([alert["count"] for alert in self.amr.alerts()], [16])
        self.amr.wait(10)
        self.assertEqual(self.counts(), [1, 16])

    def test_minutes_of_it_are_paged_twice_and_what_then_stands_within_a_minute(self):
        self.flap(50, seconds=4)
        self.assertEqual(len(self.counts()), 2)
        self.begin()
        self.amr.wait(Pager.LONGEST_HOLD)
        self.assertEqual(self.counts()[2:], [51])

    def test_a_second_outage_is_paged_at_once_and_after_a_quiet_spell_is_a_first(self):
        self.flap(2, seconds=20)
        self.amr.wait(self.alerting.FLAP_SECONDS)
        self.begin()
        self.assertEqual(self.counts(), [1, 2, 1])

    def test_nothing_about_an_incident_is_held_back(self):
        for incident_id in "AAB":
            self.flap(1, key=AlertKey("location-changed", "CFD", incident_id))
        self.assertEqual(self.counts("location-changed"), [1, 1, 1])

    def test_what_a_person_cleared_is_news_when_it_comes_again(self):
        self.flap(3)
        self.begin()
        self.amr.work.submit(lambda: self.alerting.clear(self.DOWN, by="desk"))
        self.begin()
        self.assertEqual(self.counts(), [1, 1])

    def test_flaps_within_one_commit_are_counted(self):
        for _ in range(5):
            self.alerting.raise_soon(self.DOWN, "Down")
            self.alerting.clear_soon(self.DOWN)
        self.begin()
        self.amr.wait(10)
        self.assertEqual(self.counts(), [1, 6])

    def test_a_flapping_journal(self):
        for _ in range(8):
            self.amr.journal.failing = True
            self.cfd.say("MI90¶")
            self.amr.journal.failing = False
            self.amr.clock.pump([1, 0, 0])
        self.assertEqual(self.counts("journal-failing"), [1])

    def test_a_stop_sends_what_was_held_back(self):
        self.flap(2)
        self.begin()
        Deferred.fromCoroutine(self.pager.stop())
        self.amr.wait(0)
        self.assertEqual(self.counts(), [1, 3])
