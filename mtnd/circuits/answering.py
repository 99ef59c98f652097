"""Answering calls. MTN has no logon, so the caller's address names its agency."""

import ipaddress
from collections.abc import Iterable, Mapping
from typing import Any

from twisted.internet.interfaces import IReactorTime
from twisted.internet.protocol import ServerFactory

from mtnd.circuits.circuit import Circuit, ICircuitOwner
from mtnd.config.addresses import Network


class AnsweringFactory(ServerFactory):
    """Closes the call of anyone whom `admit` has not named."""

    noisy = False
    circuit: type[Circuit]

    def __init__(self, clock: IReactorTime, owner: ICircuitOwner) -> None:
        self._clock = clock
        self._owner = owner
        self._callers: list[tuple[Network, str]] = []

    def admit(self, callers: Mapping[str, Iterable[Network]]) -> None:
        pairs = [(network, code) for code, networks in callers.items() for network in networks]
        self._callers = sorted(pairs, key=lambda pair: -pair[0].prefixlen)

    def agency_at(self, host: str) -> str | None:
        """The narrowest network that holds the address decides."""
        address = ipaddress.ip_address(host.partition("%")[0])
        address = getattr(address, "ipv4_mapped", None) or address
        return next((code for network, code in self._callers if address in network), None)

    def buildProtocol(self, addr: Any) -> Circuit | None:
        if peer := self.agency_at(addr.host):
            return self.circuit(self._clock, self._owner, peer, addr.host)
        self._owner.caller_refused(self.circuit.role, addr.host, "no agency has that address")
        return None
