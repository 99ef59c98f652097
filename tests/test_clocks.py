from types import SimpleNamespace

from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from mtnd import clocks


class ClockTests(SynchronousTestCase):
    def test_a_steady_reactor_starts_at_the_wall_time_and_ignores_its_steps(self):
        times = SimpleNamespace(wall=5000.0, passed=7.0)
        self.patch(
            clocks, "time", SimpleNamespace(CLOCK_MONOTONIC=1, clock_gettime=lambda _: times.passed)
        )
        reactor = SimpleNamespace(seconds=lambda: times.wall)
        clocks.make_steady(reactor)
        times.wall -= 3600
        times.passed += 2
        self.assertEqual(reactor.seconds(), 5002)

    def test_a_periodic_job_outlives_its_own_fault(self):
        clock = Clock()
        clocks.every(clock, 5, lambda: 1 / 0)
        clock.pump([4, 1, 5])
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 2)

    def test_any_timer_can_be_cancelled_twice(self):
        clock = Clock()
        timers = [None, clock.callLater(1, print), clocks.every(clock, 1, print)]
        for timer in timers * 2:
            clocks.cancel(timer)
        self.assertEqual(clock.getDelayedCalls(), [])
