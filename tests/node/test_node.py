"""Starting, stopping, and the Type 90 that a quiet circuit asks for."""

from mtnd.threads import result_now
from tests.node.rig import ID, ProviderTest
from tests.samples import request_packet


class LifeTests(ProviderTest):
    def starts(self):
        return [record for record in self.amr.log("s") if "started as AMR" in record]

    def test_stopping_answers_what_has_come_and_leaves_no_timer(self):
        self.cfd.write(request_packet(ID))
        result_now(self.amr.node.begin_stopping())
        self.assertEqual(self.cfd.read(), [f"MI02{ID}"])
        self.cfd.close()
        result_now(self.amr.node.stop())
        self.assertEqual(self.amr.clock.getDelayedCalls(), [])
        self.assertEqual(self.amr.log("s")[-1], "Nmtnd stopped: shutdown complete")
        self.amr.start()
        self.assertEqual(["unclean" in note for note in self.starts()], [False, False])

    def test_a_start_after_a_crash_says_so(self):
        self.amr.restart()
        self.assertEqual(["unclean" in note for note in self.starts()], [False, True])

    def test_an_idle_circuit_gets_a_logged_90(self):
        srm = self.amr.connect("SRM", "client")
        self.amr.node.circuit_idle(srm.protocol)
        self.amr.wait(0)
        self.assertEqual((srm.read(), srm.say("MI91¶")), (["MI90"], []))
        self.assertEqual(self.amr.logged("c"), ["SSRM90", "RSRM91"])
