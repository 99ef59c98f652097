"""The probe under mutual TLS: against servers on Python's own `ssl`, and against a real node."""

import ssl

from mtnd.circuits.handshake import Handshake
from tests.acceptance.harness import PATIENCE, AcceptanceTest, wait_until
from tests.certificates import Authority
from tests.probe import servers
from tests.probe.running import ProbeTest

VERSIONS = (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3)


class TlsTest(ProbeTest, AcceptanceTest):
    def setUp(self):
        self.authority = Authority(self.temporary_folder())
        self.stranger = Authority(self.temporary_folder())
        self.theirs = self.authority.issue("amr.example")
        self.ours = self.authority.issue("sot.example")
        # Each server here gives its verdict, but may be slow to on a busy machine.
        self.patch(Handshake, "VERDICT_SECONDS", PATIENCE)

    def options(self, **changes):
        given = {"name": "amr.example", **self.ours, "authority": self.authority.file, **changes}
        return [f"--tls-{key}={value}" for key, value in given.items() if value is not None]

    def assert_refused(self, server, why, *options):
        done = self.probe(server, *self.options(), *options)
        self.assertEqual((done.status, done.out), (1, ""), done.err)
        self.assertIn(f"cannot call 127.0.0.1:{server.port}: TLS failed: {why}", done.err)


class OtherServerTests(TlsTest):
    def secure(self, kind=servers.Vendor, identity=None, version=VERSIONS[-1], tickets=2):
        identity = identity or self.theirs
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.maximum_version, context.num_tickets = version, tickets
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(self.authority.file)
        context.load_cert_chain(identity["certificate"], identity["key"])
        return self.serve(kind, context)

    def test_a_correct_server_passes_and_is_tidied(self):
        for version in VERSIONS:
            server = self.secure(version=version)
            done = self.probe(server, *self.options(), "--check", "longest-message")
            self.assertEqual(done.results, {"longest-message": "pass"}, done.err)
            wait_until(lambda server=server: b"TEST ENDED" in server.stream)

    def test_a_greeting_that_comes_with_the_handshake_is_heard(self):
        script = self.script("expect MI80Dispatch<EOT>")
        done = self.probe(
            self.secure(tickets=0), *self.options(), "--script", script, "--check=mine"
        )
        self.assertEqual(done.results, {"mine": "pass"})

    def test_a_server_that_does_not_prove_its_name_is_sent_nothing(self):
        issue = self.authority.issue
        for identity, why in [
            (issue("cfd.example"), "does not name amr.example"),
            (issue("amr.example", -9, -1), "has expired"),
            (issue("amr.example", 1, 9), "is not valid yet"),
            (self.stranger.issue("amr.example"), "is not from an authority that we trust"),
        ]:
            server = self.secure(identity=identity)
            self.assert_refused(server, f"its certificate {why}")
            self.assertEqual(server.stream, b"")

    def test_a_common_name_is_no_proof(self):
        server = self.secure(identity=self.authority.issue(None))
        self.assert_refused(server, "its certificate does not name", "--tls-name=cfd.example")

    def test_a_server_that_refuses_our_certificate(self):
        self.ours = self.stranger.issue("sot.example")
        for version in VERSIONS:
            self.assert_refused(self.secure(version=version), "it refused us")

    def test_a_server_in_the_clear_is_sent_no_packet(self):
        server = self.serve(servers.Vendor)
        self.assert_refused(server, "it does not speak TLS")
        self.assertNotIn(b"MI90", server.stream)
        self.assert_refused(self.serve(servers.HangsUp), "the other end hung up")
        self.assert_refused(self.serve(servers.Silent), "the handshake took more", "--wait=0.2")

    def test_half_a_record_does_not_hold_up_the_deadline(self):
        server = self.secure(servers.StopsInsideARecord)
        done = self.probe(server, *self.options(), "--check=are-you-there", "--wait=2")
        self.assertIn("no MI91<EOT> within 2 s", done.findings[0])

    def test_an_answer_outside_tls_does_not_count(self):
        done = self.probe(self.secure(servers.FallsOutOfTls), *self.options(), "--check=request")
        self.assertEqual(done.results, {"request": "fail"})
        self.assertIn("the server closed the circuit (TLS failed", done.findings[0])

    def test_wrong_use_calls_nobody(self):
        server = self.serve(servers.Vendor)
        for options, why in [
            (self.options(name=None), "TLS also needs --tls-name"),
            (["--tls-key=k"], "needs --tls-name and --tls-authority and --tls-certificate"),
            (self.options(name=""), "--tls-name: "),
            (self.options(name="127.0.0.1"), "--tls-name: "),
            (self.options(authority="/no/such.pem"), "--tls-authority: cannot read"),
            (self.options(key=None), "holds no private key"),
            (self.options(key=self.theirs["key"]), "is not the key of the first certificate"),
        ]:
            done = self.probe(server, *options)
            self.assertEqual(done.status, 2)
            self.assertIn(why, done.err)
        self.assertEqual(server.calls, [])


class NodeTests(TlsTest):
    def test_a_node_passes_under_tls_and_refuses_another_name(self):
        peer = {
            "calls_from": "127.0.0.1",
            "eavesdrops_from": "127.0.0.1",
            "tls_name": "sot.example",
        }
        node = self.provider(tls=self.theirs, peers={"SOT": peer})
        checks = ("are-you-there", "eavesdrop", "hand-off")
        done = self.probe(node, *self.options(), *(f"--check={check}" for check in checks))
        self.assertEqual(done.results, dict.fromkeys(checks, "pass"), done.out + done.err)
        incidents = node.get("/v1/incidents")["incidents"]
        self.assertEqual([incident["test"] for incident in incidents], [True] * 3)
        self.assertIn(f"test hand-offs: {node.alerts('hand-off')[0]['incident_id']}", done.err)
        self.assertEqual(node.alerts("protocol-error"), [])

        self.assertIn("expects TLS", self.probe(node, "--check=are-you-there").err)
        self.assert_refused(node, "its certificate does not name x.example", "--tls-name=x.example")
        self.ours = self.authority.issue("cfd.example")
        self.assert_refused(node, "it refused us")
