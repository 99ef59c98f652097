"""How a browser sees the node, which a proxy may stand in front of."""

from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from mtnd.config.api import ApiSettings


class Location(NamedTuple):
    """`host` has any port, as in a Host header."""

    secure: bool
    host: str
    path: str = "/"


def client_address(request: Any, settings: ApiSettings) -> str:
    """The nearest address that is no trusted proxy's. What that one says of others may be false."""
    address = _peer(request)
    hops = _forwarded(request, settings, "for")
    with suppress(ValueError):
        while hops and settings.trusts(address):
            address = _address(hops.pop())
    return str(address)


def location(request: Any, settings: ApiSettings) -> Location:
    scheme, host = (_forwarded(request, settings, name) for name in ("proto", "host"))
    asked = Location(
        scheme[0].lower() == "https" if scheme else request.isSecure(),
        host[0].lower() if host else _header(request, "host").lower(),
    )
    if not settings.public_url:
        return asked
    url = urlsplit(settings.public_url)
    # A browser may also come straight to the node, as when the proxy is down.
    direct = _origin(request)[1] == asked.host and asked.host not in ("", url.netloc)
    return asked if direct else Location(url.scheme == "https", url.netloc, url.path)


def is_foreign(request: Any, settings: ApiSettings) -> bool:
    """Browsers say where a request comes from. Other programs say nothing, and pass."""
    if (site := request.getHeader(b"sec-fetch-site")) is not None:
        return site not in (b"same-origin", b"none")
    if request.getHeader(b"origin") is None:
        return False
    (scheme, host), ours = _origin(request), location(request, settings)
    # A proxy that is not trusted may have added TLS, but none takes it away.
    return host != ours.host or (ours.secure and scheme != "https")


def _origin(request: Any) -> tuple[str, str | None]:
    with suppress(ValueError):
        url = urlsplit(_header(request, "origin").lower())
        return url.scheme, url.netloc or None
    return "", None


def _header(request: Any, name: str) -> str:
    return b",".join(request.requestHeaders.getRawHeaders(name.encode(), [])).decode("latin-1")


def _forwarded(request: Any, settings: ApiSettings, name: str) -> list[str]:
    if not (settings.trusted_proxies and settings.trusts(_peer(request))):
        return []
    return [*filter(None, map(str.strip, _header(request, f"x-forwarded-{name}").split(",")))]


def _peer(request: Any) -> IPv4Address | IPv6Address:
    """A caller on a Unix socket is on this host."""
    return _address(getattr(request.getClientAddress(), "host", "127.0.0.1"))


def _address(text: str) -> IPv4Address | IPv6Address:
    address = ip_address(text.partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address
