"""Everything that speaks for a node, from one start to its stop."""

from collections.abc import Callable
from typing import Any

from prometheus_client import CollectorRegistry
from twisted.internet.defer import Deferred
from twisted.internet.task import deferLater
from twisted.logger import Logger

from mtnd.config import Config
from mtnd.config.addresses import Listen
from mtnd.daemon.eido import EidoPart
from mtnd.daemon.eisec import EisecPart
from mtnd.daemon.expiry import ExpiryPart
from mtnd.daemon.metrics import MetricsPart
from mtnd.daemon.part import Part
from mtnd.daemon.plans import PlanPart
from mtnd.daemon.retention import RetentionPart
from mtnd.daemon.timekeeping import TimePart
from mtnd.node.context import NodeContext
from mtnd.node.node import STOPPED, Node
from mtnd.node.pager import Pager
from mtnd.node.peer_connector import PeerConnector
from mtnd.node.raw_link import RawLinkFactory
from mtnd.storage.journal import IJournal
from mtnd.storage.tokens import TokensInForce
from mtnd.web.api import Api

_log = Logger()

PARTS: tuple[type[Part], ...] = (
    PlanPart,
    EidoPart,
    EisecPart,
    TimePart,
    RetentionPart,
    ExpiryPart,
    MetricsPart,
)


def endpoints(config: Config) -> dict[str, Listen]:
    """Where a node listens while it serves, by the key of each setting."""
    listed = {
        "server.listen": config.server.listen,
        "server.eavesdrop": config.server.eavesdrop,
        "cad.socket": config.cad.socket,
    }
    for part in PARTS:
        listed |= part.endpoints(config)
    return {key: endpoint for key, endpoint in listed.items() if endpoint}


class Serving:
    """A single node makes one. A node of a cluster makes a new one each time its role changes,
    and starts it only if it is active.
    """

    # How long the last packets and notes get to leave.
    LAST_WRITES_SECONDS = 0.1
    # How long a part may hold up the shutdown note.
    PART_STOP_SECONDS = 10.0

    def __init__(
        self, reactor: Any, context: NodeContext, journal: IJournal, tokens: TokensInForce
    ) -> None:
        self._reactor = reactor
        self.node = node = Node(context, journal)
        self.pager = Pager(reactor, node.work, node.alerting)
        self.metrics = CollectorRegistry()
        self.api = Api(node, tokens)
        self._connector = PeerConnector(reactor, node)
        self._parts = [part(reactor, node, self.metrics) for part in PARTS]
        self._started: list[Part] = []
        # What answers at each of `endpoints`.
        self.factories: dict[str, Any] = {
            "server.listen": self._connector.server,
            "server.eavesdrop": self._connector.eavesdrop,
            "cad.socket": RawLinkFactory(node),
        }
        for part in self._parts:
            node.amenders.append(part.amend)
            self.api.extend(part.routes(), part.schemas(), part.status, part.describe)
            self.factories |= part.factories()

    @property
    def followers(self) -> list[Callable[[], None]]:
        """What takes up new settings."""
        return [*(part.reload for part in self._parts), self._connector.reload, self._review]

    def start(self) -> None:
        """After the node's own start. Raises StorageError or ConfigError."""
        for part in self._parts:
            part.start()
            self._started.append(part)
        self._connector.start()

    async def hang_up(self) -> None:
        """Answer what has come, and end the circuits and streams in good order."""
        self._connector.stop()
        await self.node.begin_stopping()
        self.api.stop()

    def cut_off(self, why: str) -> None:
        """End the circuits and streams at once, without another word."""
        self._connector.stop()
        self.node.circuits.begin_stopping()
        for circuit in self.node.circuits.connected():
            circuit.drop(why)
        self.node.cad.stop()
        self.api.stop()

    async def stop_parts(self) -> None:
        while self._started:
            with _log.failuresHandled("A part did not stop cleanly"):
                stopping = Deferred.fromCoroutine(self._started.pop().stop())
                await stopping.addTimeout(self.PART_STOP_SECONDS, self._reactor)

    async def stop(self, last_note: str = STOPPED) -> None:
        await self.stop_parts()
        await self.pager.stop()
        await deferLater(self._reactor, self.LAST_WRITES_SECONDS)
        await self.node.stop(last_note)

    def _review(self) -> None:
        self.node.cad.review()
        self.node.circuits.forget_unconfigured()
