"""An external CAD on the raw link."""

import socket
import stat

from tests.acceptance.examples import ExampleCad, wait_for_cad
from tests.acceptance.harness import AcceptanceTest, Line
from tests.samples import request_packet

MISSED, TAKEN = "CFD4000000001", "CFD4000000002"
RAW = {"mode": "external", "socket": "unix:cad.sock"}


class RawLinkTests(AcceptanceTest):
    def attach(self, node):
        line = Line(socket.socket(socket.AF_UNIX))
        self.addCleanup(line.close)
        line.socket.connect(str(node.folder / "cad.sock"))
        return line

    def test_a_cad_that_attaches_after_a_crash_then_hangs(self):
        amr = self.provider(cad=RAW | {"timeout": 0.5})
        self.assertEqual(stat.S_IMODE((amr.folder / "cad.sock").stat().st_mode), 0o660)
        self.call(amr.port).send(request_packet(MISSED))
        arrived = amr.wait_for_incident(MISSED, "undelivered")["opened"]
        amr.kill()
        amr.start()

        events = self.stream(amr)
        cad = self.attach(amr)
        self.assertEqual(cad.receive(), f"NMissed at {arrived}")
        self.assertEqual(cad.receive(), "UCFD" + request_packet(MISSED)[:-1])
        events.next(lambda event: "silent" in event.get("alert", {}).get("text", ""))

        cfd = self.call(amr.port)
        cfd.send("MI90¶")
        self.assertEqual(events.next_message("90")["flag"], "U")
        cad.send(f"CFDMI02{MISSED}|P1¶")
        self.assertEqual(cfd.receive(), f"MI02{MISSED}|P1")
        events.next(
            lambda e: (e.get("state"), e.get("alert", {}).get("kind")) == ("cleared", "cad-down")
        )

    def test_the_example_answers_what_is_new_and_only_shows_what_it_missed(self):
        amr = self.provider(cad=RAW)
        cfd = self.call(amr.port)
        cfd.send(request_packet(MISSED))
        amr.wait_for_incident(MISSED, "undelivered")

        cad = ExampleCad(self, "raw_cad.py", amr.folder / "cad.sock")
        self.assertIn(MISSED, cad.wait_for("MISSED")[0])
        cfd.send(request_packet(TAKEN))
        self.assertEqual(cfd.receive(), f"MI02{TAKEN}")
        cad.kill()
        wait_for_cad(amr, "down")
        amr.wait_for_alert("cad-down")
