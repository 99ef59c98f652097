"""The `[api]` section."""

import re
from functools import cached_property
from ipaddress import IPv4Address, IPv6Address
from pathlib import Path
from typing import Any

from attrs import frozen

from mtnd.config import addresses
from mtnd.config.addresses import Listen, Network
from mtnd.config.certificates import Identity, read_certificates, read_identity
from mtnd.config.schema import list_of, setting, text

_URL = re.compile(
    r"(https?)://([a-z0-9._-]+|\[[0-9a-f:.]+\])(?::([0-9]{1,5}))?((?:/(?!\.\.?(?:/|$))[\w.~-]+)*)/?",
    re.ASCII | re.IGNORECASE,
)


def _public_url(value: Any, folder: Path) -> str:
    """As a browser would write it, and ending in a slash."""
    match = _URL.fullmatch(text(value, folder).strip())
    if match is None or not 0 < int(match[3] or 1) < 65536:
        raise ValueError(
            "must be like https://dispatch.example/amr/, with a path of letters, digits and ._~- "
            f"and no query, not {value!r}"
        )
    scheme, host = match[1].lower(), match[2].lower()
    if match[3] and int(match[3]) != {"http": 80, "https": 443}[scheme]:
        host += f":{int(match[3])}"
    return f"{scheme}://{host}{match[4]}/"


@frozen
class ApiSettings:
    listen: Listen = setting(
        addresses.listen, Listen("tcp", {"port": "8142", "interface": "127.0.0.1"})
    )
    public_url: str | None = setting(_public_url, None)
    trusted_proxies: tuple[Network, ...] = setting(list_of(addresses.network), ())

    def trusts(self, address: IPv4Address | IPv6Address) -> bool:
        return any(address in network for network in self.trusted_proxies)

    @property
    def uses_tls(self) -> bool:
        return self.listen.kind == "ssl"

    @property
    def certificate_file(self) -> Path:
        return Path(self.listen.options.get("certKey") or self.listen.options["privateKey"])

    @cached_property
    def identity(self) -> Identity:
        options = self.listen.options
        chain = read_certificates("listen", self.certificate_file)
        if "extraCertChain" in options:
            chain += read_certificates("listen", Path(options["extraCertChain"]))
        return read_identity("listen", Path(options["privateKey"]), chain)

    def load_files(self) -> None:
        if self.uses_tls:
            _ = self.identity
