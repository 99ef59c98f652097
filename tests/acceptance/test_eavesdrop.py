"""The eavesdrop port of a real node."""

import contextlib
import socket

from tests.acceptance.harness import AcceptanceTest, wait_until
from tests.samples import request_packet

ID = "CFD4000000001"
PEERS = {
    "CFD": {"calls_from": ["127.0.0.1"]},
    "SOD": {"eavesdrops_from": ["127.0.0.1"]},
}


class EavesdropTests(AcceptanceTest):
    def test_one_listener_an_agency_hears_the_log_and_is_not_listened_to(self):
        amr = self.provider(peers=PEERS)
        sod = self.call(amr.eavesdrop_port)
        heard = [sod.receive()]
        # The refusal can come so soon that the call itself fails.
        with contextlib.suppress(ConnectionResetError):
            self.assertIsNone(self.call(amr.eavesdrop_port).receive())
        sod.send(request_packet("SOD4000000001"))
        cfd = self.call(amr.port)
        cfd.send(request_packet(ID) + "MI90¶")
        self.assertEqual([cfd.receive(), cfd.receive()], [f"MI02{ID}", "MI91"])
        amr.send(None, {"type": "20", "unit_id": "61", "equipment": "AAM2", "status": "O"})
        while not heard[-1].startswith("SAMR"):
            heard.append(sod.receive())

        log = [record[0] + record[11:] for record in amr.log_records("s")]
        self.assertEqual(heard, log[1:])
        self.assertEqual(
            [record[:8] for record in heard if record[0] != "N"],
            ["RCFDMI01", "SCFDMI02", "RCFDMI90", "SCFDMI91", "SAMRMI20"],
        )

    def test_a_late_listener_hears_each_unit_within_a_shift_even_after_a_crash(self):
        amr = self.provider(peers=PEERS, timers={"shift": 0.3})
        amr.send(None, {"type": "20", "unit_id": "61", "equipment": "AAM2", "status": "U"})
        amr.kill()
        sod = self.call(amr.start().eavesdrop_port)
        self.assertEqual(
            next(r for r in iter(sod.receive, None) if r[0] != "N"), "SAMRMI2061|AAM2^U"
        )

    def test_a_stalled_listener_is_dropped_while_traffic_goes_on(self):
        amr = self.provider(peers=PEERS)
        stalled = socket.socket()
        self.addCleanup(stalled.close)
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        stalled.connect(("127.0.0.1", amr.eavesdrop_port))
        amr.wait_for_circuit("SOD", "eavesdrop")
        cfd = self.call(amr.port)

        def dropped():
            cfd.send(f"MI80||{'x' * 3900}¶" * 100 + "MI90¶")
            self.assertEqual(cfd.receive(), "MI91")
            return not any(c["up"] for c in amr.get("/v1/status")["circuits"] if c["peer"] == "SOD")

        wait_until(dropped)
        self.assertIn("is up", self.call(amr.eavesdrop_port).receive())
        self.assertIn("it stopped reading", amr.diagnostics)
