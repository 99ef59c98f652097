"""A cluster to try out: a database and two nodes of the ambulance provider, on this host."""

import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mtnd.cli.client import NodeClient
from mtnd.cli.errors import Failed
from mtnd.config import load_config
from mtnd.demo.county import Processes
from mtnd.demo.postgres import LocalPostgres
from mtnd.formatting import Json

_NODES = ("a", "b")
_REQUEST = (
    "--as SOT --determinant 10D01 --number 12 --street Elm --community CON "
    "--position 37.978,-122.031"
)
_CONFIG = """\
agency = "AMR"
[server]
listen = "tcp:{mtn}:interface=127.0.0.1"
[api]
listen = "tcp:{api}:interface=127.0.0.1"
[peers.SOT]
calls_from = ["127.0.0.1"]
[cluster]
database = "{database}"
node = "{node}"
"""


class LocalCluster(Processes):
    # Long enough to see the other node take over.
    RESTART_SECONDS = 15

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, "database", *_NODES, *(f"mtn {node}" for node in _NODES))
        self._database = LocalPostgres(self._ports["database"])
        self._clients: dict[str, NodeClient] = {}
        self._roles: dict[str, str] = {}
        self._ended: dict[str, float] = {}

    def start(self) -> None:
        self._database.create()
        self._database.start()
        for node in _NODES:
            ports = {"mtn": self._ports[f"mtn {node}"], "api": self._ports[node]}
            self.config(node).parent.mkdir()
            self.config(node).write_text(
                _CONFIG.format(node=node, database=self._database.url(), **ports)
            )
            self._clients[node] = NodeClient(load_config(self.config(node)))
            self.start_node(node)

    def stop(self) -> None:
        super().stop()
        self._database.remove()

    def news(self) -> Iterator[Json]:
        """What has changed since the last call. A node that has ended is started again."""
        if len(self._roles) < len(_NODES):
            self.check_running()
        for node in _NODES:
            if (role := self._role_of(node)) and role != self._roles.get(node):
                self._roles[node] = role
                yield self._describe(node, role)

    def _role_of(self, node: str) -> str | None:
        if self._processes[node].poll() is not None:
            if (
                time.monotonic() - self._ended.setdefault(node, time.monotonic())
                > self.RESTART_SECONDS
            ):
                del self._ended[node]
                self.start_node(node)
            return "down"
        with suppress(Failed):
            return str(self._clients[node].get("/v1/status")["cluster"]["role"])
        return None

    def _describe(self, node: str, role: str) -> Json:
        pid, mtn = self._processes[node].pid, f"127.0.0.1:{self._ports[f'mtn {node}']}"
        text = {
            "down": f"Node {node} is down. It will be started again in {self.RESTART_SECONDS} s.",
            "standby": f"Node {node} is the standby: mtnd status --config {self.config(node)}",
            "active": (
                f"Node {node} is active.\n  Its board:       {self.link(node)}\n"
                f"  Send it a call:  mtnd send --call {mtn} {_REQUEST}\n"
                f"  Lose its host:   kill -9 {pid}\n  Ctrl-C ends the trial."
            ),
        }[role]
        details = {
            "pid": pid,
            "mtn": mtn,
            "link": self.link(node),
            "config": str(self.config(node)),
        }
        return {"node": node, "role": role, **details, "text": text}
