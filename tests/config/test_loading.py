import shutil
import tempfile
import time
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.serialization import Encoding
from twisted.trial.unittest import SynchronousTestCase

from mtnd.config import ConfigError, config_warnings, load_config
from mtnd.config.advice import certificate_warnings
from tests.acceptance.harness import to_toml
from tests.certificates import Authority, key_bytes

TEXT = '# Café\nagency = "AMR"\n[timers]\nidle = 700\n'


class FileTest(SynchronousTestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp(prefix="mtnd-"))
        self.addCleanup(shutil.rmtree, self.folder)
        self.file = self.folder / "mtnd.toml"

    def load(self, data, **options):
        self.file.write_bytes(data)
        return load_config(self.file, **options)

    def refusal(self, data):
        text = str(self.assertRaises(ConfigError, self.load, data))
        self.assertTrue(text.startswith(f"{self.file}: "), text)
        return text


class ReadingTests(FileTest):
    def test_with_no_file_a_node_for_trying_things_out(self):
        config = load_config(None)
        self.assertEqual((config.agency, config.state_dir), ("AMR", Path.cwd() / "mtnd-state"))
        endpoints = (config.server.listen, config.server.eavesdrop, config.api.listen)
        self.assertEqual(
            [str(endpoint) for endpoint in endpoints],
            [f"tcp:{port}:interface=127.0.0.1" for port in (1142, 1143, 8142)],
        )

    def test_files_as_editors_save_them(self):
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-32"):
            for ending in ("\n", "\r\n", "\r"):
                config = self.load(TEXT.replace("\n", ending).encode(encoding))
                self.assertEqual((config.timers.idle, config.file), (700, self.file))

    def test_an_unmarked_encoding_is_not_guessed(self):
        self.assertIn("line 1 is not UTF-8", self.refusal(TEXT.encode("cp1252")))
        self.assertIn("save the file as UTF-8", self.refusal('agency = "AMR"'.encode("utf-16-le")))

    def test_bad_toml_names_its_line(self):
        self.assertIn("line 2", self.refusal(b'agency = "AMR"\nstate_dir = state\n'))

    def test_a_word_processors_marks_are_named(self):
        self.assertIn("U+201C", self.refusal("agency = “AMR”".encode()))
        self.assertIn("U+00A0", self.refusal('# x\nagency\u00a0= "AMR"'.encode()))

    def test_limits(self):
        self.assertIn("larger than 1048576 bytes", self.refusal(b"#" * (2**20 + 1)))
        self.assertIn("nest", self.refusal(b"agency = " + b"[" * 5000))

    def test_a_missing_file_and_a_folder(self):
        for path, words in ((self.file, "No such file"), (self.folder, "Is a directory")):
            self.assertIn(words, str(self.assertRaises(ConfigError, load_config, path)))


class CertificateTests(FileTest):
    def setUp(self):
        super().setUp()
        self.authority = Authority(self.folder)
        self.key = ec.generate_private_key(ec.SECP256R1())
        self.tls = self.authority.issue("amr.example", key=self.key)

    def settings(self, **more):
        peers = {"CFD": {"tls_name": "cfd.example"}}
        return to_toml({"agency": "AMR", "tls": self.tls, "peers": peers, **more}).encode()

    def with_file(self, key, data):
        Path(self.tls[key]).write_bytes(data)
        return self.settings()

    def test_good_files_give_no_warning_even_for_an_api_on_every_address(self):
        listen = f"ssl:443:privateKey={self.tls['key']}:certKey={self.tls['certificate']}"
        config = self.load(self.settings(api={"listen": listen}))
        self.assertEqual(config.api.identity.chain, config.tls.identity.chain)
        self.assertEqual(list(config_warnings(config)), [])

    def test_the_key_may_share_the_certificates_file(self):
        del self.tls["key"]
        both = key_bytes(self.key) + Path(self.tls["certificate"]).read_bytes()
        identity = self.load(self.with_file("certificate", both)).tls.identity
        self.assertEqual(identity.key.public_key(), self.key.public_key())

    def test_der_files(self):
        self.with_file("key", key_bytes(self.key, Encoding.DER))
        der = self.authority.certificate.public_bytes(Encoding.DER)
        config = self.load(self.with_file("authority", der))
        self.assertEqual(config.tls.authorities, (self.authority.certificate,))

    def test_bad_keys(self):
        for data, words in (
            (b"nonsense", "holds no private key"),
            (key_bytes(self.key, passphrase=b"secret"), "has a passphrase"),
            (key_bytes(ec.generate_private_key(ec.SECP256R1())), "is not the key of"),
            (b"x" * (2**20 + 1), "is larger than"),
        ):
            refusal = self.refusal(self.with_file("key", data))
            self.assertIn(f"tls.key: {self.tls['key']} {words}", refusal)

    def test_a_weak_key(self):
        self.tls = self.authority.issue("amr.example", key=rsa.generate_private_key(65537, 1024))
        self.assertIn("RSA needs 2048", self.refusal(self.settings()))

    def test_an_empty_authority(self):
        self.assertIn("holds no certificate", self.refusal(self.with_file("authority", b"")))

    def test_a_missing_file_stops_a_node_but_not_a_command(self):
        settings = self.settings(api={"listen": "ssl:443:privateKey=absent.pem"})
        self.assertIn("api.listen: cannot read", self.refusal(settings))
        self.assertTrue(self.load(settings, named_files=False).api.uses_tls)

    def test_a_certificate_outside_its_dates_is_a_warning(self):
        config = self.load(self.settings())
        self.assertEqual(list(certificate_warnings(config, time.time() + 343 * 86400)), [])
        for days, words in ((-2, "is not valid until"), (345, "expires at"), (366, "expired at")):
            [warning] = certificate_warnings(config, time.time() + days * 86400)
            self.assertIn(f"tls.certificate: the certificate CN=amr.example {words}", warning)

    def test_tls_that_no_peer_uses_is_a_warning(self):
        [warning] = config_warnings(self.load(self.settings(peers={})))
        self.assertIn("every circuit is in the clear", warning)
