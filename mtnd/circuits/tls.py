"""What each end of a TLS connection shows and demands."""

from collections.abc import Callable
from typing import Any, NamedTuple

from cryptography.x509 import Certificate
from OpenSSL import SSL, crypto
from service_identity import CertificateError, VerificationError
from service_identity.cryptography import verify_certificate_hostname
from twisted.internet.interfaces import (
    IOpenSSLClientConnectionCreator,
    IOpenSSLServerConnectionCreator,
    IReactorTime,
)
from twisted.internet.protocol import Factory
from twisted.protocols.tls import TLSMemoryBIOFactory
from zope.interface import implementer

from mtnd.config.certificates import Identity, present
from mtnd.config.tls import TlsSettings

# For TLS 1.2. All of TLS 1.3's are as good.
_CIPHERS = b"ECDHE+AESGCM:ECDHE+CHACHA20"
# By OpenSSL's X509_V_ERR numbers.
_FAULTS = {
    9: "is not valid yet",
    10: "has expired",
    26: "is not for this use; it needs both serverAuth and clientAuth",
    **dict.fromkeys((2, 7, 18, 19, 20, 21), "is not from an authority that we trust"),
}


class Proof(NamedTuple):
    """What a peer showed: its name, and the authority that vouched for it."""

    name: str
    authority: Certificate


class Trust:
    """Our identity, and the authorities that may vouch for a peer."""

    def __init__(self, settings: TlsSettings) -> None:
        self.authorities = settings.authorities
        self.context = context_showing(settings.identity)
        store = self.context.get_cert_store()
        assert store is not None
        # So that the authority may be an intermediate one, or a peer's own certificate.
        store.set_flags(crypto.X509StoreFlags.PARTIAL_CHAIN)
        for authority in self.authorities:
            store.add_cert(crypto.X509.from_cryptography(authority))


class Demand(NamedTuple):
    """A peer must prove this name. Where there is no demand, its circuits are in the clear."""

    name: str
    trust: Trust


def meets(proof: Proof | None, demand: Demand | None) -> bool:
    """Whether a circuit is still what the settings ask for."""
    if proof is None or demand is None:
        return proof is None and demand is None
    # By key, since an authority's renewed certificate vouches for the same peers.
    keys = (authority.public_key() for authority in demand.trust.authorities)
    return proof.name == demand.name and proof.authority.public_key() in keys


def certificate_fault(shown: crypto.X509, code: int, depth: int, ok: int, name: str) -> str | None:
    """Why a peer that must prove `name` is refused, from what OpenSSL gives a verify callback."""
    if not ok:
        whose = "its certificate" + ("'s chain" if depth else "")
        return f"{whose} {_FAULTS.get(code, f'fails OpenSSL check {code}')}"
    try:
        certificate = shown.to_cryptography()
        if depth == 0:
            verify_certificate_hostname(certificate, name)
    except (VerificationError, CertificateError, ValueError):
        return f"its certificate does not name {name}"
    return None


def handshake_fault(error: BaseException | None) -> str:
    if not isinstance(error, SSL.Error):
        return "the other end hung up during the handshake"
    errors = error.args[0]
    text = str(errors[0][-1] if isinstance(errors, list) and errors else errors)
    if "did not return a certificate" in text:
        return "it showed no certificate"
    if any(sign in text for sign in ("wrong version number", "packet length", "http request")):
        return "it does not speak TLS"
    return f"it refused us ({text})" if "alert" in text else text


def context_showing(identity: Identity) -> SSL.Context:
    context = SSL.Context(SSL.TLS_METHOD)
    context.set_min_proto_version(SSL.TLS1_2_VERSION)
    context.set_cipher_list(_CIPHERS)
    # A resumed session would skip the check of the certificate.
    context.set_options(SSL.OP_NO_TICKET | SSL.OP_NO_RENEGOTIATION | SSL.OP_NO_COMPRESSION)
    # A cache that keeps nothing, so that a server still sends TLS 1.3's tickets. They resume
    # nothing, but show a client that it has been accepted.
    context.set_session_cache_mode(SSL.SESS_CACHE_SERVER | SSL.SESS_CACHE_NO_INTERNAL)
    context.set_session_id(b"mtnd")
    present(identity, context)
    return context


def tls_layer(
    clock: IReactorTime, is_client: bool, connect: Callable[[], SSL.Connection]
) -> TLSMemoryBIOFactory:
    """What Twisted's TLS protocol needs as its factory."""
    return TLSMemoryBIOFactory(_Creator(connect), is_client, Factory(), clock)


@implementer(IOpenSSLClientConnectionCreator, IOpenSSLServerConnectionCreator)
class _Creator:
    def __init__(self, connect: Callable[[], SSL.Connection]) -> None:
        self._connect = connect

    def clientConnectionForTLS(self, tlsProtocol: Any) -> SSL.Connection:
        return self._connect()

    serverConnectionForTLS = clientConnectionForTLS
