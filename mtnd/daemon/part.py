"""What a daemon asks of each optional part, such as response plans or EISEC."""

from typing import Any

from prometheus_client import CollectorRegistry

from mtnd.dispatch.incidents import Incident
from mtnd.formatting import Json
from mtnd.node.node import Node
from mtnd.node.outbound import SendRequest
from mtnd.web.routing import Route


class Part:
    """Every part is made whatever the settings say, and reads `node.context.config` at each use."""

    def __init__(self, reactor: Any, node: Node, metrics: CollectorRegistry) -> None:
        self.reactor = reactor
        self.node = node
        self.metrics = metrics

    def start(self) -> None:
        """The node has started, and root is given up. May raise StorageError or ConfigError."""

    def reload(self) -> None:
        """The settings were replaced."""

    async def stop(self) -> None:
        """The node can still record."""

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
