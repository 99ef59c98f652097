"""Reads certificates and keys. `cryptography` is imported only by a site that has some."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from mtnd.config.schema import BadKey

if TYPE_CHECKING:
    from cryptography.x509 import Certificate

MAX_FILE_SIZE = 1 << 20
MIN_RSA_BITS = 2048

Certificates = tuple["Certificate", ...]


class Identity(NamedTuple):
    """Our certificate, then those that lead from it to an authority; and its private key."""

    chain: Certificates
    key: Any


def read_certificates(setting: str, file: Path) -> Certificates:
    """Like all here, raises BadKey for `setting`."""
    from cryptography import x509

    data = _read(setting, file)
    try:
        if b"-----BEGIN" in data:
            return tuple(x509.load_pem_x509_certificates(data))
        return (x509.load_der_x509_certificate(data),)
    except (ValueError, x509.InvalidVersion):
        raise BadKey(setting, f"{file} holds no certificate in PEM or DER form") from None


def read_identity(setting: str, file: Path, chain: Certificates) -> Identity:
    """Join the key in `file` to the chain that it belongs to."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import serialization
    from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

    data = _read(setting, file)
    is_pem = b"-----BEGIN" in data
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        key = load(data, None)
        matches = key.public_key() == chain[0].public_key()
    except TypeError:
        raise BadKey(setting, f"{file} has a passphrase; remove it with `openssl pkey`") from None
    except (ValueError, UnsupportedAlgorithm):
        raise BadKey(setting, f"{file} holds no private key in PEM or DER form") from None
    if not matches:
        subject = chain[0].subject.rfc4514_string()
        raise BadKey(setting, f"{file} is not the key of the first certificate, {subject}")
    if isinstance(key, RSAPrivateKey) and key.key_size < MIN_RSA_BITS:
        raise BadKey(setting, f"{file} has {key.key_size} bits, and RSA needs {MIN_RSA_BITS}")
    identity = Identity(chain, key)
    _try_out(setting, identity)
    return identity


def present(identity: Identity, context: Any) -> None:
    """Have an OpenSSL context show this identity."""
    context.use_certificate(identity.chain[0])
    for certificate in identity.chain[1:]:
        context.add_extra_chain_cert(certificate)
    context.use_privatekey(identity.key)


def _try_out(setting: str, identity: Identity) -> None:
    """OpenSSL has standards of its own, which must not first show at a handshake."""
    from OpenSSL import SSL

    try:
        present(identity, SSL.Context(SSL.TLS_METHOD))
    except (SSL.Error, TypeError) as error:
        raise BadKey(setting, f"OpenSSL will not use it with its certificate: {error}") from None


def _read(setting: str, file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_FILE_SIZE + 1)
    except OSError as error:
        raise BadKey(setting, f"cannot read {file}: {error.strerror}") from None
    if len(data) > MAX_FILE_SIZE:
        raise BadKey(setting, f"{file} is larger than {MAX_FILE_SIZE} bytes")
    return data
