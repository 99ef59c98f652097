"""The node's own metrics. No label takes a value that a peer chose."""

import shutil
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from twisted.internet import defer
from twisted.internet.defer import Deferred

from mtnd import __version__
from mtnd.daemon.diagnostics import LINES_DROPPED
from mtnd.daemon.part import Part
from mtnd.dispatch.alerts import ALERT_KINDS
from mtnd.dispatch.events import CLIENT, MONITOR, SERVER, AlertEvent, MessageEvent
from mtnd.mtn import Acknowledgment
from mtnd.node.node import Node
from mtnd.node.unit_of_work import Committed
from mtnd.storage.journal import StorageError
from mtnd.web.routing import Call, Reply, Route
from mtnd.web.schemas import TEXT

# MTN gives a provider ten seconds, and mtnd raises an alert at thirty.
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_OPEN_STATES = ("requested", "undelivered", "acknowledged", "assigned")
_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


class MetricsPart(Part):
    # A disk that does not answer in this time keeps its last figures.
    MEASURE_SECONDS = 1.0

    def __init__(self, reactor: Any, node: Node, metrics: CollectorRegistry) -> None:
        super().__init__(reactor, node, metrics)
        ProcessCollector(registry=metrics)
        metrics.register(LINES_DROPPED)
        self._collector = NodeCollector(node, metrics)
        metrics.register(self._collector)

    def routes(self) -> list[Route]:
        summary = "Metrics in the Prometheus text format."
        return [Route("GET", "/metrics", self.scrape, summary, TEXT, content_types=("text/plain",))]

    async def scrape(self, call: Call | None = None) -> Reply:
        measuring = Deferred.fromCoroutine(self._collector.measure_disks())
        with suppress(StorageError, defer.TimeoutError):
            await measuring.addTimeout(self.MEASURE_SECONDS, self.node.context.clock)
        return Reply(generate_latest(self.metrics), content_type=_TEXT_FORMAT)


class NodeCollector(Collector):
    """A commit only adds to plain counts. The rest is read when Prometheus asks."""

    def __init__(self, node: Node, metrics: CollectorRegistry) -> None:
        self._node = node
        self._messages: Counter[tuple[Any, ...]] = Counter()
        self._raised: Counter[str] = Counter()
        self._free: dict[tuple[str], int] = {}
        self._journal_bytes: int | None = None
        latency = Histogram(
            "mtnd_acknowledgment_seconds",
            "From a request to its Type 02: ours in the role server, a provider's in client.",
            ["role"],
            registry=metrics,
            buckets=_BUCKETS,
        )
        self._latency = {role: latency.labels(role) for role in (SERVER, CLIENT)}
        node.work.subscribers.append(self._count)
        node.work.on_failure.append(lambda alert: self._raised.update([alert.key.kind]))

    async def measure_disks(self) -> None:
        self._free = await self._node.day_logs.run(self._free_space)
        self._journal_bytes = await self._node.work.journal.size()

    def collect(self) -> Iterator[Metric]:
        yield from self._traffic()
        yield from self._health()

    def _free_space(self) -> dict[tuple[str], int]:
        config, free = self._node.context.config, dict[tuple[str], int]()
        for name, folder in (("state", config.state_dir), ("log", config.log_folder)):
            with suppress(OSError):
                free[name,] = shutil.disk_usage(folder).free
        return free

    def _count(self, committed: Committed) -> None:
        acknowledgments = []
        for event in committed.events:
            if isinstance(event, MessageEvent):
                # What is overheard names any agency that it likes, so it counts for its server.
                peer = event.server or event.peer
                kind = event.message.type if event.message else "unusable"
                self._messages[peer, event.role, event.direction, kind, event.flag] += 1
                if kind == Acknowledgment.type and event.role != MONITOR:
                    acknowledgments.append(event)
            elif isinstance(event, AlertEvent) and event.state == "raised":
                self._raised[event.alert.key.kind] += 1
        if acknowledgments:
            self._time(acknowledgments, committed)

    def _time(self, acknowledgments: list[MessageEvent], committed: Committed) -> None:
        needs = {incident.ref: incident.needs for incident in committed.incidents}
        now = self._node.context.now()
        for event in acknowledgments:
            latest_first = reversed(needs.get(event.incident_ref or 0, ()))
            asked = next((need.time for need in latest_first if need.acknowledged == event.time), 0)
            # Ours leaves only now, after the commit.
            answered = now if event.role == SERVER else event.time
            if 0 < asked <= answered:
                self._latency[event.role].observe(answered - asked)

    def _traffic(self) -> Iterator[Metric]:
        node = self._node
        yield _counter(
            "mtnd_messages",
            "Packets journalled.",
            ("peer", "role", "direction", "type", "flag"),
            self._messages,
        )
        yield _gauge(
            "mtnd_circuit_up",
            "Whether a circuit that the settings allow is up.",
            ("peer", "role"),
            {(line["peer"], line["role"]): line["up"] for line in node.circuits.status()},
        )
        states = Counter(incident.state for incident in node.incidents.open_incidents())
        yield _gauge(
            "mtnd_open_incidents", "Open incidents.", ["state"], _all(_OPEN_STATES, states)
        )
        standing = Counter(alert.key.kind for alert in node.alerting.standing())
        yield _gauge("mtnd_alerts", "Alerts that stand.", ["kind"], _all(ALERT_KINDS, standing))
        raised = _all(ALERT_KINDS, self._raised)
        yield _counter("mtnd_alerts_raised", "New alerts, not counting repeats.", ["kind"], raised)

    def _health(self) -> Iterator[Metric]:
        node, config = self._node, self._node.context.config
        identity = {(config.agency, __version__): 1}
        yield _gauge("mtnd_info", "Which node this is.", ("agency", "version"), identity)
        yield GaugeMetricFamily("mtnd_cad_up", "Whether a CAD can take a request.", node.cad.up)
        stores = not node.work.failure
        yield GaugeMetricFamily("mtnd_journal_up", "Whether the journal can be written.", stores)
        complete = not node.day_logs.failing
        yield GaugeMetricFamily("mtnd_day_logs_up", "Whether the day logs are complete.", complete)
        if (size := self._journal_bytes) is not None:
            yield GaugeMetricFamily("mtnd_journal_bytes", "The size of the journal's files.", size)
        yield _gauge("mtnd_disk_free_bytes", "Space left for a folder.", ["folder"], self._free)


def _all(names: Iterable[str], counts: Counter[str]) -> dict[tuple[str], int]:
    """With the zeros, so that a rule sees the first one as a rise."""
    return {(name,): counts[name] for name in names}


def _gauge(name: str, text: str, labels: Sequence[str], values: Mapping[Any, int]) -> Metric:
    return _filled(GaugeMetricFamily(name, text, labels=labels), values)


def _counter(name: str, text: str, labels: Sequence[str], values: Mapping[Any, int]) -> Metric:
    return _filled(CounterMetricFamily(name, text, labels=labels), values)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[Any, int]) -> Metric:
    for labels, value in values.items():
        family.add_metric([label or "unknown" for label in labels], value)
    return family
