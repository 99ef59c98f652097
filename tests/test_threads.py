"""Jobs off the reactor."""

import threading

from twisted.internet import reactor
from twisted.internet.defer import CancelledError, gatherResults
from twisted.internet.task import Clock, deferLater
from twisted.trial.unittest import TestCase

from mtnd.threads import Worker, result_now


class WorkerTests(TestCase):
    async def setUp(self):
        await deferLater(reactor, 0)
        self.worker = Worker(reactor, "tested")
        self.addCleanup(self.worker.stop)

    async def test_a_blocked_job_holds_up_later_jobs_but_not_the_reactor(self):
        await deferLater(reactor, 0)
        gate, done = threading.Event(), []
        jobs = [self.worker.run(gate.wait, 30), self.worker.run(done.append, "second")]
        await deferLater(reactor, 0.01)
        self.assertEqual(done, [])
        gate.set()
        self.assertEqual((await gatherResults(jobs), done), ([True, None], ["second"]))

    async def test_a_fault_reaches_the_caller_and_a_cancelled_job_still_runs(self):
        await deferLater(reactor, 0)
        done = []
        cancelled = self.worker.run(done.append, "ran")
        cancelled.cancel()
        self.failureResultOf(cancelled, CancelledError)
        await self.assertFailure(self.worker.run(int, "x"), ValueError)
        self.assertEqual(done, ["ran"])

    async def test_a_job_can_wait_for_the_reactor(self):
        await deferLater(reactor, 0)
        asked = self.worker.run(self.worker.wait_for, deferLater, reactor, 0, threading.get_ident)
        self.assertEqual(await asked, threading.get_ident())

    def test_with_no_reactor_running_a_job_runs_at_once(self):
        worker = Worker(Clock(), "unused")
        self.assertEqual(result_now(worker.run(threading.get_ident)), threading.get_ident())
        self.assertRaises(ValueError, result_now, worker.run(int, "x"))
