"""The MTN and eavesdrop servers. MTN has no logon, so a caller's address names its agency."""

import ipaddress
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from twisted.internet.interfaces import IReactorTime
from twisted.internet.protocol import Protocol, ServerFactory

from mtnd.circuits.circuit import Circuit, ICircuitOwner
from mtnd.circuits.handshake import Handshake
from mtnd.circuits.proxied import ProxiedCall
from mtnd.circuits.tls import Demand, meets
from mtnd.config.addresses import Network
from mtnd.dispatch.events import EAVESDROP, SERVER

STRANGER = "no agency has that address"


class AnsweringFactory(ServerFactory):
    """Closes the call of anyone whom `admit` has not named."""

    # For each agency, so that stalled handshakes cannot use up the descriptors.
    MAX_HANDSHAKES = 8
    MAX_PROXIED_CALLS = 1024

    noisy = False
    circuit: type[Circuit]

    def __init__(self, clock: IReactorTime, owner: ICircuitOwner) -> None:
        self._clock = clock
        self._owner = owner
        self._callers: dict[Network, str] = {}
        self._shapes: list[tuple[int, int]] = []
        self._demands: Mapping[str, Demand] = {}
        self._handshakes: dict[str, list[Handshake]] = {}
        # Each call from one of these begins by naming its real caller.
        self.proxies: tuple[Network, ...] = ()
        self._proxied: list[ProxiedCall] = []

    def admit(
        self, callers: Mapping[str, Iterable[Network]], demands: Mapping[str, Demand] | None = None
    ) -> None:
        """Agencies in `demands` must use TLS. Handshakes under the old terms are ended."""
        self._callers = {network: code for code, some in callers.items() for network in some}
        self._shapes = sorted({(n.prefixlen, n.version) for n in self._callers}, reverse=True)
        self._demands = demands or {}
        for handshake in [each for some in self._handshakes.values() for each in some]:
            handshake.abandon("our settings changed during the handshake")

    def agency_at(self, host: str) -> str | None:
        """The narrowest network that holds the address decides."""
        address = _address(host)
        for length, version in self._shapes:
            if version == address.version:
                network = ipaddress.ip_network((address, length), strict=False)
                if network in self._callers:
                    return self._callers[network]
        return None

    def allows(self, circuit: Circuit) -> bool:
        """Whether a circuit that was answered earlier would be answered now."""
        known = self.agency_at(circuit.address) == circuit.peer
        return known and meets(circuit.proof, self._demands.get(circuit.peer))

    def buildProtocol(self, addr: Any) -> Protocol | None:
        if not any(_address(addr.host) in network for network in self.proxies):
            return self._answer(addr.host)
        self._proxied = [call for call in self._proxied if call.waiting]
        if len(self._proxied) >= self.MAX_PROXIED_CALLS:
            self._proxied.pop(0).abandon("too many calls were waiting for their PROXY header")
        refused = partial(self._owner.caller_refused, self.circuit.role, addr.host)
        self._proxied.append(ProxiedCall(self._clock, self._answer, refused))
        return self._proxied[-1]

    def _answer(self, host: str) -> Protocol | None:
        peer = self.agency_at(host)
        if peer is None:
            self._owner.caller_refused(self.circuit.role, host, STRANGER)
            return None
        circuit = self.circuit(self._clock, self._owner, peer, host)
        if peer not in self._demands:
            return circuit
        waiting = self._handshakes.setdefault(peer, [])
        if len(waiting) >= self.MAX_HANDSHAKES:
            # The oldest gives way, so that stalled calls cannot shut out a good one.
            waiting.pop(0).abandon("too many handshakes were under way")
        waiting.append(Handshake(circuit, self._demands[peer], self._settled, dialling=False))
        return waiting[-1].wire

    def _settled(self, handshake: Handshake, fault: str | None) -> None:
        circuit = handshake.circuit
        if handshake in self._handshakes[circuit.peer]:
            self._handshakes[circuit.peer].remove(handshake)
        if fault:
            self._owner.caller_refused(circuit.role, circuit.address, f"as {circuit.peer}, {fault}")


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address:
    address = ipaddress.ip_address(host.partition("%")[0])
    return getattr(address, "ipv4_mapped", None) or address


class MtnServerProtocol(Circuit):
    """The MTN server: requestors call it."""

    role = SERVER


class MtnServerFactory(AnsweringFactory):
    circuit = MtnServerProtocol


class EavesdropProtocol(Circuit):
    """The eavesdrop server of section 9: it only talks."""

    role = EAVESDROP

    def dataReceived(self, data: bytes) -> None:
        """Discarded, as the specification says."""


class EavesdropFactory(AnsweringFactory):
    circuit = EavesdropProtocol
