"""The alert command."""

import json
import sys
from types import SimpleNamespace

from twisted.internet.error import ProcessDone, ProcessTerminated
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure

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


class PagerTests(NodeTest):
    COMMAND = [sys.executable, "page.py", "$HOME; two words"]

    def start(self, command=COMMAND):
        self.amr = self.rig(alerts={"command": command})
        self.pages = []
        reactor = SimpleNamespace(spawnProcess=self.spawn, callLater=self.amr.clock.callLater)
        Pager(reactor, self.amr.work, self.amr.node.alerting)
        return self.amr.connect("CFD", "server")

    def spawn(self, protocol, program, arguments, environment, folder):
        self.pages.append(FakeProcess(protocol, arguments))

    def complaints(self):
        self.amr.wait(0)
        return [alert["text"] for alert in self.amr.alerts() if "peer" not in alert]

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

    def test_its_failure_is_an_alert_that_is_not_paged_and_that_a_success_clears(self):
        cfd = self.start()
        cfd.say("MI10One¶MI10Two¶")
        self.pages[0].exit(3)
        self.assertIn("ended with status 3", self.complaints()[0])
        self.pages[1].exit()
        self.assertEqual((self.complaints(), len(self.pages)), ([], 2))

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
