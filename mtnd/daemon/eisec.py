"""Locating 999 callers, and placing incidents on the map."""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
from prometheus_client import CollectorRegistry, Histogram
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from twisted.internet.defer import Deferred

from mtnd.config.eisec import DEFAULT_WXYZ
from mtnd.daemon.eisec_reporter import JournalReporter
from mtnd.daemon.part import Part
from mtnd.eisec.answers import GRIDS
from mtnd.eisec.client import LOGGED_ON, Client
from mtnd.eisec.filling import fill_in
from mtnd.eisec.location import Location
from mtnd.eisec.lookups import Lookup, Lookups, Unavailable, new_lookup_id
from mtnd.eisec.numbers import read_number
from mtnd.eisec.reporting import ACCOUNT_TOPICS
from mtnd.eisec.vault import FileAccountStore, Vault
from mtnd.formatting import Json
from mtnd.node.node import Node
from mtnd.node.outbound import SendRequest
from mtnd.threads import Worker
from mtnd.web.locations import SCHEMAS, LocationRoutes
from mtnd.web.routing import Route


class EisecPart(Part):
    def __init__(self, reactor: Any, node: Node, metrics: CollectorRegistry) -> None:
        super().__init__(reactor, node, metrics)
        self._client: Client | None = None
        self._worker = Worker(reactor, "eisec-account")
        self._reporter = JournalReporter(node)
        self._lookups = Lookups(node.context.clock, self._ask, self._reporter.announce)
        self._query_seconds = Histogram(
            "mtnd_eisec_query_seconds",
            "From an EISEC query to its answer, with any failover.",
            buckets=(0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 1.5, 2, 3, 5, 10),
            registry=metrics,
        )
        metrics.register(EisecGauges(lambda: self._client if node.context.config.eisec else None))

    def start(self) -> None:
        self.reload()

    def reload(self) -> None:
        context = self.node.context
        settings = context.config.eisec
        self._reporter.keep_only([*ACCOUNT_TOPICS, *map(str, settings.servers)] if settings else [])
        if settings:
            for grid in GRIDS.values():
                grid.prepare()
            run = self._worker.run
            vault = Vault(context.config.state_dir, settings, run)
            if self._client is None:
                store = context.account_store or FileAccountStore(context.config.state_dir, run)
                self._client = Client(self.reactor, context.now, store, vault, self._reporter)
            self._client.resume(vault)
        elif self._client:
            Deferred.fromCoroutine(self._client.stop())

    async def stop(self) -> None:
        if self._client:
            await self._client.stop()
        self._worker.stop()
        self._lookups.forget_all()

    def routes(self) -> list[Route]:
        return LocationRoutes(self.locate, self._lookups.find, self.change_password).routes()

    def schemas(self) -> dict[str, Json]:
        return SCHEMAS

    def status(self) -> Json:
        return {"eisec": self._client.status() if self._client else []}

    def amend(self, outgoing: SendRequest) -> SendRequest:
        if outgoing.location_id is None:
            return outgoing
        lookup = self._lookups.find(outgoing.location_id)
        message, warning = fill_in(outgoing.message, lookup, self.node.context.now())
        warnings = (*outgoing.warnings, f"location_id: {warning}") if warning else outgoing.warnings
        return attrs.evolve(outgoing, message=message, warnings=warnings)

    async def locate(self, given: str, by: str) -> Lookup:
        """Raises BadNumber or Unavailable."""
        settings = self.node.context.config.eisec
        number = read_number(given, settings.wxyz if settings else DEFAULT_WXYZ)
        lookup_id = new_lookup_id()
        self._reporter.audit(lookup_id, number.search, by)
        return await self._lookups.begin(lookup_id, number)

    async def change_password(self, by: str) -> None:
        """Raises Unavailable."""
        logons = self._running_client().logons
        self._reporter.note("A change of the EISEC password was asked for", by=by)
        await logons.change_password()

    async def _ask(self, number: str) -> Location:
        clock = self.node.context.clock
        asked = clock.seconds()
        location = await self._running_client().ask(number)
        self._query_seconds.observe(clock.seconds() - asked)
        return location

    def _running_client(self) -> Client:
        if self._client is None or self.node.context.config.eisec is None:
            raise Unavailable("the configuration has no [eisec] section")
        return self._client


class EisecGauges(Collector):
    """The state of the links and password, read when metrics are asked for."""

    def __init__(self, client: Callable[[], Client | None]) -> None:
        self._client = client

    def collect(self) -> Iterator[GaugeMetricFamily]:
        up = GaugeMetricFamily(
            "mtnd_eisec_link_up", "Whether an EISEC server is logged on.", labels=["server"]
        )
        age = GaugeMetricFamily(
            "mtnd_eisec_password_age_seconds", "Since the EISEC password was set or changed."
        )
        if client := self._client():
            for link in client.status():
                up.add_metric([link["server"]], int(link["state"] == LOGGED_ON))
            if (seconds := client.password_age) is not None:
                age.add_metric([], seconds)
        yield from (up, age)
