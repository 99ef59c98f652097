import random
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


class DeadlineTests(SynchronousTestCase):
    def test_they_run_out_just_as_separate_timers_would(self):
        pick, clock = random.Random(1), Clock()
        shared, separate, timers = [], [], {}
        deadlines = clocks.Deadlines(clock, shared.append)
        for _ in range(5000):
            key = pick.randrange(300)
            clocks.cancel(timers.pop(key, None))
            deadlines.discard(key)
            if pick.random() < 0.6:
                delay = pick.choice([pick.uniform(0, 20), pick.uniform(0, 2000)])
                timers[key] = clock.callLater(delay, separate.append, key)
                deadlines.add(key, timers[key].getTime())
            clock.advance(pick.choice([0, 0, 0.01, 0.01, 1]))
            self.assertEqual(shared, separate)
            self.assertEqual(key in deadlines, key in timers and bool(timers[key].active()))
        self.assertGreater(len(shared), 500)

    def test_discarded_ones_do_not_pile_up(self):
        deadlines = clocks.Deadlines(Clock(), print)
        deadlines.add(-1, 30)
        for key in range(5000):
            deadlines.add(key, 60)
            deadlines.discard(key)
        self.assertLess(len(deadlines._heap), 5)

    def test_a_fault_in_one_costs_no_other(self):
        clock, done = Clock(), []
        deadlines = clocks.Deadlines(clock, lambda key: done.append(1 / key))
        for key, due in ((0, 1), (1, 1), (2, 2)):
            deadlines.add(key, due)
        clock.pump([1, 1])
        self.assertEqual((done, len(self.flushLoggedErrors(ZeroDivisionError))), ([1, 0.5], 1))
