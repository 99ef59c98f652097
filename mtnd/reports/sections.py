"""The words and tables of a report."""

from collections import Counter
from collections.abc import Iterator, Mapping

from mtnd.reports.attribution import UNKNOWN
from mtnd.reports.compliance_sections import compliance_sections
from mtnd.reports.figures import WEEKDAYS, Group, busiest_first
from mtnd.reports.network_sections import network_sections
from mtnd.reports.period import duration, stamp
from mtnd.reports.rows import INTERVALS, MEASURES, TURNAROUND
from mtnd.reports.summary import Summary
from mtnd.reports.tables import MAX_LISTED, Section, Table, counted, numbers, percent

STEPS = dict(zip(MEASURES, ("Acknowledge", "Dispatch", "On scene", "At hospital"), strict=True))

_WAYS = {
    "mtn": "came by MTN",
    "eido": "came by EIDO",
    "telephone": "came by telephone",
    "own": "were the provider's own",
}
_INTERVAL_ENDS = (
    "dispatched to responding",
    "responding to on scene",
    "on scene to transporting",
    "transporting to at hospital",
    "at hospital to free",
)


def sections(summary: Summary) -> Iterator[Section]:
    if summary.compliance:
        yield from compliance_sections(summary, summary.compliance)
    yield _overall(summary)
    if summary.shares:
        yield _targets(summary)
    if summary.overall.incidents:
        for key, heading in (
            ("providers", "Provider"),
            ("levels", "Response level"),
            ("communities", "Community"),
        ):
            named = named_groups(summary, key)
            yield Section(key, f"By {heading.lower()}", tables=[_by_group(heading, named)])
        if len(summary.dates) > 1:
            unit = "Month" if len(min(summary.dates)) == len("2025-01") else "Day"
            yield Section("dates", f"By {unit.lower()}", tables=[_by_group(unit, summary.dates)])
        yield from (_intervals(summary), _demand(summary), _never_sent(summary), _missing(summary))
    yield from network_sections(summary)
    yield _sources(summary)


def named_groups(summary: Summary, key: str) -> dict[str, Group]:
    """What a section's table and its chart both show. Empty unless the section groups by a code."""
    table, groups = {
        "providers": ("agencies", summary.providers),
        "levels": ("response_codes", summary.levels),
        "communities": ("communities", summary.communities),
    }.get(key, ("", {}))
    return {_label(summary, table, code): group for code, group in groups.items()}


def _label(summary: Summary, table: str, code: str) -> str:
    return "Not known (?)" if (table, code) == ("agencies", UNKNOWN) else summary.name(table, code)


def _overall(summary: Summary) -> Section:
    figures, rows = summary.figures, []
    for measure, step in STEPS.items():
        timed, missing, median, p90 = summary.overall.spread(measure)
        exempt = summary.overall.incidents - timed - missing
        rows.append([step, duration(median), duration(p90), *numbers(timed, missing, exempt)])
    prose = [
        f"{counted(summary.overall.incidents, 'incident')}, including {figures.transported:,} "
        f"with a transport and {counted(figures.hand_offs, 'hand-off')} between agencies. "
        f"This leaves out {counted(summary.analysis.tests, 'test incident')}.",
        "Times are minutes and seconds from the request to the provider's first such step. Half "
        "of the incidents were within the median, and nine in ten within the 90th percentile.",
    ]
    if set(figures.by_via) - {"mtn"}:
        ways = (f"{count:,} {_WAYS[via]}" for via, count in figures.by_via.most_common())
        prose[0] += f" Of them, {', '.join(ways)}."
    headings = ("Step", "Median", "90th percentile", "Timed", "Missing", "Does not apply")
    return Section("overall", "Response times", prose, [Table(headings, rows)])


def _targets(summary: Summary) -> Section:
    rows = [
        [
            summary.name("response_codes", share.level),
            share.provider or "All",
            duration(share.target),
            *numbers(share.within, share.over, share.missing, share.called_off),
            percent(share.of_timed),
            percent(share.of_all),
        ]
        for share in summary.shares
    ]
    prose = [
        "A time equal to the target is within it. The share of timed incidents leaves out those "
        "with no on-scene time, and the share of all counts them as failures. A run that was "
        "called off by its target's time is in neither."
    ]
    if without := [lv for lv in summary.levels if all(s.level != lv for s in summary.shares)]:
        prose.append(f"No target was given for: {', '.join(without)}.")
    headings = ("Level", "Provider", "Target", "Within", "Over", "Missing", "Called off")
    table = Table((*headings, "Share of timed", "Share of all"), rows)
    return Section("targets", "On scene within target", prose, [table])


def _by_group(heading: str, groups: Mapping[str, Group]) -> Table:
    columns = ("median", "90th", "missing")
    headings = [f"{step}|{column}" for step in STEPS.values() for column in columns]
    rows = []
    for name, group in groups.items():
        row = [name, f"{group.incidents:,}"]
        for measure in MEASURES:
            spread = group.spread(measure)
            row += [duration(spread.median), duration(spread.p90), f"{spread.missing:,}"]
        rows.append(row)
    return Table((heading, "Incidents", *headings), rows)


def _intervals(summary: Summary) -> Section:
    steps = []
    for interval, ends in zip(INTERVALS, _INTERVAL_ENDS, strict=True):
        timed, _, median, p90 = summary.figures.intervals.spread(interval)
        steps.append([interval.capitalize(), ends, duration(median), duration(p90), f"{timed:,}"])
    hospitals = []
    for code, group in busiest_first(summary.figures.by_hospital).items():
        _, missing, median, p90 = group.spread(TURNAROUND)
        name = summary.name("destinations", code)
        times = duration(median), duration(p90)
        hospitals.append([name, f"{group.incidents:,}", *times, f"{missing:,}"])
    prose = (
        "Turnout and travel are those of each incident's first unit on scene, and the rest those "
        "of its first at hospital. The hospitals' figures count every unit that arrived."
    )
    spread = ("Median", "90th percentile")
    tables = [
        Table(("Interval", "From and to", *spread, "Timed"), steps),
        Table(("Hospital", "Arrivals", *spread, "Missing"), hospitals, "Turnaround by hospital"),
    ]
    return Section("intervals", "Where the time goes", [prose], [t for t in tables if t.rows])


def _demand(summary: Summary) -> Section:
    demand = summary.figures.demand
    rows = [
        [f"{hour:02}:00", *numbers(*counts, sum(counts))]
        for hour, counts in enumerate(zip(*demand, strict=True))
    ]
    rows.append(["All", *numbers(*map(sum, demand), summary.overall.incidents)])
    prose = (
        "Incidents by the local hour and weekday of their request. These are totals, so a weekday "
        "that the period holds more often has more."
    )
    table = Table(("Hour", *(day[:3] for day in WEEKDAYS), "All"), rows, style="shaded")
    return Section("demand", "Demand", [prose], [table])


def _never_sent(summary: Summary) -> Section:
    figures, title = summary.figures, "Units asked for and never sent"
    if not figures.short:
        return Section("never-sent", title, ["None."])
    prose = (
        f"{counted(figures.never_sent, 'unit')}, in {counted(figures.short, 'incident')}. A unit "
        "that was sent and then called off is not among them. Nor is one that was withdrawn at "
        "a desk, if that agency's log is here."
    )
    rows = [
        [
            row.id,
            stamp(row.requested, summary.zone),
            row.provider,
            row.state,
            f"{row.never_sent:,}",
            ", ".join(row.units) or "none",
        ]
        for row in figures.listed_short
    ]
    headings = ("Incident", "Requested", "Provider", "Last state", "Never sent", "Units sent")
    return Section("never-sent", title, [prose], [Table(headings, rows, total=figures.short)])


def _missing(summary: Summary) -> Section:
    figures, title = summary.figures, "Incidents with a missing time"
    if not figures.incomplete:
        return Section("missing", title, ["None."])
    prose = [
        f"{counted(figures.incomplete, 'incident')}, including {figures.called_off:,} that "
        "were called off before a unit came. A time can also be missing because a step "
        "was not taken or not reported, or a log is absent. These incidents are in every count, "
        "and in each time that they do have. 'mtnd log incidents --missing' lists them all."
    ]
    rows = [
        [
            row.id,
            stamp(row.requested, summary.zone),
            row.provider,
            "called off" if row.called_off else row.state,
            ", ".join(STEPS[measure] for measure in row.missing),
        ]
        for row in figures.listed_incomplete
    ]
    headings = ("Incident", "Requested", "Provider", "Last state", "Missing")
    return Section("missing", title, prose, [Table(headings, rows, total=figures.incomplete)])


def _sources(summary: Summary) -> Section:
    logs = summary.logs
    prose = [
        f"Read {counted(logs.records, 'record')} in {counted(len(logs.sources), 'file')}, "
        f"with {counted(logs.damaged, 'damaged place')}. Period covered: {summary.span}.",
        *summary.caveats,
    ]
    if warned := summary.figures.with_warnings:
        prose.append(f"'mtnd log incidents' shows a warning for {counted(warned, 'incident')}.")
    authors = Counter(
        (source.author or UNKNOWN, source.basis.value if source.basis else "nothing")
        for source in logs.sources
    )
    rows = [[author, basis, f"{files:,}"] for (author, basis), files in sorted(authors.items())]
    tables = [Table(("Kept by", "Known from", "Files"), rows)]
    if logs.problems:
        rows = [
            [str(path), "-" if offset is None else str(offset), what]
            for path, offset, what in logs.problems[:MAX_LISTED]
        ]
        tables.append(Table(("File", "Offset", "Problem"), rows, "Not read", len(logs.problems)))
    return Section("sources", "The logs behind this report", prose, tables)
