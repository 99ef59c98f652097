"""A node under load, to be done harm. `make soak` sets MTND_SOAK for the long run."""

import os
import random

from tests.acceptance.harness import AcceptanceTest, wait_until
from tests.faults.audit import Audit
from tests.faults.load import Cad, Caller, Follower, Provider

SOAK = bool(os.environ.get("MTND_SOAK"))
SEED = int(os.environ.get("MTND_SEED", "1"))

CALLERS = {"CFD": "127.0.0.2", "SRM": "127.0.0.3", "WAL": "127.0.0.4"}
RUDE_SOURCE = "127.0.0.9"


class FaultTest(AcceptanceTest):
    def start_county(self, **settings):
        self.chance = random.Random(SEED)
        provider = Provider()
        peers = {code: {"calls_from": source} for code, source in CALLERS.items()}
        peers["BAD"] = {"calls_from": RUDE_SOURCE, "eavesdrops_from": RUDE_SOURCE}
        peers["MOR"] = {"dial": provider.address}
        # No unit is ever sent here, so incidents are left to go stale.
        self.amr = self.node("AMR", peers=peers, timers={"stale": 10}, **settings).start()
        self.callers = [
            Caller(self.amr, code, source, random.Random(f"{SEED} {code}"))
            for code, source in CALLERS.items()
        ]
        self.cad, follower = Cad(self.amr, "MOR"), Follower(self.amr)
        self.audit = Audit(self.amr, self.callers, self.cad, provider, follower)
        actors = [provider, follower, self.cad, *self.callers]
        for actor in actors:
            actor.start()
        self.addCleanup(self._end, actors)
        self.wait_for_traffic()

    def wait_for_traffic(self, requests=1):
        """Until every caller, and the CAD, has had this many more go through."""
        tallies = [self.cad.sent, *(caller.acknowledged for caller in self.callers)]
        goals = [(tally, len(tally) + requests) for tally in tallies]
        try:
            wait_until(lambda: all(len(tally) >= goal for tally, goal in goals), "traffic to flow")
        except AssertionError:
            actors = [(a.fault or a.outage, a.is_alive()) for a in (self.cad, *self.callers)]
            short = [goal - len(tally) for tally, goal in goals]
            self.fail(f"no traffic: {short} short, {actors}\n{self.amr.diagnostics[-3000:]}")

    def report(self, what):
        if SOAK:
            total = sum(len(caller.acknowledged) for caller in self.callers)
            print(f"\n      seed {SEED}: {what}; {total} acknowledgments audited")

    def _end(self, actors):
        for actor in actors:
            actor.stopping.set()
        self.amr.kill()
        for actor in actors:
            actor.stop()
