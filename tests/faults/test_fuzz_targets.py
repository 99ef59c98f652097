"""Keeps the fuzzer's targets in step with the code. `make fuzz` is the long run."""

from twisted.trial.unittest import SynchronousTestCase

from fuzz.seeds import SEEDS
from fuzz.targets import TARGETS
from mtnd.mpds import read_plan


class TargetTests(SynchronousTestCase):
    def test_every_target_passes_its_own_assertions_on_its_seeds_and_their_starts(self):
        self.assertEqual(TARGETS.keys(), SEEDS.keys())
        for name, target in TARGETS.items():
            for seed in SEEDS[name]:
                for length in range(len(seed), 0, -(len(seed) // 20 + 1)):
                    target(seed[:length])

    def test_the_plan_seeds_get_past_the_header(self):
        for seed in SEEDS["plan"]:
            self.assertEqual(read_plan(seed).lookup("10D01").match, "exact")
