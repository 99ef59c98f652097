"""`make docs`: writes the routes, metrics and defaults that the code states into the manual."""

import re
from pathlib import Path

import attrs
from prometheus_client import CollectorRegistry
from prometheus_client.metrics import MetricWrapperBase
from twisted.internet.defer import Deferred

from mtnd.config import Config
from mtnd.daemon.metrics import MetricsPart
from mtnd.daemon.serving import PARTS
from tests.config.keys import every_field
from tests.samples import ROOT
from tests.web.rig import WebTest


class Registry(CollectorRegistry):
    """Remembers each metric's labels, which a scrape shows only once it has a value."""

    def __init__(self):
        super().__init__()
        self.labels = {}

    def register(self, collector):
        super().register(collector)
        if isinstance(collector, MetricWrapperBase):
            self.labels[collector._name] = collector._labelnames


def table(*rows):
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def routes_table(routes):
    rows = [(f"`{route.method} {route.path}`", route.summary) for route in routes]
    return table(("Route", "What it gives or does"), *rows)


def metrics_table(registry):
    rows = []
    for family in registry.collect():
        if family.name.startswith("mtnd_"):
            name = family.name + ("_total" if family.type == "counter" else "")
            labels = registry.labels.get(family.name, getattr(family, "_labelnames", ()))
            name += f"{{{','.join(labels)}}}" if labels else ""
            kind = "Histogram. " if family.type == "histogram" else ""
            rows.append((f"`{name}`", kind + family.documentation))
    return table(("Metric", "Meaning"), *sorted(rows))


def tables():
    rig = WebTest()
    rig.setUp()
    try:
        registry = Registry()
        parts = [part(rig.clock, rig.node, registry) for part in PARTS]
        # The disks' figures exist only after a scrape.
        [metrics] = [part for part in parts if isinstance(part, MetricsPart)]
        rig.successResultOf(Deferred.fromCoroutine(metrics.scrape()))
        routes = [*rig.api.routes, *(route for part in parts for route in part.routes())]
        return {"routes": routes_table(routes), "metrics": metrics_table(registry)}
    finally:
        rig.doCleanups()


def with_defaults(text):
    """Only a plain value can be written out. The page's own words stand for the rest."""
    for key, field in every_field(Config):
        default = field.default
        if default is attrs.NOTHING:
            shown = "required"
        elif isinstance(default, bool):
            shown = f"`{str(default).lower()}`"
        elif isinstance(default, int | float):
            shown = f"`{default:g}`"
        elif isinstance(default, str | Path) and default:
            shown = f'`"{default}"`'
        else:
            continue
        text = re.sub(rf"(?m)^(\| `{re.escape(key)}` \|)[^|]*", rf"\1 {shown} ", text)
    return text


def pages():
    """What each page with a generated part should say."""
    written = {}
    generated = tables()
    for name, part in (("api.md", "routes"), ("upkeep.md", "metrics")):
        page = ROOT / "docs" / name
        start, end = f"<!-- generated: {part} -->\n", "<!-- end -->"
        before, rest = page.read_text(encoding="utf-8").split(start)
        written[page] = f"{before}{start}\n{generated[part]}\n\n{rest[rest.index(end) :]}"
    page = ROOT / "docs/configuration.md"
    return written | {page: with_defaults(page.read_text(encoding="utf-8"))}


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
