"""The route that Prometheus scrapes."""

from prometheus_client import CollectorRegistry, generate_latest

from mtnd.web.routing import Reply, Route
from mtnd.web.schemas import TEXT

_TEXT_FORMAT = "text/plain; version=0.0.4; charset=utf-8"


def metrics_route(registry: CollectorRegistry) -> Route:
    return Route(
        "GET",
        "/metrics",
        lambda call: Reply(generate_latest(registry), content_type=_TEXT_FORMAT),
        "Metrics in the Prometheus text format.",
        TEXT,
        content_types=("text/plain",),
    )
