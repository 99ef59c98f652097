"""A plan as plain CSV: one header, one line for each row, and every repair made."""

import csv
import io
import re

from mtnd.mpds.findings import PlanError
from mtnd.mpds.plan import Plan, Row
from mtnd.mpds.reading import read_plan
from mtnd.spreadsheets import guarded

# A spreadsheet would open 9E01 as ninety, and 007 as seven.
_TAKEN_FOR_A_NUMBER = re.compile(r"[0-9]+[Ee][-+]?[0-9]+|0[0-9]+")


def tidy_csv(plan: Plan) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(guarded, plan.headings))
    for row in plan.rows:
        writer.writerow(_safe(row.cells[h], h == plan.code_headings[0]) for h in plan.headings)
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
            return f"the row on line {row.line} would be read differently"
    for code in sorted(plan.claims.keys() | copy.claims.keys()):
        ours, theirs = ([(c, r.cells) for c, r in p.claims.get(code, ())] for p in (plan, copy))
        if ours != theirs:
            return f"{code} would be answered differently"
    return None


def _safe(cell: str, is_code: bool) -> str:
    return f"'{cell}" if is_code and _TAKEN_FOR_A_NUMBER.fullmatch(cell) else guarded(cell)
