"""Certificates for tests, made afresh so that none is ever stored or out of date."""

import ssl
from datetime import datetime, timedelta, timezone
from itertools import count
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

PEM = serialization.Encoding.PEM

_serials = count(1)


def key_bytes(key, encoding=PEM, passphrase=None):
    protection = (
        serialization.BestAvailableEncryption(passphrase)
        if passphrase
        else serialization.NoEncryption()
    )
    return key.private_bytes(encoding, serialization.PrivateFormat.PKCS8, protection)


class Authority:
    """It keeps its files, and those that it issues, in `folder`."""

    def __init__(self, folder, parent=None):
        self._folder = Path(folder)
        self._key = ec.generate_private_key(ec.SECP256R1())
        self._subject = _subject(f"Test authority {next(_serials)}")
        usage = x509.KeyUsage(*[False] * 5, True, True, False, False)
        extensions = [x509.BasicConstraints(True, None), usage]
        self.certificate = (parent or self)._sign(self._subject, self._key, extensions, -9, 3650)
        self._chain = self.certificate.public_bytes(PEM) if parent else b""
        self.file = self._write(self.certificate.public_bytes(PEM))

    def issue(self, name, from_day=-1, to_day=365, purposes=(), key=None):
        """Give a `[tls]` table. With no name, the certificate has no subjectAltName."""
        key = key or ec.generate_private_key(ec.SECP256R1())
        extensions = [x509.SubjectAlternativeName([x509.DNSName(name)])] if name else []
        extensions += [x509.ExtendedKeyUsage(purposes)] if purposes else []
        certificate = self._sign(_subject(name or "cfd.example"), key, extensions, from_day, to_day)
        return {
            "certificate": self._write(certificate.public_bytes(PEM) + self._chain),
            "key": self._write(key_bytes(key)),
            "authority": self.file,
        }

    def client_context(self, identity=None):
        """For the `ssl` module. `identity` is what `issue` gave."""
        context = ssl.create_default_context(cafile=self.file)
        if identity:
            context.load_cert_chain(identity["certificate"], identity["key"])
        return context

    def _sign(self, subject, key, extensions, from_day, to_day):
        now = datetime.now(timezone.utc)
        builder = x509.CertificateBuilder(
            self._subject,
            subject,
            key.public_key(),
            next(_serials),
            now + timedelta(from_day),
            now + timedelta(to_day),
        )
        identifiers = [
            x509.SubjectKeyIdentifier.from_public_key(key.public_key()),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()),
        ]
        for extension in (*extensions, *identifiers):
            builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints))
        return builder.sign(self._key, hashes.SHA256())

    def _write(self, data):
        file = self._folder / f"{next(_serials)}.pem"
        file.write_bytes(data)
        return str(file)


def _subject(name):
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
