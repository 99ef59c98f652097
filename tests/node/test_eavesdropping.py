"""What eavesdroppers are told: the server's log, and each unit's service status."""

from tests.node.rig import ID, ProviderTest
from tests.samples import request, request_packet, unit_status

SHIFT, CHECK = 28800, 60
REPEATED = ["SAMRMI2061|AAM2^U"]


class EchoTests(ProviderTest):
    def test_the_echo_is_the_servers_log_less_its_times(self):
        earlier = len(self.amr.log("s"))
        sod = self.amr.connect("SOD", "eavesdrop")
        self.cfd.say(request_packet(ID) + "MI90¶MI91¶")
        self.amr.connect("SRM", "client")
        self.amr.send("SRM", request())
        self.cfd.close()
        self.amr.send("CFD", unit_status(ID, "DI"))
        heard = sod.read()
        self.assertEqual(heard, self.amr.log("s")[earlier:])
        self.assertEqual("".join(record[0] for record in heard), "NRSRSRSNU")


class ServiceStatusTests(ProviderTest):
    def setUp(self):
        super().setUp()
        self.amr.send(None, {"type": "20", "unit_id": "61", "equipment": "AAM2", "status": "U"})

    def listen(self):
        sod = self.amr.connect("SOD", "eavesdrop")
        sod.read()
        return sod

    def assert_repeated_after(self, seconds):
        sod = self.listen()
        self.amr.wait(seconds - 1)
        self.assertEqual(sod.read(), [])
        self.amr.wait(CHECK + 1)
        self.assertEqual(sod.read(), REPEATED)
        sod.close()

    def test_a_change_reaches_eavesdroppers_and_the_log_but_no_mtn_circuit(self):
        sod = self.listen()
        self.amr.send(None, {"type": "20", "unit_id": "61", "equipment": "AAM2", "status": "O"})
        self.assertEqual((sod.read(), self.cfd.read()), (["SAMRMI2061|AAM2^O"], []))
        self.assertEqual(self.amr.logged(), ["SAMR20"] * 2)
        self.assertEqual(self.amr.units()["AMR", "61"]["service"], "O")

    def test_each_of_our_own_units_is_repeated_once_a_shift_unless_its_status_is_a_guess(self):
        self.cfd.say(request_packet(ID) + f"MI04{ID}^E31^DI¶")
        self.amr.send("CFD", unit_status(ID, "DI", "62"))
        for _ in range(2):
            self.assert_repeated_after(SHIFT)

    def test_a_restart_does_not_put_the_repeat_off(self):
        self.amr.wait(SHIFT - 100)
        self.amr.restart()
        self.assert_repeated_after(100)

    def test_a_step_back_does_not_put_it_off(self):
        self.amr.wait(SHIFT - 1000)
        self.amr.wall_offset -= 7200
        self.assert_repeated_after(1000)
