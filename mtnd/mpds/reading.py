"""From the bytes of a CSV, TSV or xlsx file to a Plan."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from mtnd.mpds.cells import Line, folded
from mtnd.mpds.coverage import Claim
from mtnd.mpds.damage import read_codes
from mtnd.mpds.delimited import read_delimited
from mtnd.mpds.findings import Finding, Kind, PlanError, quoted
from mtnd.mpds.layout import Layout, NoCodes, find_layout
from mtnd.mpds.limits import MAX_CELLS, MAX_CODES, MAX_FILE_BYTES
from mtnd.mpds.plan import Plan, Row
from mtnd.mpds.sifting import Draft, sift
from mtnd.mpds.words import mended_spellings
from mtnd.mpds.workbook import read_workbook

_OTHER_FORMATS = {
    b"%PDF": "a PDF; copy its table into a spreadsheet, and save that as CSV, TSV or xlsx",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file; save it as plain xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
}


def read_plan(
    source: bytes | str | os.PathLike[str],
    *,
    code_columns: Sequence[str] = (),
    header_line: int | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Plan:
    """Read a file's content, or the file at a path. Raises PlanError and nothing else.

    What the keywords leave unsaid is found from the content. `code_columns` are headings, or
    positions counted from "1": the code, or its protocol, level and number; then any suffix.
    """
    file = None if isinstance(source, bytes) else os.fspath(source)
    names = [code_columns] if isinstance(code_columns, str) else code_columns
    findings: list[Finding] = []
    try:
        data = source if isinstance(source, bytes) else _content(Path(source))
        tables = _tables(data, sheet, encoding, findings)
        return _plan(*_only_plan(tables, names, header_line), findings)
    except PlanError as error:
        raise PlanError(error.reason, error.line, file) from None


def _content(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return stream.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise PlanError(getattr(error, "strerror", None) or str(error)) from None


def _tables(
    data: bytes, sheet: str | None, encoding: str | None, findings: list[Finding]
) -> dict[str, list[Line]]:
    if len(data) > MAX_FILE_BYTES:
        raise PlanError(f"a plan may be {MAX_FILE_BYTES >> 20} MiB at most")
    for start, what in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise PlanError(f"this is {what}")
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, sheet)
    return {"": read_delimited(data, encoding, findings)}


def _only_plan(
    tables: dict[str, list[Line]], names: Sequence[str], header_line: int | None
) -> tuple[list[Line], Layout]:
    layouts = {}
    failures: list[PlanError] = []
    for title, lines in tables.items():
        try:
            layouts[title] = find_layout(lines, names, header_line)
        except NoCodes as error:
            failures.append(error)
    if len(layouts) > 1:
        raise PlanError(f"the sheets {', '.join(map(quoted, layouts))} all hold codes; name one")
    if not layouts:
        raise failures[0] if failures else PlanError("every sheet is hidden; name one")
    title, layout = layouts.popitem()
    return tables[title], layout


def _plan(lines: list[Line], layout: Layout, findings: list[Finding]) -> Plan:
    drafts = sift(lines, layout, findings)
    if not drafts:
        raise PlanError("no row has a code", layout.header.number if layout.header else None)
    if layout.header is None:
        reason = "no header was found, so the columns are numbered"
        findings.append(Finding(drafts[0].line, Kind.ASSUMED, reason))
    headings = _headings(layout, drafts)
    if len(headings) == len(layout.code_columns):
        reason = "there is only a code here; separate columns with commas, semicolons or tabs"
        raise PlanError(reason, drafts[0].line)
    if len(headings) * len(drafts) > MAX_CELLS:
        raise PlanError(f"a plan may have {MAX_CELLS} cells at most")
    for draft in drafts:
        draft.cells.extend([""] * (max(headings) + 1 - len(draft.cells)))
    claims = list(_claims(drafts, layout, findings))
    _mend_words(
        drafts, {c: h for c, h in headings.items() if c not in layout.code_columns}, findings
    )
    rows = (Row(d.line, {h: d.cells[c] for c, h in headings.items()}) for d in drafts)
    code_headings = [headings[column] for column in layout.code_columns]
    return Plan(list(headings.values()), code_headings, zip(rows, claims, strict=True), findings)


def _headings(layout: Layout, drafts: list[Draft]) -> dict[int, str]:
    """A name of its own for each column that has a heading or a value."""
    table = [*(line.cells for line in layout.header_lines), *(draft.cells for draft in drafts)]
    used = {column for cells in table for column, cell in enumerate(cells) if cell}
    headings = {}
    taken = set()
    for column in sorted(used.union(layout.code_columns)):
        name = layout.heading(column) or f"Column {column + 1}"
        unique, count = name, 1
        while folded(unique) in taken:
            count += 1
            unique = f"{name} ({count})"
        taken.add(folded(unique))
        headings[column] = unique
    return headings


def _claims(
    drafts: list[Draft], layout: Layout, findings: list[Finding]
) -> Iterator[tuple[Claim, ...]]:
    """Also writes each repaired code back into its cell."""
    codes = [layout.code(draft.cells) for draft in drafts]
    first = layout.code_columns[0]
    total = 0
    for draft, coverage in zip(drafts, read_codes(codes, [d.line for d in drafts]), strict=True):
        total += sum(claim.breadth for claim in coverage.claims)
        if total > MAX_CODES:
            reason = (
                f"with ranges and suffixes spelt out, a plan may have {MAX_CODES} codes at most"
            )
            raise PlanError(reason, draft.line)
        findings.extend(Finding(draft.line, kind, text) for kind, text in coverage.notes)
        draft.cells[first] = draft.cells[first].removeprefix("'")
        if layout.code(draft.cells) == draft.cells[first]:
            draft.cells[first] = coverage.text
        yield coverage.claims


def _mend_words(drafts: list[Draft], headings: dict[int, str], findings: list[Finding]) -> None:
    mended = mended_spellings(draft.cells[column] for draft in drafts for column in headings)
    for draft in drafts:
        for column, heading in headings.items():
            if whole := mended.get(draft.cells[column]):
                text = f"{heading}: {quoted(draft.cells[column])} read as {quoted(whole)}"
                findings.append(Finding(draft.line, Kind.REPAIRED, text))
                draft.cells[column] = whole
