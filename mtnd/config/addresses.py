"""Where to listen, whom to dial and who may call."""

import ipaddress
import re
from pathlib import Path
from typing import Any, NamedTuple

from attrs import frozen

from mtnd.config.schema import text

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

_HOST_PORT = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]+)):([0-9]{1,5})")
_ENDPOINT_PART = re.compile(r"(?:\\.|[^:\\])+")
_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.)*(?![0-9]+\.?$)[\w-]{1,63}\.?", re.ASCII)
_TLS_FILES = ("privateKey", "certKey", "extraCertChain")
_FILE_OPTIONS = ("address", *_TLS_FILES)
_FIRST_OPTION = {"tcp": "port", "tcp6": "port", "ssl": "port", "unix": "address"}
_TCP_OPTIONS = ("port", "interface", "backlog")
_OPTIONS = {
    "tcp": _TCP_OPTIONS,
    "tcp6": _TCP_OPTIONS,
    "ssl": (*_TCP_OPTIONS, *_TLS_FILES),
    "unix": ("address", "mode", "backlog", "lockfile"),
    "systemd": ("domain", "index", "name"),
}
_REQUIRED = {"ssl": ("port", "privateKey"), "unix": ("address",), "systemd": ("domain",)}


class HostPort(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@frozen
class Listen:
    """A Twisted server endpoint string, taken apart, with its paths made absolute."""

    kind: str
    options: dict[str, str]

    def __str__(self) -> str:
        """The endpoint string."""
        escaped = {key: re.sub(r"([\\:=])", r"\\\1", value) for key, value in self.options.items()}
        first = [escaped.pop(_FIRST_OPTION[self.kind])] if self.kind in _FIRST_OPTION else []
        return ":".join([self.kind, *first, *(f"{key}={value}" for key, value in escaped.items())])

    @property
    def place(self) -> "Listen":
        """Where it listens, whatever certificate it shows there."""
        return Listen(self.kind, {k: v for k, v in self.options.items() if k not in _TLS_FILES})

    @property
    def on_a_file(self) -> bool:
        return self.kind == "unix" or self.options.get("domain") == "UNIX"

    @property
    def beyond_loopback(self) -> bool:
        """Whether other hosts can reach it. Only systemd knows that of its own sockets."""
        return "port" in self.options and not is_loopback(self.options.get("interface", ""))

    @property
    def from_this_host(self) -> HostPort:
        """Where a program on this host reaches a TCP endpoint."""
        host = self.options.get("interface", "::" if self.kind == "tcp6" else "")
        anywhere = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}
        return HostPort(anywhere.get(host, host), int(self.options["port"]))


def parse_host_port(given: str) -> HostPort:
    match = _HOST_PORT.fullmatch(given.strip())
    if match is None or not 0 < int(match[3]) < 65536:
        raise ValueError(f"must be HOST:PORT, as in 10.1.2.3:142 or [fd00::3]:142, not {given!r}")
    host = match[1] or match[2]
    if not _is_host(host):
        raise ValueError(f"{host!r} is neither an IP address nor a host name")
    return HostPort(host, int(match[3]))


def host_port(value: Any, folder: Path) -> HostPort:
    return parse_host_port(text(value, folder))


def host_name(value: Any, folder: Path) -> str:
    name = text(value, folder).strip()
    if not _HOST_NAME.fullmatch(name):
        raise ValueError(f"must be a DNS name, as in cfd.mtn.example, not {value!r}")
    return name.lower().removesuffix(".")


def ip_address(value: Any, folder: Path) -> str:
    return str(ipaddress.ip_address(text(value, folder).strip()))


def network(value: Any, folder: Path) -> Network:
    given = text(value, folder).strip()
    try:
        interface = ipaddress.ip_interface(given)
    except ValueError:
        raise ValueError(
            f"must be an IP address or a network like 10.1.4.0/24, not {value!r}"
        ) from None
    if int(interface.ip) != int(interface.network.network_address):
        raise ValueError(f"{given} is ambiguous: write {interface.ip} or {interface.network}")
    # Callers are compared by their IPv4 address, even on an IPv6 port.
    if mapped := getattr(interface.ip, "ipv4_mapped", None):
        return ipaddress.ip_network((mapped, interface.network.prefixlen - 96))
    return interface.network


def listen(value: Any, folder: Path) -> Listen:
    kind, *parts = _ENDPOINT_PART.findall(text(value, folder).strip()) or [""]
    if kind not in _OPTIONS:
        raise ValueError(
            f"must be an endpoint like tcp:142, starting with {', '.join(_OPTIONS)}; not {value!r}"
        )
    options = {}
    for place, part in enumerate(parts):
        named = re.fullmatch(r"(\w+)=(.*)", part)
        if named is None and (place or kind not in _FIRST_OPTION):
            raise ValueError(
                f"{part!r} needs a name, as in tcp:142:interface=127.0.0.1; "
                "a colon within a value needs a backslash before it"
            )
        key, given = named.groups() if named else (_FIRST_OPTION[kind], part)
        if key in options:
            raise ValueError(f"{key} is given twice")
        given = re.sub(r"\\(.)", r"\1", given)
        options[key] = str(folder / given) if key in _FILE_OPTIONS else given
    _check_names(kind, options)
    _check_values(options)
    return Listen(kind, options)


def _check_names(kind: str, options: dict[str, str]) -> None:
    known = _OPTIONS[kind]
    if unknown := [key for key in options if key not in known]:
        raise ValueError(f"a {kind} endpoint has no option {unknown[0]}, only {', '.join(known)}")
    if missing := [key for key in _REQUIRED.get(kind, ("port",)) if key not in options]:
        raise ValueError(f"a {kind} endpoint needs its {missing[0]}")


def _check_values(options: dict[str, str]) -> None:
    for key in ("port", "backlog", "index", "lockfile"):
        given = options.get(key, "0")
        if not re.fullmatch("[0-9]{1,5}", given) or int(given) > 65535:
            raise ValueError(f"{given!r} is not a {key} number")
    if not re.fullmatch("[0-7]{3,4}", options.get("mode", "660")):
        raise ValueError("mode must be octal, as in mode=660")
    if options.get("domain", "INET") not in ("INET", "INET6", "UNIX"):
        raise ValueError("domain must be INET, INET6 or UNIX")
    if (interface := options.get("interface")) and not _is_host(interface):
        raise ValueError(f"the interface {interface!r} is not an IP address")


def _is_host(given: str) -> bool:
    return is_address(given) or bool(_HOST_NAME.fullmatch(given))


def is_loopback(host: str) -> bool:
    return host == "localhost" or (is_address(host) and ipaddress.ip_address(host).is_loopback)


def is_address(given: str) -> bool:
    try:
        ipaddress.ip_address(given)
    except ValueError:
        return False
    return True
