"""A report as one HTML page, which runs no script and fetches nothing."""

import re
from collections.abc import Mapping

from jinja2 import Environment, PackageLoader, StrictUndefined

from mtnd import __version__
from mtnd.formatting import visible
from mtnd.reports import charts
from mtnd.reports.charts import Chart
from mtnd.reports.compliance_sections import share_shown
from mtnd.reports.figures import Group, Spread
from mtnd.reports.period import duration, local
from mtnd.reports.rows import ON_SCENE
from mtnd.reports.sections import named_groups, sections
from mtnd.reports.summary import Summary
from mtnd.reports.tables import Table

_MAX_CHARTED = 40
_SHADES = 5
_NUMBER = re.compile(r"(up to )?[0-9][0-9,.:]*%?|-|none|not ended")


def page(summary: Summary, title: str) -> str:
    templates = Environment(
        loader=PackageLoader("mtnd.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(column_kinds=_column_kinds, shades=_shades)
    return templates.get_template("report.html").render(
        title=title,
        dates=_dates(summary),
        headlines=_headlines(summary),
        sections=[(part, _chart(summary, part.key)) for part in sections(summary)],
        version=__version__,
    )


def _shown(value: object) -> object:
    """Every value in a template goes through here, before it is escaped."""
    if isinstance(value, float):
        return round(value, 1)
    return visible(value) if type(value) is str else value


def _dates(summary: Summary) -> str:
    times = (summary.network.first, summary.network.last)
    days = [local(time, summary.zone) for time in times if time is not None]
    return " to ".join(dict.fromkeys(f"{day.day} {day:%B %Y}" for day in days)) or summary.span


def _headlines(summary: Summary) -> dict[str, str]:
    spread = summary.overall.spread(ON_SCENE)
    headlines = {
        "Incidents": f"{summary.overall.incidents:,}",
        "Median time to scene": duration(spread.median),
        "90th percentile to scene": duration(spread.p90),
    }
    if summary.compliance:
        judged = [each.met for each in summary.compliance.results() if each.met is not None]
        return headlines | {
            "Zones and levels that met the standard": f"{sum(judged)} of {len(judged)}",
            "Late calls": f"{len(summary.compliance.late):,}",
        }
    return headlines | {
        "No on-scene time": f"{spread.missing:,}",
        "Undeliverable messages": f"{summary.network.undeliverable.total():,}",
    }


def _chart(summary: Summary, key: str) -> Chart | None:
    if key == "compliance" and summary.compliance:
        required = summary.compliance.standard.share
        bars = {
            f"{each.zone}, {each.level}": (each.share, share_shown(each, required), bool(each.met))
            for each in summary.compliance.results()[:_MAX_CHARTED]
            if each.share is not None
        }
        return charts.against_standard(bars, required) if bars else None
    spread = summary.overall.spread(ON_SCENE) if key == "overall" else None
    if spread and spread.timed:
        return charts.histogram(summary.overall.seconds(ON_SCENE), spread)
    if key == "targets":
        named = {
            f"{summary.name('response_codes', share.level)} in {duration(share.target)}": share
            for share in summary.shares
            if share.provider is None and share.of_all is not None
        }
        return charts.shares(named) if named else None
    if key == "dates":
        spreads = _spreads(summary.dates)
        return charts.trend(spreads) if len(spreads) > 1 else None
    spreads = _spreads(named_groups(summary, key))
    caption = "Minutes and seconds from request to scene"
    if len(spreads) > _MAX_CHARTED:
        caption += f", for the first {_MAX_CHARTED} in the table"
    charted = list(spreads.items())[:_MAX_CHARTED]
    if key != "levels":
        charted.sort(key=lambda item: -(item[1].p90 or 0))
        caption += ", slowest first"
    return charts.ranges(caption, dict(charted)) if len(charted) > 1 else None


def _spreads(groups: Mapping[str, Group]) -> dict[str, Spread]:
    spreads = {name: group.spread(ON_SCENE) for name, group in groups.items()}
    return {name: spread for name, spread in spreads.items() if spread.timed}


def _column_kinds(table: Table) -> list[str]:
    return [
        "number" if place and all(_NUMBER.fullmatch(row[place]) for row in table.rows) else "words"
        for place in range(len(table.headings))
    ]


def _shades(table: Table) -> list[list[int]]:
    """From 0 for the least count to 4 for the most. The last row and column are totals."""
    counts = [[int(cell.replace(",", "")) for cell in row[1:-1]] for row in table.rows[:-1]]
    least, most = min(map(min, counts)), max(map(max, counts))
    spread = max(most - least, 1)
    return [[min((n - least) * _SHADES // spread, _SHADES - 1) for n in row] for row in counts]
