import socket

from tests.acceptance.harness import PATIENCE
from tests.faults import rude
from tests.faults.county import RUDE_SOURCE, SOAK, FaultTest

BOUTS = 10 if SOAK else 1
LIMIT_SECONDS = 1.0


class RudePeerTests(FaultTest):
    def test_no_peer_holds_up_anothers_acknowledgment(self):
        self.start_county()
        stalled_eavesdropper = self.call(self.amr.eavesdrop_port, RUDE_SOURCE)
        stalled_eavesdropper.send("Ignore this¶")

        def dial():
            address = ("127.0.0.1", self.amr.port)
            return socket.create_connection(address, PATIENCE, (RUDE_SOURCE, 0))

        for behaviour in rude.BEHAVIOURS:
            for caller in self.callers:
                caller.slowest = 0
            for _ in range(BOUTS):
                behaviour(dial, self.chance)
                self.wait_for_traffic()
            slowest = max(caller.slowest for caller in self.callers)
            self.audit.check()
            self.report(f"{behaviour.__name__}: the slowest 02 took {slowest * 1000:.0f} ms")
            # Only the long run, made on a quiet machine, is held to the clock.
            if SOAK:
                self.assertLess(slowest, LIMIT_SECONDS, behaviour.__name__)
