"""Keeps the factories and circuits in step with the peers in the settings."""

from typing import Any

from mtnd.circuits.answering import EavesdropFactory, MtnServerFactory
from mtnd.circuits.circuit import Circuit
from mtnd.circuits.dialling import DiallingFactory, MonitorFactory, MtnClientFactory
from mtnd.circuits.tls import Demand, Trust
from mtnd.config import Config
from mtnd.dispatch.events import EAVESDROP, SERVER
from mtnd.node.circuit_registry import Line
from mtnd.node.node import Node


class PeerConnector:
    def __init__(self, reactor: Any, node: Node) -> None:
        self._reactor = reactor
        self._node = node
        self.server = MtnServerFactory(reactor, node)
        self.eavesdrop = EavesdropFactory(reactor, node)
        self._diallers: dict[Line, DiallingFactory] = {}

    def start(self) -> None:
        self.reload()

    def reload(self) -> None:
        """Follow the settings as they now are. A circuit that they still allow stays up."""
        config = self._node.context.config
        peers, demands = config.peers.items(), _demands(config)
        self.server.admit({code: peer.calls_from for code, peer in peers}, demands)
        self.eavesdrop.admit({code: peer.eavesdrops_from for code, peer in peers}, demands)
        self.server.proxies = self.eavesdrop.proxies = config.server.trusted_proxies
        self._revise_diallers(config, demands)
        for circuit in self._node.circuits.connected():
            if not self._allows(circuit):
                circuit.drop("the settings no longer allow it")

    def stop(self) -> None:
        for dialler in self._diallers.values():
            dialler.stopTrying()

    def _revise_diallers(self, config: Config, demands: dict[str, Demand]) -> None:
        earlier, self._diallers = self._diallers, {}
        for code, peer in config.peers.items():
            for kind, addresses in ((MtnClientFactory, peer.dial), (MonitorFactory, peer.monitor)):
                if not addresses:
                    continue
                line = Line(code, kind.circuit.role)
                terms = (addresses, config.timers, peer.dial_from, demands.get(code))
                if dialler := earlier.pop(line, None):
                    dialler.revise(*terms)
                else:
                    dialler = kind(self._reactor, self._node, code, *terms)
                    dialler.connect()
                self._diallers[line] = dialler
        for dialler in earlier.values():
            dialler.stopTrying()

    def _allows(self, circuit: Circuit) -> bool:
        answerer = {SERVER: self.server, EAVESDROP: self.eavesdrop}.get(circuit.role)
        factory = answerer or self._diallers.get(Line(circuit.peer, circuit.role))
        return factory is not None and factory.allows(circuit)


def _demands(config: Config) -> dict[str, Demand]:
    if config.tls is None:
        return {}
    trust = Trust(config.tls)
    return {code: Demand(p.tls_name, trust) for code, p in config.peers.items() if p.tls_name}
