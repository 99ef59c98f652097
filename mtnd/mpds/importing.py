"""A plan as plain CSV, with one line for each row and every repair made; and a PDF's findings."""

import csv
import io
import re
from bisect import bisect_left
from collections.abc import Iterable, Sequence

from attrs import evolve

from mtnd.mpds.checking import examine
from mtnd.mpds.findings import Finding, PlanError
from mtnd.mpds.pdf import naming_page, read_pdf
from mtnd.mpds.plan import Plan, Row
from mtnd.mpds.reading import plan_from, read_plan
from mtnd.spreadsheets import guarded

# A spreadsheet would open 9E01 as ninety, and 007 as seven.
_TAKEN_FOR_A_NUMBER = re.compile(r"[0-9]+[Ee][-+]?[0-9]+|0[0-9]+")


def plan_from_pdf(
    data: bytes, names: Sequence[str], header_line: int | None
) -> tuple[Plan, list[int]]:
    """With the page of each line."""
    table, pages = read_pdf(data)
    with naming_page(pages):
        return plan_from([table], names, header_line), pages


def pdf_findings(plan: Plan, pages: list[int]) -> list[tuple[int, Finding]]:
    """Each with its page, and its line in the tidy CSV: for what is left out, the next line."""
    lines = [row.line for row in plan.rows]
    found = [
        (pages[finding.line - 1], evolve(finding, line=bisect_left(lines, finding.line) + 2))
        for finding in plan.reading_findings
    ]
    entries = [(evolve(row, line=at), claims) for at, (row, claims) in enumerate(plan.entries, 2)]
    as_written = Plan(plan.headings, plan.code_headings, entries, ())
    found += [(pages[lines[finding.line - 2] - 1], finding) for finding in examine(as_written)]
    return sorted(found, key=lambda entry: (entry[1].line, entry[0]))


def findings_csv(findings: list[tuple[int, Finding]]) -> bytes:
    rows = ((page, it.line, it.kind.value, guarded(it.text)) for page, it in findings)
    return _csv([("PDF page", "CSV line", "Kind", "Finding"), *rows])


def tidy_csv(plan: Plan) -> bytes:
    code = plan.code_headings[0]
    rows = ([_safe(row.cells[h], h == code) for h in plan.headings] for row in plan.rows)
    return _csv([map(guarded, plan.headings), *rows])


def _csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    # Without the mark, Excel takes UTF-8 for a code page.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def first_difference(plan: Plan, tidy: bytes, *, naming_columns: bool) -> str | None:
    """Read the CSV back, and say where it would answer otherwise than the plan."""
    try:
        copy = read_plan(tidy, code_columns=plan.code_headings if naming_columns else ())
    except PlanError as error:
        return error.reason
    for row, again in zip(plan.rows, (*copy.rows, Row(0, {})), strict=False):
        if row.cells != again.cells:
            return f"the row on {row.place} would be read differently"
    for code in sorted(plan.claims.keys() | copy.claims.keys()):
        ours, theirs = ([(c, r.cells) for c, r in p.claims.get(code, ())] for p in (plan, copy))
        if ours != theirs:
            return f"{code} would be answered differently"
    return None


def _safe(cell: str, is_code: bool) -> str:
    return f"'{cell}" if is_code and _TAKEN_FOR_A_NUMBER.fullmatch(cell) else guarded(cell)
