import os
import time

from tests.faults.county import SOAK, FaultTest

KILLS = int(os.environ.get("MTND_KILLS", 200 if SOAK else 5))


class CrashTests(FaultTest):
    def test_kill_9_at_random_moments_under_load(self):
        self.start_county()
        for _ in range(KILLS):
            time.sleep(self.chance.uniform(0, 0.3))
            self.amr.kill()
            if self.chance.random() < 0.25:
                # Again, while it is starting or recovering.
                self.amr.launch()
                time.sleep(self.chance.uniform(0.4, 1.0))
                self.amr.kill()
            self.amr.start()
            self.wait_for_traffic()
            self.audit.check()
        self.report(f"{KILLS} kills under load")


class AuditTests(FaultTest):
    """The audit must be able to fail."""

    def setUp(self):
        self.start_county()
        self.audit.check()

    def assertCaught(self, complaint):
        self.assertIn(complaint, str(self.assertRaises(AssertionError, self.audit.check)))

    def test_an_acknowledgment_that_the_node_has_no_record_of(self):
        known = self.callers[0].acknowledged
        known.insert(0, [known[0][0].replace("Try", "Lost")])
        self.assertCaught("0 times")
        known[0] = known[1]
        self.assertCaught("acknowledged twice")
        del known[0]
        self.cad.sent.append((self.cad.sent[0][0], "Another call"))
        self.assertCaught("an id was reused")

    def test_a_record_doubled_in_the_day_log(self):
        self.amr.stop()
        (log,) = (self.amr.state / "log").glob("ms????.log")
        log.write_bytes(log.read_bytes() * 2)
        self.amr.start()
        self.assertCaught("the day log has")
