import struct
from ipaddress import ip_address

from twisted.trial.unittest import SynchronousTestCase

from mtnd.circuits.proxied import read_header
from tests.acceptance.harness import AcceptanceTest, wait_until
from tests.samples import request_packet

V1 = b"PROXY TCP4 192.0.2.7 192.0.2.10 40000 142\r\n"


def v2(source, command=0x21, extra=b""):
    address = ip_address(source)
    body = address.packed * 2 + struct.pack("!HH", 40000, 142) + extra
    family = 0x11 if address.version == 4 else 0x21
    return b"\r\n\r\n\0\r\nQUIT\n" + struct.pack("!BBH", command, family, len(body)) + body


class HeaderTests(SynchronousTestCase):
    def test_each_form_is_read_however_it_is_split(self):
        for header, address in (
            (V1, "192.0.2.7"),
            (b"PROXY TCP6 2001:DB8::7 2001:db8::1 1 142\r\n", "2001:db8::7"),
            (b"PROXY UNKNOWN\r\n", None),
            (v2("192.0.2.7", extra=b"\x04\0\2ab"), "192.0.2.7"),
            (v2("2001:db8::7"), "2001:db8::7"),
            (v2("192.0.2.7", command=0x20), None),
        ):
            self.assertEqual({read_header(header[:end]) for end in range(len(header))}, {None})
            self.assertEqual(read_header(header + b"MI90\r\n"), (address, b"MI90\r\n"))

    def test_anything_else_is_refused(self):
        short = v2("192.0.2.7")[:14] + b"\0\4abcd"
        bad_address = V1.replace(b".7", b".777")
        for data in (b"M", b"PROXY " + b"x" * 200, b"PROXY TCP4\r\n", bad_address, short):
            self.assertRaises(ValueError, read_header, data)
        self.assertRaises(ValueError, read_header, v2("192.0.2.7", command=0x31))


class PortTests(AcceptanceTest):
    def test_only_a_listed_proxy_is_believed_and_it_must_name_a_known_caller(self):
        peers = {"CFD": {"calls_from": "192.0.2.7"}, "SRM": {"calls_from": "127.0.0.0/8"}}
        node = self.node("AMR", peers=peers)
        node.settings["server"]["trusted_proxies"] = "127.0.0.2"
        node.start()

        def reply(header, source, number):
            line = self.call(node.port, source)
            line.socket.sendall(header)
            line.send(request_packet(f"CFD400000000{number}"))
            return line.receive()

        for number, header in enumerate((V1, v2("192.0.2.7"))):
            self.assertEqual(reply(header, "127.0.0.2", number), f"MI02CFD400000000{number}")
        self.assertIsNone(reply(b"", "127.0.0.2", 2))
        self.assertIsNone(reply(v2("192.0.2.8"), "127.0.0.2", 3))
        wait_until(lambda: "from 192.0.2.8: no agency" in node.diagnostics)
        self.assertIn("sent no PROXY header", node.diagnostics)
        stranger = self.call(node.port, "127.0.0.3")
        stranger.socket.sendall(V1 + b"\x04")
        stranger.send("MI90¶")
        while stranger.receive() != "MI91":
            pass
        packets = [event for event in node.events() if event.get("direction") == "in"]
        self.assertEqual([event["peer"] for event in packets], ["CFD", "CFD", "SRM", "SRM"])
