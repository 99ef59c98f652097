"""What a daemon asks of each optional part, such as response plans or EISEC."""

from typing import Any

from prometheus_client import CollectorRegistry

from mtnd.config import Config
from mtnd.config.addresses import Listen
from mtnd.dispatch.incidents import Incident
from mtnd.formatting import Json
from mtnd.node.node import Node
from mtnd.node.outbound import SendRequest
from mtnd.web.routing import Route


class Part:
    """Every part is made whatever the settings say, and reads `node.context.config` at each use.

    A standby makes its parts too, for `status` and metrics, but neither starts nor stops them.
    """

    def __init__(self, reactor: Any, node: Node, metrics: CollectorRegistry) -> None:
        self.reactor = reactor
        self.node = node
        self.metrics = metrics

    @staticmethod
    def endpoints(config: Config) -> dict[str, Listen | None]:
        """Where it listens, by the key of each setting. They are bound before root is given up."""
        return {}

    def factories(self) -> dict[str, Any]:
        """What answers at each of `endpoints`, while the node is active."""
        return {}

    def start(self) -> None:
        """The node has started, and root is given up. May raise StorageError or ConfigError."""

    def reload(self) -> None:
        """The settings were replaced."""

    async def stop(self) -> None:
        """Leave no timer, link or thread, since the process may go on. The node can record."""

    def routes(self) -> list[Route]:
        return []

    def schemas(self) -> dict[str, Json]:
        """JSON Schemas that its routes refer to by name."""
        return {}

    def status(self) -> Json:
        """Fields for `GET /v1/status`."""
        return {}

    def describe(self, incident: Incident) -> Json:
        """Fields for an incident's JSON form."""
        return {}

    def amend(self, outgoing: SendRequest) -> SendRequest:
        """Fill in blanks of an outgoing message."""
        return outgoing
