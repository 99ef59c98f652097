"""The words and tables of a report that concern a contract."""

from collections.abc import Iterator

from mtnd.reports.compliance import Call, Compliance, Result
from mtnd.reports.period import duration, local
from mtnd.reports.rows import DISPATCH, TRAVEL, TURNOUT
from mtnd.reports.summary import Summary
from mtnd.reports.tables import MAX_LISTED, Section, Table, counted, numbers, percent

_COUNTS = ("Within", "Late", "Called off", "Exempt")
_RESULT_HEADINGS = ("Zone", "Level", "Target", *_COUNTS, "Share", "Standard")
_ABOUT = ("Incident", "Requested", "Zone", "Level", "Target")
_VERDICTS = {True: "met", False: "NOT MET", None: "no calls count"}


def compliance_sections(summary: Summary, compliance: Compliance) -> Iterator[Section]:
    yield _results(summary, compliance)
    yield _late(summary, compliance.late)
    if compliance.exempt or compliance.unmatched():
        yield _exemptions(summary, compliance)


def _results(summary: Summary, compliance: Compliance) -> Section:
    standard, results = compliance.standard, compliance.results()
    judged = [result.met for result in results if result.met is not None]
    whose = f"{standard.provider}'s calls" if standard.provider else "calls"
    prose = [
        f"The standard asks for {standard.share:g}% of {whose} to be reached within target, in "
        "each zone and at each level. "
        + (f"That was met in {sum(judged)} of {len(judged)}." if judged else "No call counts."),
        "A share is the calls within target, out of those within and those late. A call with no "
        "time on scene is late, unless it was called off by its target's time. Exempt calls and "
        "hand-offs are left out.",
        *compliance.caveats(summary.logs.end),
    ]
    months = [
        [month, *_cells(summary, result)]
        for month, own in compliance.by_month().items()
        for result in own
    ]
    unzoned = [
        [summary.name("communities", code), f"{count:,}"]
        for code, count in compliance.unzoned.most_common()
    ]
    whole = [_cells(summary, result) for result in results]
    tables = [
        Table(_RESULT_HEADINGS, whole, "The whole period" if months else ""),
        Table(("Month", *_RESULT_HEADINGS), months, "By month"),
        Table(("Community", "Calls"), unzoned[:MAX_LISTED], "Calls in no zone", len(unzoned)),
    ]
    return Section("compliance", "Compliance", prose, [table for table in tables if table.rows])


def _cells(summary: Summary, result: Result) -> list[str]:
    assert summary.compliance is not None
    return [
        result.zone,
        summary.name("response_codes", result.level),
        duration(result.target),
        *numbers(result.within, result.late, result.called_off, result.exempt),
        share_shown(result, summary.compliance.standard.share),
        _VERDICTS[result.met],
    ]


def share_shown(result: Result, required: float) -> str:
    """With more decimals where one would seem to give the other verdict."""
    if result.share is None:
        return "-"
    shown = percent(result.share / 100)
    return shown if (float(shown[:-1]) >= required) == result.met else f"{result.share:.4f}%"


def _late(summary: Summary, calls: list[Call]) -> Section:
    if not calls:
        return Section("late", "Late calls", ["None."])
    prose = (
        f"{counted(len(calls), 'call')}. 'After' runs from the request to the outcome. With --csv "
        "they are all written as a table with a column for a reason, which can be filled in and "
        "given back as --exemptions."
    )
    rows = [
        [
            *_about(summary, call),
            call.outcome,
            duration(call.elapsed),
            duration(call.row.seconds.get(DISPATCH)),
            *(duration(call.row.intervals.get(interval)) for interval in (TURNOUT, TRAVEL)),
        ]
        for call in calls[:MAX_LISTED]
    ]
    headings = (*_ABOUT, "Outcome", "After", "Dispatch", "Turnout", "Travel")
    table = Table(headings, rows, total=len(calls), style="unfolded")
    return Section("late", "Late calls", [prose], [table])


def _exemptions(summary: Summary, compliance: Compliance) -> Section:
    calls, unmatched = compliance.exempt, compliance.unmatched()
    exempt = [
        [*_about(summary, call), call.outcome, duration(call.elapsed), call.reason or ""]
        for call in calls[:MAX_LISTED]
    ]
    unused = [[each.id, str(each.line), each.reason] for each in unmatched[:MAX_LISTED]]
    tables = [
        Table((*_ABOUT, "Outcome", "After", "Reason"), exempt, "", len(calls), "unfolded"),
        Table(("Id", "Line", "Reason"), unused, "Matching no call", len(unmatched), "unfolded"),
    ]
    prose = f"{counted(len(calls), 'exempt call')}."
    return Section("exempt", "Exemptions", [prose], [table for table in tables if table.rows])


def _about(summary: Summary, call: Call) -> list[str]:
    row = call.row
    when = local(row.requested, summary.zone).isoformat(" ")[:16]
    return [row.id, when, call.zone, row.response_code or "", duration(call.target)]
