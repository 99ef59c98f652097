"""Keeps the factories in step with the peers in the settings."""

from typing import Any

from mtnd.circuits.client import MtnClientFactory
from mtnd.circuits.dialling import DiallingFactory
from mtnd.circuits.eavesdrop import EavesdropFactory
from mtnd.circuits.monitor import MonitorFactory
from mtnd.circuits.server import MtnServerFactory
from mtnd.node.node import Node


class Exchange:
    def __init__(self, reactor: Any, node: Node) -> None:
        self._reactor = reactor
        self._node = node
        self.server = MtnServerFactory(reactor, node)
        self.eavesdrop = EavesdropFactory(reactor, node)
        self._diallers: list[DiallingFactory] = []

    def start(self) -> None:
        config = self._node.site.config
        self.server.admit({code: peer.calls_from for code, peer in config.peers.items()})
        self.eavesdrop.admit({code: peer.eavesdrops_from for code, peer in config.peers.items()})
        for code, peer in config.peers.items():
            for kind, addresses in ((MtnClientFactory, peer.dial), (MonitorFactory, peer.monitor)):
                if addresses:
                    dialler = kind(
                        self._reactor, self._node, code, addresses, config.timers, peer.dial_from
                    )
                    self._diallers.append(dialler)
                    dialler.connect()

    def stop(self) -> None:
        for dialler in self._diallers:
            dialler.stopTrying()
