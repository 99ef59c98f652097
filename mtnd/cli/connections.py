"""Opens a socket to the API of a node on this host."""

import socket
import ssl

from mtnd.cli.errors import Failed
from mtnd.config import Config
from mtnd.config.api import ApiSettings
from mtnd.config.certificates import read_certificates
from mtnd.config.schema import BadKey


def connect_to_api(config: Config, timeout: float) -> socket.socket:
    assert config.api is not None
    listen = config.api.listen
    if listen.kind == "unix":
        link = socket.socket(socket.AF_UNIX)
        link.settimeout(timeout)
        try:
            link.connect(listen.options["address"])
        except OSError:
            link.close()
            raise
        return link
    if config.api.uses_tls:
        return _connect_with_tls(config.api, timeout)
    if listen.kind not in ("tcp", "tcp6"):
        raise Failed(f"api.listen: this command cannot tell how to reach a {listen.kind} endpoint")
    return socket.create_connection(listen.from_this_host, timeout)


def _connect_with_tls(api: ApiSettings, timeout: float) -> socket.socket:
    """The node must show the very certificate that its settings name.

    That is stricter than checking a name, and works when the name is not one for this host.
    """
    from cryptography.hazmat.primitives.serialization import Encoding

    try:
        expected = read_certificates("api.listen", api.certificate_file)[0]
    except BadKey as error:
        raise Failed(error) from None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.load_verify_locations(cadata=expected.public_bytes(Encoding.DER))
    try:
        link = context.wrap_socket(socket.create_connection(api.listen.from_this_host, timeout))
    except ssl.SSLCertVerificationError as error:
        raise _unproven(api, error.verify_message) from None
    if link.getpeercert(binary_form=True) != expected.public_bytes(Encoding.DER):
        link.close()
        raise _unproven(api, "it showed another")
    return link


def _unproven(api: ApiSettings, why: str) -> Failed:
    return Failed(
        f"the server at {api.listen.from_this_host} did not show a valid {api.certificate_file} "
        f"({why}), so nothing was sent; after a renewal, reload the node"
    )
