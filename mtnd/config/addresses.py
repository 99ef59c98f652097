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
_FILE_OPTIONS = ("address", "privateKey", "certKey", "extraCertChain", "dhParameters")
_FIRST_OPTION = {"tcp": "port", "tcp6": "port", "ssl": "port", "unix": "address"}
_KINDS = (*_FIRST_OPTION, "systemd")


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
    def from_this_host(self) -> HostPort:
        """Where a program on this host reaches a TCP endpoint."""
        host = self.options.get("interface", "::" if self.kind == "tcp6" else "")
        anywhere = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}
        return HostPort(anywhere.get(host, host), int(self.options["port"]))


def parse_host_port(given: str) -> HostPort:
    match = _HOST_PORT.fullmatch(given.strip())
    if match is None or not 0 < int(match[3]) < 65536:
        raise ValueError(f"must be HOST:PORT, as in 10.1.2.3:142 or [fd00::3]:142, not {given!r}")
    return HostPort(match[1] or match[2], int(match[3]))


def host_port(value: Any, folder: Path) -> HostPort:
    return parse_host_port(text(value, folder))


def ip_address(value: Any, folder: Path) -> str:
    return str(ipaddress.ip_address(text(value, folder).strip()))


def network(value: Any, folder: Path) -> Network:
    return ipaddress.ip_network(text(value, folder).strip())


def listen(value: Any, folder: Path) -> Listen:
    kind, *parts = _ENDPOINT_PART.findall(text(value, folder).strip()) or [""]
    if kind not in _KINDS:
        raise ValueError(
            f"must be an endpoint like tcp:142, starting with {', '.join(_KINDS)}; not {value!r}"
        )
    options = {}
    for place, part in enumerate(parts):
        named = re.fullmatch(r"(\w+)=(.*)", part)
        if named is None and (place or kind not in _FIRST_OPTION):
            raise ValueError(f"{part!r} needs a name, as in tcp:142:interface=127.0.0.1")
        key, given = named.groups() if named else (_FIRST_OPTION[kind], part)
        given = re.sub(r"\\(.)", r"\1", given)
        options[key] = str(folder / given) if key in _FILE_OPTIONS else given
    _check_options(kind, options)
    return Listen(kind, options)


def _check_options(kind: str, options: dict[str, str]) -> None:
    first = _FIRST_OPTION.get(kind)
    if first and first not in options:
        raise ValueError(f"a {kind} endpoint needs its {first}")
    if first == "port" and not (options["port"].isdecimal() and int(options["port"]) < 65536):
        raise ValueError(f"{options['port']!r} is not a port number")
    known = {
        "tcp": {"port", "interface", "backlog"},
        "tcp6": {"port", "interface", "backlog"},
        "unix": {"address", "mode", "backlog", "lockfile"},
    }.get(kind, set(options))
    if unknown := sorted(set(options) - known):
        raise ValueError(f"a {kind} endpoint has no option {unknown[0]}")
    if not re.fullmatch("[0-7]{3,4}", options.get("mode", "660")):
        raise ValueError("mode must be octal, as in mode=660")
