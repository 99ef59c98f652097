"""A report as one HTML page, which runs no script and fetches nothing."""

import re
from collections.abc import Mapping
from importlib.resources import files

from mtnd import __version__
from mtnd.reports import charts
from mtnd.reports.charts import text
from mtnd.reports.figures import Group, Spread
from mtnd.reports.period import duration, local
from mtnd.reports.rows import ON_SCENE
from mtnd.reports.sections import named_groups, sections
from mtnd.reports.summary import Summary
from mtnd.reports.tables import Section, Table

_MAX_CHARTED = 40
_MAX_UNFOLDED = 10
_NUMBER = re.compile(r"(up to )?[0-9][0-9,.:]*%?|-|none|not ended")
_METHOD = Section(
    "method",
    "How the figures are made",
    [
        "Each time runs from the request to the provider's first acknowledgment, dispatch, "
        "arrival on scene or arrival at hospital. The requestor's own units do not stop the "
        "clock, and an exchange of units does not restart it. MTN has no message for the "
        "hand-over itself, so arrival at hospital stands for it.",
        "An incident in both agencies' logs counts once, and is timed on the requestor's clock. "
        "A hand-off needs only an acknowledgment, and an incident with no transport needs no "
        "hospital time: neither counts as missing.",
        "The median of an even number of times is midway between the middle two. The 90th "
        "percentile is by nearest rank, so in a group of fewer than ten it is the longest time. "
        "Times are rounded up to a whole second.",
    ],
)


def page(summary: Summary, title: str) -> str:
    style = (files("mtnd.reports") / "report.css").read_text(encoding="utf-8")
    parts = [*sections(summary), _METHOD]
    links = " ".join(f'<a href="#{part.key}">{text(part.title)}</a>' for part in parts)
    body = "\n".join(_section(part, _chart(summary, part.key)) for part in parts)
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{text(title)}</title>
<style>{style}</style></head>
<body>{charts.HATCHING}
<header><h1>{text(title)}</h1><p>{_dates(summary)}</p></header>
<main>{_headlines(summary)}
<nav aria-label="Contents">{links}</nav>
{body}</main>
<footer>Made by mtnd {__version__} from MTN day logs.</footer></body></html>
"""


def _dates(summary: Summary) -> str:
    times = (summary.network.first, summary.network.last)
    days = [local(time, summary.zone) for time in times if time is not None]
    return " to ".join(dict.fromkeys(f"{day.day} {day:%B %Y}" for day in days)) or summary.span


def _headlines(summary: Summary) -> str:
    spread = summary.overall.spread(ON_SCENE)
    headlines = {
        "Incidents": f"{summary.overall.incidents:,}",
        "Median time to scene": duration(spread.median),
        "90th percentile to scene": duration(spread.p90),
        "No on-scene time": f"{spread.missing:,}",
        "Undeliverable messages": f"{summary.network.undeliverable.total():,}",
    }
    tiles = "".join(f"<div><dt>{k}</dt><dd>{v}</dd></div>" for k, v in headlines.items())
    return f'<dl class="headlines">{tiles}</dl>'


def _chart(summary: Summary, key: str) -> str:
    spread = summary.overall.spread(ON_SCENE) if key == "overall" else None
    if spread and spread.timed:
        return charts.histogram(summary.overall.seconds[ON_SCENE], spread)
    if key == "targets":
        named = {
            f"{summary.name('response_codes', share.level)} in {duration(share.target)}": share
            for share in summary.shares
            if share.provider is None and share.of_all is not None
        }
        return charts.shares(named) if named else ""
    if key == "dates":
        spreads = _spreads(summary.dates)
        return charts.trend(spreads) if len(spreads) > 1 else ""
    spreads = _spreads(named_groups(summary, key))
    caption = "Minutes and seconds from request to scene"
    if len(spreads) > _MAX_CHARTED:
        caption += f", for the first {_MAX_CHARTED} in the table"
    charted = list(spreads.items())[:_MAX_CHARTED]
    if key != "levels":
        charted.sort(key=lambda item: -(item[1].p90 or 0))
        caption += ", slowest first"
    return charts.ranges(caption, dict(charted)) if len(charted) > 1 else ""


def _spreads(groups: Mapping[str, Group]) -> dict[str, Spread]:
    spreads = {name: group.spread(ON_SCENE) for name, group in groups.items()}
    return {name: spread for name, spread in spreads.items() if spread.timed}


def _section(section: Section, chart: str) -> str:
    prose = "".join(f"<p>{text(paragraph)}</p>" for paragraph in section.prose)
    tables = "\n".join(map(_shortened, section.tables))
    heading = f"<h2>{text(section.title)}</h2>"
    return f'<section id="{section.key}">{heading}{prose}{chart}\n{tables}</section>'


def _shortened(table: Table) -> str:
    """A long list shows its start, and keeps more behind a click."""
    if table.total is None or len(table.rows) <= _MAX_UNFOLDED:
        return _table(table)
    rest = table._replace(rows=table.rows[_MAX_UNFOLDED:], caption="")
    more = f"The next {len(rest.rows):,}, of {table.total:,} in all"
    start = _table(table._replace(rows=table.rows[:_MAX_UNFOLDED]))
    return f"{start}<details><summary>{more}</summary>{_table(rest)}</details>"


def _table(table: Table) -> str:
    kinds = [
        "number" if place and all(_NUMBER.fullmatch(row[place]) for row in table.rows) else "words"
        for place in range(len(table.headings))
    ]
    rows = [
        f'<tr><th scope="row">{text(name)}</th>'
        + "".join(f'<td class="{k}">{text(c)}</td>' for k, c in zip(kinds[1:], cells, strict=True))
        + "</tr>"
        for name, *cells in table.rows
    ]
    caption = f"<caption>{text(table.caption)}</caption>" if table.caption else ""
    head, body = _head(table, kinds), "\n".join(rows)
    return f'<div class="table"><table>{caption}{head}<tbody>{body}</tbody></table></div>'


def _head(table: Table, kinds: list[str]) -> str:
    groups = table.groups()
    spans = [(name, len(places)) for name, places in groups] if len(groups) > 1 else []
    upper = "".join(
        f'<th class="group" colspan="{span}">{text(name)}</th>'
        if name
        else f'<td colspan="{span}"></td>'
        for name, span in spans
    )
    lower = "".join(
        f'<th scope="col" class="{kind}">{text(heading.rpartition("|")[2])}</th>'
        for heading, kind in zip(table.headings, kinds, strict=True)
    )
    return f"<thead>{f'<tr>{upper}</tr>' if upper else ''}<tr>{lower}</tr></thead>"
