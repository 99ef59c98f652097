"""The `[eido]` section, a partner's URL, and the rules for carbon copies."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from attrs import frozen

from mtnd.config import addresses
from mtnd.config.addresses import HostPort, Listen
from mtnd.config.schema import BadKey, Reader, list_of, one_of, setting, text, whole_number

PATH = "/IncidentData/ent"

_URL = re.compile(r"(wss?)://(\[[^\]]*\]|[^/:?#@\s]+)(?::([0-9]+))?(/[!\"$-~]*)?", re.IGNORECASE)


class WebSocketUrl(NamedTuple):
    secure: bool
    address: HostPort
    path: str


def websocket_url(value: Any, folder: Path) -> WebSocketUrl:
    match = _URL.fullmatch(text(value, folder).strip())
    if match is None:
        raise ValueError(f"must be like wss://cad.cfd.example{PATH}, not {value!r}")
    secure = match[1].lower() == "wss"
    address = addresses.parse_host_port(f"{match[2]}:{match[3] or (443 if secure else 80)}")
    return WebSocketUrl(secure, address, match[4] or PATH)


def _country(value: Any, folder: Path) -> str:
    if not re.fullmatch("[A-Za-z]{2}", text(value, folder)):
        raise ValueError(f"must be two letters, as in US, not {value!r}")
    return str(value).upper()


def _code(value: Any, folder: Path) -> str:
    if not re.fullmatch("[A-Za-z0-9]{1,3}", text(value, folder)):
        raise ValueError(f"must be one of MTN's codes, as in MTZ or MGW, not {value!r}")
    return str(value).upper()


def _level(value: Any, folder: Path) -> str:
    return one_of(*"OABCDE")(text(value, folder).upper(), folder)


def _criterion(reader: Reader[Any]) -> Any:
    def read(value: Any, folder: Path) -> tuple[Any, ...]:
        if value == []:
            raise ValueError("is empty, so nothing would match; leave it out to match anything")
        return list_of(reader)(value, folder)

    return setting(read, ())


@frozen
class EidoSettings:
    domain: str = setting(addresses.host_name)
    listen: Listen | None = setting(addresses.listen, None)
    country: str | None = setting(_country, None)
    state: str | None = setting(text, None)

    def __attrs_post_init__(self) -> None:
        if self.listen and (self.listen.on_a_file or self.listen.kind == "ssl"):
            reason = "must be tcp, since the caller's address names its agency; TLS is set for "
            raise BadKey("listen", reason + "each peer, with [tls] and tls_name")


@frozen
class CopyRule:
    communities: tuple[str, ...] = _criterion(_code)
    levels: tuple[str, ...] = _criterion(_level)
    protocols: tuple[int, ...] = _criterion(whole_number(1, 99))
    incident_codes: tuple[str, ...] = _criterion(_code)
    withhold: tuple[str, ...] = setting(list_of(one_of("reporting_party", "text")), ())
