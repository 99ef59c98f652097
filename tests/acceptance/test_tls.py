"""TLS between real nodes, and callers that must not get through."""

import contextlib
import json
import shutil
import signal
import socket
import ssl
from http.client import HTTPSConnection

from tests.acceptance.harness import PATIENCE, AcceptanceTest, Line, wait_until
from tests.certificates import Authority
from tests.samples import request, request_packet

CFD = {"calls_from": "127.0.0.1", "eavesdrops_from": "127.0.0.1", "tls_name": "cfd.example"}


class TlsTest(AcceptanceTest):
    def setUp(self):
        self.authority = Authority(self.temporary_folder())
        self.identity = self.authority.issue("amr.example")

    def secure_call(self, port, identity=None):
        link = socket.create_connection(("127.0.0.1", port), PATIENCE)
        context = self.authority.client_context(identity)
        line = Line(context.wrap_socket(link, server_hostname="amr.example"))
        self.addCleanup(line.close)
        return line

    def renew(self):
        renewed = self.authority.issue("amr.example")
        for key in ("certificate", "key"):
            shutil.copy(renewed[key], self.identity[key])

    def reload(self, node):
        before = node.diagnostics.count("were reloaded")
        node.write_config()
        node.process.send_signal(signal.SIGHUP)
        wait_until(lambda: node.diagnostics.count("were reloaded") > before, "the reload")


class CircuitTests(TlsTest):
    def test_upgraded_and_legacy_agencies_share_a_provider(self):
        amr = self.provider(
            tls=self.identity, peers={"CFD": CFD, "SOT": {"calls_from": "127.0.0.2"}}
        )
        peer = {"dial": amr.address, "monitor": amr.eavesdrop_address, "tls_name": "amr.example"}
        cfd = self.requestor(amr, tls=self.authority.issue("cfd.example"), peers={"AMR": peer})
        cfd.wait_for_circuit("AMR", "monitor")
        sent = cfd.send("AMR", request())
        cfd.wait_for_incident(sent["message"]["incident_id"], "acknowledged")
        legacy = self.call(amr.port, "127.0.0.2")
        legacy.send(request_packet("SOT3900000001"))
        self.assertTrue(legacy.receive().startswith("MI02SOT3900000001"))
        cfd.wait_for_incident("SOT3900000001", "acknowledged")
        amr.stop()
        cfd.wait_for_circuit("AMR", "client", up=False)

    def test_no_byte_passes_to_or_from_a_caller_without_proof(self):
        amr = self.provider(tls=self.identity, peers={"CFD": CFD})
        callers = {
            "does not name cfd.example": self.authority.issue("sot.example"),
            "not from an authority": Authority(self.temporary_folder()).issue("cfd.example"),
            "has expired": self.authority.issue("cfd.example", -5, -1),
            "showed no certificate": None,
        }
        for port in (amr.port, amr.eavesdrop_port):
            stalled = self.call(port)
            stalled.socket.sendall(b"\x16\x03")
            for identity in callers.values():
                heard = None
                with contextlib.suppress(ssl.SSLError, ConnectionError):
                    line = self.secure_call(port, identity)
                    line.send(request_packet("CFD3900000001"))
                    heard = line.receive()
                self.assertIsNone(heard)
            clear = self.call(port)
            clear.send(request_packet("CFD3900000001"))
            self.assertIsNone(clear.receive())

        def refusals():
            return [e["text"] for e in amr.events() if "Refused" in e.get("text", "")]

        wait_until(lambda: len(refusals()) >= 10, "the refusals")
        for words in (*callers, "does not speak TLS"):
            self.assertEqual(sum(words in text for text in refusals()), 2, words)
        self.assertEqual([e for e in amr.events() if e["kind"] == "message" or "up" in e], [])

    def test_a_renewal_leaves_circuits_up_and_a_withdrawn_authority_does_not(self):
        amr = self.provider(tls=self.identity, peers={"CFD": CFD})
        theirs = self.authority.issue("cfd.example")
        line = self.secure_call(amr.port, theirs)
        amr.wait_for_circuit("CFD", "server")
        self.renew()
        self.reload(amr)
        later = self.secure_call(amr.eavesdrop_port, theirs)
        self.assertNotEqual(later.socket.getpeercert(True), line.socket.getpeercert(True))
        line.send("MI90¶")
        self.assertEqual(line.receive(), "MI91")
        self.identity["authority"] = Authority(self.temporary_folder()).file
        self.reload(amr)
        amr.wait_for_circuit("CFD", "server", up=False)
        self.assertIn("the settings no longer allow it", amr.wait_for_alert("circuit-down")["text"])


class ApiTests(TlsTest):
    def test_commands_verify_the_certificate_and_a_reload_renews_it(self):
        amr = self.node("AMR")
        files = f"privateKey={self.identity['key']}:certKey={self.identity['certificate']}"
        amr.settings["api"]["listen"] = f"ssl:{amr.api_port}:interface=127.0.0.1:{files}"
        amr.start()
        with contextlib.closing(HTTPSConnection("amr.example")) as browser:
            browser.sock = self.secure_call(amr.api_port).socket
            login = json.dumps({"token": amr.token})
            browser.request("POST", "/v1/session", login, {"Content-Type": "application/json"})
            self.assertIn("; Secure", browser.getresponse().headers["Set-Cookie"])
        self.assertRaises(ConnectionError, amr.request, "GET", "/healthz")
        self.renew()
        refused = amr.mtnd("status")
        self.assertEqual(refused.returncode, 1)
        self.assertIn("did not show a valid", refused.err)
        self.reload(amr)
        self.assertIn('"agency": "AMR"', amr.mtnd("status", "--json").out)
