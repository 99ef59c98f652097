import contextlib
import ssl
from ipaddress import ip_network

from cryptography.x509 import ExtendedKeyUsageOID

from mtnd.circuits.answering import MtnServerFactory
from mtnd.circuits.dialling import MtnClientFactory
from mtnd.circuits.tls import Demand, Trust, meets
from mtnd.config.addresses import HostPort
from mtnd.config.schema import section
from mtnd.config.settings import Timers
from mtnd.config.tls import TlsSettings
from tests.certificates import Authority
from tests.circuits.network import NetworkTest, Owner

CALLERS = {"CFD": [ip_network("10.0.0.1")]}


class TlsTest(NetworkTest):
    def setUp(self):
        super().setUp()
        self.folder = self.temporary_folder()
        self.authority = Authority(self.folder)

    def demand(self, name, identity):
        return Demand(name, Trust(section(TlsSettings)(identity, self.folder)))

    def server(self, owner, identity):
        factory = MtnServerFactory(self.network, owner)
        factory.admit(CALLERS, {"CFD": self.demand("cfd.example", identity)})
        return factory


class AnsweringTests(TlsTest):
    """The caller is Python's `ssl` module, which sends its first packet with its handshake."""

    version = ssl.TLSVersion.TLSv1_3

    def setUp(self):
        super().setUp()
        self.factory = self.server(self.owner, self.authority.issue("amr.example"))

    def call(self, identity, context=None, session=None):
        context = context or self.authority.client_context(identity)
        context.maximum_version = self.version
        self.incoming, self.outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self.client = context.wrap_bio(self.incoming, self.outgoing, False, "amr.example", session)
        self.socket = self.network.call_in(self.factory)
        written = False
        for _ in range(3):
            with contextlib.suppress(ssl.SSLError):
                written = written or self.client.write(b"MI90\x04")
            self.carry()
        self.network.run()

    def carry(self):
        if data := self.outgoing.read():
            self.socket.protocol.dataReceived(data)
        self.incoming.write(self.socket.take())

    def assert_refused(self, why):
        self.assertEqual((self.owner.up, self.owner.frames, self.owner.down), ([], [], []))
        self.assertEqual(self.owner.refusals, [("10.0.0.1", f"as CFD, TLS failed: {why}")])
        self.assertTrue(self.socket.closed)
        self.assertEqual(self.network.calls, [])

    def test_the_right_name_gets_a_circuit_both_ways(self):
        self.call(self.authority.issue("CFD.example"))
        self.network.run(60)
        self.owner.up[0].send(b"MI91\x04")
        self.carry()
        self.assertEqual((self.owner.frames, self.client.read()), ([b"MI90"], b"MI91\x04"))

    def test_a_chain_through_an_intermediate_authority(self):
        self.call(Authority(self.folder, self.authority).issue("cfd.example"))
        self.assertEqual(self.owner.up[0].proof.authority, self.authority.certificate)

    def test_a_peers_own_certificate_may_stand_as_the_authority(self):
        theirs = Authority(self.folder).issue("cfd.example")
        ours = self.authority.issue("amr.example") | {"authority": theirs["certificate"]}
        self.factory = self.server(self.owner, ours)
        self.call(theirs)
        self.assertEqual(self.owner.frames, [b"MI90"])

    def test_wrong_name(self):
        self.call(self.authority.issue("sot.example"))
        self.assert_refused("its certificate does not name cfd.example")

    def test_a_common_name_alone_is_no_name(self):
        self.call(self.authority.issue(None))
        self.assert_refused("its certificate does not name cfd.example")

    def test_wrong_authority(self):
        self.call(Authority(self.folder).issue("cfd.example"))
        self.assert_refused("its certificate is not from an authority that we trust")

    def test_expired(self):
        self.call(self.authority.issue("cfd.example", -5, -1))
        self.assert_refused("its certificate has expired")

    def test_not_valid_yet(self):
        self.call(self.authority.issue("cfd.example", 1))
        self.assert_refused("its certificate is not valid yet")

    def test_a_certificate_for_servers_only(self):
        self.call(self.authority.issue("cfd.example", purposes=[ExtendedKeyUsageOID.SERVER_AUTH]))
        self.assert_refused(
            "its certificate is not for this use; it needs both serverAuth and clientAuth"
        )

    def test_no_certificate(self):
        self.call(None)
        self.assert_refused("it showed no certificate")

    def test_a_caller_in_the_clear(self):
        self.socket = self.network.call_in(self.factory)
        self.socket.protocol.dataReceived(b"MI90\x04MI90\x04")
        self.network.run()
        self.assert_refused("it does not speak TLS")

    def test_a_stalled_handshake(self):
        self.socket = self.network.call_in(self.factory)
        self.socket.protocol.dataReceived(b"\x16\x03")
        self.network.run(9.9)
        self.assertFalse(self.socket.closed)
        self.network.run(0.2)
        self.assert_refused("the handshake took more than 10 s")

    def test_stalled_calls_are_limited_and_do_not_shut_out_a_good_one(self):
        stalled = [self.network.call_in(self.factory) for _ in range(20)]
        self.call(self.authority.issue("cfd.example"))
        self.assertEqual([socket.closed for socket in stalled], [True] * 13 + [False] * 7)
        self.assertEqual(self.owner.frames, [b"MI90"])

    def test_a_handshake_does_not_outlive_the_settings_that_allowed_it(self):
        self.socket = self.network.call_in(self.factory)
        self.factory.admit({})
        self.network.run()
        self.assert_refused("our settings changed during the handshake")

    def test_a_caller_that_offers_its_last_session_is_checked_afresh(self):
        context = self.authority.client_context(self.authority.issue("cfd.example"))
        self.call(None, context)
        with contextlib.suppress(ssl.SSLWantReadError):
            self.client.read()
        self.call(None, context, self.client.session)
        self.assertEqual((self.owner.frames, self.client.session_reused), ([b"MI90"] * 2, False))

    def test_a_circuit_is_down_once_tls_has_ended_though_tcp_is_blocked(self):
        self.call(self.authority.issue("cfd.example"))
        self.socket.blocked = True
        with contextlib.suppress(ssl.SSLWantReadError):
            self.client.unwrap()
        self.carry()
        self.assertFalse(self.owner.up[0].writable)
        self.network.run(3)
        self.assertEqual(len(self.owner.down), 1)

    def test_a_flood_is_paused_and_a_stalled_reader_cut_off(self):
        self.call(self.authority.issue("cfd.example"))
        self.client.write(b"MI90\x04" * 100)
        self.carry()
        self.assertEqual(self.socket.producerState, "paused")
        self.socket.producer.pauseProducing()
        self.owner.up[0].send(b"x" * (2 << 20))
        self.network.run()
        self.assertEqual((len(self.owner.frames), self.owner.down), (101, ["it stopped reading"]))


class AnsweringOlderTlsTests(AnsweringTests):
    version = ssl.TLSVersion.TLSv1_2


class DiallingTests(TlsTest):
    def dial(self, name="cfd.example"):
        demand = self.demand("amr.example", self.authority.issue(name))
        addresses = [HostPort("10.0.0.2", 142)]
        MtnClientFactory(
            self.network, self.owner, "AMR", addresses, Timers(), None, demand
        ).connect()
        return self.network.dialled[0].answer()

    def reach(self, identity, **ours):
        self.theirs = Owner(self.network)
        factory = self.server(self.theirs, identity | {"authority": self.authority.file})
        self.network.join(self.dial(**ours), self.network.call_in(factory))

    def assert_failed(self, why):
        self.assertEqual(self.owner.failures, [f"10.0.0.2:142: TLS failed: {why}"])
        self.assertEqual((self.owner.up, self.owner.frames), ([], []))
        self.network.run(12)
        self.assertEqual(len(self.network.dialled), 2)

    def test_both_ends_come_up(self):
        self.reach(self.authority.issue("amr.example"))
        names = [owner.up[0].proof.name for owner in (self.owner, self.theirs)]
        self.assertEqual(names, ["amr.example", "cfd.example"])

    def test_wrong_name(self):
        self.reach(self.authority.issue("sot.example"))
        self.assert_failed("its certificate does not name amr.example")
        self.assertIn("it refused us", self.theirs.refusals[0][1])

    def test_wrong_authority(self):
        self.reach(Authority(self.folder).issue("amr.example"))
        self.assert_failed("its certificate is not from an authority that we trust")

    def test_expired(self):
        self.reach(self.authority.issue("amr.example", -5, -1))
        self.assert_failed("its certificate has expired")

    def test_a_server_in_the_clear(self):
        self.dial().protocol.dataReceived(b"MI99Unknown packet\x04")
        self.network.run()
        self.assert_failed("it does not speak TLS")

    def test_a_server_that_hangs_up(self):
        self.dial().close()
        self.assert_failed("the other end hung up during the handshake")

    def test_a_circuit_whose_certificate_is_refused_is_never_up(self):
        self.reach(self.authority.issue("amr.example"), name="sot.example")
        self.assertIn("TLS failed: it refused us", self.owner.failures[0])
        self.assertEqual(self.owner.up, [])

    def test_what_was_sent_before_a_slow_refusal_is_reported(self):
        server = self.server(Owner(self.network), self.authority.issue("amr.example"))
        ours, theirs, lost = self.dial("sot.example"), self.network.call_in(server), []
        theirs.protocol.dataReceived(ours.take())
        ours.protocol.dataReceived(theirs.take())
        self.assertEqual(self.owner.up, [])
        self.network.run(2)
        self.owner.up[0].send(b"MI10Hello\x04", on_loss=lambda: lost.append("reported"))
        self.network.run(1)
        self.network.join(ours, theirs)
        self.assertEqual(lost, ["reported"])

    def test_a_proof_stands_while_its_name_and_authority_do(self):
        self.reach(self.authority.issue("amr.example"))
        proof, renewed = self.owner.up[0].proof, self.authority.issue("cfd.example")
        elsewhere = Authority(self.folder).issue("cfd.example")
        self.assertTrue(meets(proof, self.demand("amr.example", renewed)))
        self.assertFalse(meets(proof, self.demand("sot.example", renewed)))
        self.assertFalse(meets(proof, self.demand("amr.example", elsewhere)))
        self.assertFalse(meets(proof, None))
