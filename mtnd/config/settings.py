"""Every key of the configuration file."""

import shutil
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from attrs import Factory, frozen

from mtnd.config import addresses
from mtnd.config.addresses import HostPort, Listen, Network
from mtnd.config.api import ApiSettings
from mtnd.config.cluster import ClusterSettings, cluster_section
from mtnd.config.eido import CopyRule, EidoSettings, WebSocketUrl, websocket_url
from mtnd.config.eisec import EisecSettings
from mtnd.config.map import MapSettings
from mtnd.config.plan import PlanSettings
from mtnd.config.schema import (
    BadKey,
    agency_code,
    flag,
    list_of,
    one_of,
    path,
    seconds,
    section,
    setting,
    table_of,
    text,
)
from mtnd.config.tls import TlsSettings
from mtnd.config.upkeep import RetentionSettings, TimeSettings
from mtnd.mtn.codes import CodeTables, standard_codes


def _zone(value: Any, folder: Path) -> ZoneInfo:
    try:
        return ZoneInfo(text(value, folder))
    except (ZoneInfoNotFoundError, OSError, ValueError):
        raise ValueError(f"{value!r} is not a time zone like America/Los_Angeles") from None


def _codes(value: Any, folder: Path) -> CodeTables:
    return CodeTables(table_of(table_of(text))(value, folder))


@frozen
class ServerSettings:
    listen: Listen | None = setting(addresses.listen, None)
    eavesdrop: Listen | None = setting(addresses.listen, None)
    trusted_proxies: tuple[Network, ...] = setting(list_of(addresses.network), ())

    def __attrs_post_init__(self) -> None:
        for key, endpoint in (("listen", self.listen), ("eavesdrop", self.eavesdrop)):
            if endpoint and endpoint.on_a_file:
                raise BadKey(key, "must be TCP, since the caller's address names its agency")
            if endpoint and endpoint.kind == "ssl":
                raise BadKey(key, "must be tcp; TLS is set for each peer, with [tls] and tls_name")


@frozen
class CadSettings:
    mode: str = setting(one_of("builtin", "external"), "builtin")
    require_watcher: bool = setting(flag, False)
    timeout: float = setting(seconds, 30.0)
    socket: Listen | None = setting(addresses.listen, None)

    def __attrs_post_init__(self) -> None:
        if self.socket and self.socket.kind != "unix":
            raise BadKey("socket", "must be like unix:cad.sock, since only its mode guards it")

    @property
    def external(self) -> bool:
        return self.mode == "external"


@frozen
class Peer:
    calls_from: tuple[Network, ...] = setting(list_of(addresses.network), ())
    eavesdrops_from: tuple[Network, ...] = setting(list_of(addresses.network), ())
    dial: tuple[HostPort, ...] = setting(list_of(addresses.host_port), ())
    monitor: tuple[HostPort, ...] = setting(list_of(addresses.host_port), ())
    dial_from: str | None = setting(addresses.ip_address, None)
    tls_name: str | None = setting(addresses.host_name, None)
    eido_domain: str | None = setting(addresses.host_name, None)
    eido_from: tuple[Network, ...] = setting(list_of(addresses.network), ())
    eido_url: WebSocketUrl | None = setting(websocket_url, None)
    copies: tuple[CopyRule, ...] = setting(list_of(section(CopyRule)), ())

    @property
    def speaks_eido(self) -> bool:
        """Whether requests and their answers go by EIDO. Some subscribers only watch."""
        watches = self.dial or self.calls_from or self.copies
        return bool(self.eido_url or (self.eido_from and not watches))

    @property
    def eido_tls_name(self) -> str | None:
        url = self.eido_url
        return self.tls_name or (url.address.host.lower() if url and url.secure else None)

    def _check_eido(self) -> None:
        if self.speaks_eido and not self.eido_domain:
            raise BadKey("eido_domain", "is required, since it names the agency in an EIDO")
        if (url := self.eido_url) is None:
            return
        if self.dial or self.calls_from:
            raise BadKey("eido_url", "cannot go with dial or calls_from: a request takes one way")
        if self.tls_name and not url.secure:
            raise BadKey("eido_url", "must be wss://, since the peer has a tls_name")
        if url.secure and not self.tls_name and addresses.is_address(url.address.host):
            raise BadKey("tls_name", "is required, since eido_url gives no name to check")

    def __attrs_post_init__(self) -> None:
        self._check_eido()
        partner = [self.eido_url.address] if self.eido_url else []
        for address in (*self.dial, *self.monitor, *partner):
            if self.dial_from and (":" in self.dial_from) != (":" in address.host):
                raise BadKey("dial_from", f"cannot call {address}: one is IPv4 and one IPv6")


@frozen
class Timers:
    redial_min: float = setting(seconds, 10.0)
    redial_max: float = setting(seconds, 60.0)
    idle: float = setting(seconds, 600.0)
    reply: float = setting(seconds, 30.0)
    assignment: float = setting(seconds, 120.0)
    stale: float = setting(seconds, 43200.0)
    shift: float = setting(seconds, 28800.0)

    def __attrs_post_init__(self) -> None:
        if self.redial_min > self.redial_max:
            raise BadKey("redial_min", f"is above redial_max, which is {self.redial_max:g}")


@frozen
class AlertSettings:
    command: tuple[str, ...] = setting(list_of(text), ())
    timeout: float = setting(seconds, 30.0)

    def find_program(self, folder: Path) -> str | None:
        """The file that `command` names, if it can be run."""
        program = self.command[0]
        return shutil.which(str(folder.absolute() / program) if "/" in program else program)


@frozen(kw_only=True)
class Config:
    agency: str = setting(agency_code)
    state_dir: Path = setting(path, Path("state"))
    log_dir: Path | None = setting(path, None)
    timezone: ZoneInfo | None = setting(_zone, None)
    server: ServerSettings = setting(section(ServerSettings), ServerSettings())
    api: ApiSettings | None = setting(section(ApiSettings), None)
    cad: CadSettings = setting(section(CadSettings), CadSettings())
    peers: dict[str, Peer] = setting(table_of(section(Peer), agency_code), Factory(dict))
    tls: TlsSettings | None = setting(section(TlsSettings), None)
    timers: Timers = setting(section(Timers), Timers())
    alerts: AlertSettings = setting(section(AlertSettings), AlertSettings())
    eido: EidoSettings | None = setting(section(EidoSettings), None)
    eisec: EisecSettings | None = setting(section(EisecSettings), None)
    plan: PlanSettings | None = setting(section(PlanSettings), None)
    map: MapSettings | None = setting(section(MapSettings), None)
    time: TimeSettings | None = setting(section(TimeSettings), None)
    retention: RetentionSettings | None = setting(section(RetentionSettings), None)
    cluster: ClusterSettings | None = setting(cluster_section, None)
    codes: CodeTables = setting(_codes, Factory(standard_codes))
    # Not keys: where the settings came from.
    file: Path | None = None
    folder: Path = Path()
    trial: bool = False  # there were none, so this node is for trying things out

    def __attrs_post_init__(self) -> None:
        self._check_peers()
        self._check_callers()
        self._check_partners()

    def _check_peers(self) -> None:
        own = self.peers.get(self.agency)
        if own and (own.dial or own.calls_from or own.speaks_eido):
            raise BadKey(
                f"peers.{self.agency}",
                "is this node's own agency, so it may only have monitor and eavesdrops_from",
            )
        for code, peer in self.peers.items():
            if peer.tls_name and not self.tls:
                raise BadKey(f"peers.{code}.tls_name", "needs a [tls] section")

    def _check_partners(self) -> None:
        owners = {self.eido.domain: "our own"} if self.eido else {}
        for code, peer in self.peers.items():
            if (peer.eido_from or peer.eido_url) and not self.eido:
                key = "eido_url" if peer.eido_url else "eido_from"
                raise BadKey(f"peers.{code}.{key}", "needs an [eido] section with our domain")
            if peer.eido_tls_name and not self.tls:
                raise BadKey(f"peers.{code}.eido_url", "wss:// needs a [tls] section")
            if peer.eido_domain in owners:
                raise BadKey(f"peers.{code}.eido_domain", f"is also {owners[peer.eido_domain]}")
            owners |= {peer.eido_domain: f"{code}'s"} if peer.eido_domain else {}

    def _check_callers(self) -> None:
        for key in ("calls_from", "eavesdrops_from", "eido_from"):
            owners: dict[Network, str] = {}
            for code, peer in self.peers.items():
                for network in getattr(peer, key):
                    if owners.setdefault(network, code) != code:
                        raise BadKey(
                            f"peers.{code}.{key}",
                            f"{network} is also {owners[network]}'s, and an address must name "
                            "one agency",
                        )

    @property
    def eido_listen(self) -> Listen | None:
        return self.eido.listen if self.eido else None

    @property
    def log_folder(self) -> Path:
        return self.log_dir or self.state_dir / "log"
