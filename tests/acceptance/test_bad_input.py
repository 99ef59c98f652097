"""Bad input never costs a good packet, a circuit or the process."""

import random

from tests.acceptance.harness import AcceptanceTest
from tests.samples import request_packet, wire

ID = "CFD4000000001"
BAD = [
    b"",
    b"GET / HTTP/1.0\r\n\r\n",
    b"FI01fire",
    b"MI77new",
    b"MI01",
    wire(f"MI04{ID}^^DI"),
    wire(f"MI04{ID}^M61^??"),
    b"MI02" + ID.encode(),
    b"MI99" + b"x" * 5000,
    b"MI01" + b"x" * 300_000,
    b"MI10\x1b[2J\xff\xfe\x00",
]


def damaged(count):
    chance = random.Random(3)
    for number in range(count):
        packet = bytearray(
            wire(request_packet(f"BAD{number:010}", chance.choice(["01", "03", "04"])))
        )
        for _ in range(4):
            packet[chance.randrange(len(packet) - 1)] = chance.choice(b"\x00\x1c\x1e\n \x81\xe9Z")
        yield bytes(packet[:-1])


class BadInputTests(AcceptanceTest):
    def test_every_good_request_between_bad_packets_is_acknowledged(self):
        amr = self.provider()
        cfd = self.call(amr.port)
        bad = [*BAD, *damaged(100)]
        good = [f"CFD{number:010}" for number in range(len(bad))]
        for packet, incident_id in zip(bad, good, strict=True):
            cfd.socket.sendall(packet + b"\x04" + wire(request_packet(incident_id)))
        cfd.send("MI90¶")
        answers = list(iter(cfd.receive, "MI91"))
        self.assertEqual([a[4:] for a in answers if a.startswith("MI02CFD")], good)
        self.assertEqual({answer[:4] for answer in answers}, {"MI02", "MI99"})
        self.assertEqual(amr.alerts("storage"), [])

        incidents = amr.get("/v1/incidents")
        amr.kill()
        self.assertEqual(amr.start().get("/v1/incidents"), incidents)

    def test_bytes_above_127_are_read_and_logged_exactly_and_a_torn_packet_is_an_alert(self):
        amr = self.provider()
        cfd = self.call(amr.port)
        packet = wire(request_packet(ID)).replace(b"Elm", b"Ca\xf1ada")
        for byte in packet:
            cfd.socket.sendall(bytes([byte]))
        self.assertEqual(cfd.receive(), f"MI02{ID}")
        self.assertEqual(amr.get(f"/v1/incidents/{ID}")["request"]["address"]["name"], "Cañada")
        amr.wait_for_logs()
        self.assertIn(packet, b"".join(f.read_bytes() for f in (amr.state / "log").glob("ms*")))

        cfd.send("MI01CFD4000000002|R1^A|1")
        cfd.close()
        self.assertIn("middle of a packet", amr.wait_for_alert("protocol-error")["text"])
