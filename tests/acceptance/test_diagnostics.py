"""What the diagnostic log may hold, and what a stranger can add to the disk."""

import contextlib
import socket

from tests.acceptance.harness import PATIENCE, AcceptanceTest
from tests.samples import request, request_packet, wire

# Every personal detail in `request` and `request_packet`, and the one added here.
DETAILS = ("Elm", "Chest pain", "Pat Example", "9255550142", "37.978", "Quimby")

NUISANCES = (
    b"",
    b"\x16\x03\x01\x02\x00\x01" + bytes(range(256)),
    b"GET /v1/incidents HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer wrong\r\n\r\n",
    b"GET /\xff%ff?\xff HTTP/1.1\r\nHost: \xff:x\r\nCookie: \xff\r\n\r\n",
    b"GET http://[ HTTP/1.1\r\nHost: [\r\n\r\n",
    b"POST /v1/session HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n{",
    b'POST /v1/session HTTP/1.0\r\nContent-Length: 13\r\n\r\n{"token":"x"}',
    b"POST /v1/messages HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n",
    b"HEAD /healthz HTTP/1.1\r\nHost: a\r\n\r\nHEAD /none HTTP/1.1\r\nHost: a\r\n\r\n",
    wire(request_packet("XXX4000000001")),
)


def call_and_hang_up(port, data):
    with (
        socket.create_connection(("127.0.0.1", port), PATIENCE) as call,
        contextlib.suppress(OSError),
    ):
        call.sendall(data)
        call.shutdown(socket.SHUT_WR)
        while call.recv(65536):
            pass


class DiagnosticsTests(AcceptanceTest):
    def test_it_holds_no_patient_or_caller_details(self):
        provider = self.provider()
        requestor = self.requestor(provider)
        sent = requestor.send("AMR", request(reporting_party={"name": "Quimby"}))
        requestor.wait_for_incident(sent["message"]["incident_id"], "acknowledged")
        for body in (
            {"to": "AMR", "message": request(equipment_count="Quimby")},
            {"to": "Quimby", "message": request()},
            {"to": "AMR", "message": request(text="Quimby " * 999)},
            b'{"message": "Quimby',
        ):
            self.assertIn(requestor.post("/v1/messages?Quimby", body).status, (400, 422))
        requestor.stop()
        line = self.call(provider.port)
        for packet in (
            request_packet("CFD4000000001") * 2,
            request_packet(""),
            request_packet("CFD4000000002", text="Quimby " * 999),
            request_packet("CFD4000000003", kind="03"),
            "MI04CFD4000000001^M61^Quimby¶MI10Quimby¶MI99Quimby^Quimby¶Quimby¶MI90¶",
        ):
            line.send(packet)
        self.assertIn("MI91", iter(line.receive, None))
        line.send(request_packet("CFD4000000004")[:-1])
        line.close()
        provider.wait_for_circuit("CFD", "server", up=False)
        provider.stop()

        logged = "".join(provider.log_records("s"))
        for detail in DETAILS:
            self.assertIn(detail, logged)
            self.assertNotIn(detail, provider.diagnostics + requestor.diagnostics)

    def test_a_stranger_who_keeps_calling_adds_nothing_after_the_first_few(self):
        node = self.provider(peers={"CFD": {"calls_from": "192.0.2.1"}})

        def written_after_calls(rounds):
            for data in NUISANCES * rounds:
                for port in (node.port, node.eavesdrop_port, node.api_port):
                    call_and_hang_up(port, data)
            return len(node.events()), len(node.log_records("s")), node.diagnostics

        events, records, diagnostics = early = written_after_calls(3)
        self.assertIn("Refused a call", diagnostics)
        self.assertLess(max(events, records, diagnostics.count("\n")), 60)
        self.assertEqual(written_after_calls(20), early)
