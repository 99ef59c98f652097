from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from mtnd.throttle import Throttle


class ThrottleTests(SynchronousTestCase):
    def setUp(self):
        self.clock = Clock()
        self.throttle = Throttle(self.clock, burst=2, interval=8)

    def ask(self, times):
        return [self.throttle.admit() for _ in range(times)]

    def test_after_a_burst_one_is_admitted_in_each_interval_with_a_count(self):
        self.assertEqual(self.ask(4), [0, 0, None, None])
        self.clock.advance(7)
        self.assertEqual(self.ask(1), [None])
        self.clock.advance(1)
        self.assertEqual(self.ask(2), [3, None])

    def test_a_long_quiet_earns_only_one_burst(self):
        self.clock.advance(10_000)
        self.assertEqual(self.ask(3), [0, 0, None])
