"""From the bytes of a file to a Plan."""

import io
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from attrs import evolve, frozen

from mtnd.mpds.cells import Table, folded
from mtnd.mpds.coverage import Claim
from mtnd.mpds.damage import mended_spellings, read_codes
from mtnd.mpds.delimited import read_delimited
from mtnd.mpds.findings import Finding, Kind, PlanError, quoted
from mtnd.mpds.layout import Layout, NoCodes, find_layout, layout_like
from mtnd.mpds.limits import MAX_CELLS, MAX_CODES, MAX_FILE_BYTES, TOO_MANY_CELLS
from mtnd.mpds.plan import Plan, Row
from mtnd.mpds.rows import Draft, find_rows
from mtnd.mpds.workbook import read_workbook

# A few headings with nothing under them are the agency's own. More are a spreadsheet's accident.
_MOST_EMPTY_COLUMNS = 20
_ZIP_PARTS = {
    "xl/workbook.bin": "an xlsb workbook",
    "word/document.xml": "a Word document (docx)",
    "ppt/presentation.xml": "a PowerPoint presentation (pptx)",
    "Index/Document.iwa": "an Apple Numbers or Pages document",
    "[Content_Types].xml": "xlsx",
}
_OPEN_DOCUMENTS = {
    b"opendocument.spreadsheet": "ods",
    b"opendocument.text": "an OpenDocument text (odt)",
    b"opendocument.presentation": "an OpenDocument presentation (odp)",
}
_OFFICE_STREAMS = {
    "EncryptedPackage": "a password-protected Office file",
    "WordDocument": "a Word document (doc)",
    "PowerPoint Document": "a PowerPoint presentation (ppt)",
}
_SIGNATURES = {
    rb"\s{0,20}%PDF": "pdf",
    rb"\x1f\x8b": "compressed with gzip",
    rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0|MM\0\*": "a picture",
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
    names = [code_columns] if isinstance(code_columns, str) else code_columns
    with naming_file(None if isinstance(source, bytes) else os.fspath(source)):
        return plan_from(_tables(content_of(source), sheet, encoding), names, header_line)


@contextmanager
def naming_file(file: str | None) -> Iterator[None]:
    try:
        yield
    except PlanError as error:
        raise PlanError(error.reason, error.line, file) from None


def content_of(source: bytes | str | os.PathLike[str]) -> bytes:
    if not isinstance(source, bytes):
        try:
            with Path(source).open("rb") as stream:
                source = stream.read(MAX_FILE_BYTES + 1)
        except (OSError, ValueError) as error:
            raise PlanError(getattr(error, "strerror", None) or str(error)) from None
    if len(source) > MAX_FILE_BYTES:
        raise PlanError(f"a plan may be {MAX_FILE_BYTES >> 20} MiB at most")
    return source


def kind_of(data: bytes) -> str:
    """`text`, `xlsx`, `xls`, `ods`, `pdf`, or words for what else the file is."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return next((k for n, k in _OFFICE_STREAMS.items() if n.encode("utf-16-le") in data), "xls")
    if not data.startswith(b"PK\x03\x04"):
        return next((k for start, k in _SIGNATURES.items() if re.match(start, data)), "text")
    # zipfile fails in many ways on a damaged file, and the workbook's reader will say how.
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = set(archive.namelist())
        if "mimetype" not in names:
            return next((k for part, k in _ZIP_PARTS.items() if part in names), "a zip archive")
        with archive.open("mimetype") as stream:
            media_type = stream.read(100)
        return next((k for end, k in _OPEN_DOCUMENTS.items() if end in media_type), "a document")
    return "xlsx"


def _tables(data: bytes, sheet: str | None, encoding: str | None) -> list[Table]:
    kind = kind_of(data)
    if kind == "text":
        findings: list[Finding] = []
        return [Table(read_delimited(data, encoding, findings), findings=findings)]
    if kind in ("xlsx", "xls", "ods"):
        return read_workbook(data, kind, sheet)
    if kind == "pdf":
        raise PlanError("this is a PDF; make a CSV of it with `mtnd plan import`, and check that")
    raise PlanError(f"this is {kind}; save the plan's table as plain xlsx or CSV")


@frozen
class _Sheet:
    """The rows of one table. Their `sheet` is its title only if the plan has several."""

    headings: list[str]
    code_headings: list[str]
    entries: list[tuple[Row, tuple[Claim, ...]]]
    findings: list[Finding]


def plan_from(tables: list[Table], names: Sequence[str], header_line: int | None) -> Plan:
    """Sheets with the same headings are one plan."""
    layouts = _layouts(tables, names, header_line)
    several = len(layouts) > 1
    titles = ", ".join(quoted(table.title) for table, _ in layouts)
    if len({layout.names for _, layout in layouts}) > 1:
        raise PlanError(f"the sheets {titles} all hold codes, under different headings; name one")
    totals = _Totals()
    sheets = []
    for table, layout in layouts:
        try:
            sheets.append(_read_sheet(table, layout, table.title if several else None, totals))
        except PlanError as error:
            place = f"on the sheet {quoted(table.title)}, " if several else ""
            raise PlanError(place + error.reason, error.line) from None
    findings = [finding for sheet in sheets for finding in sheet.findings]
    if several:
        text = f"the sheets {titles} are read as one plan; if one is not in force, hide it"
        findings.append(Finding(1, Kind.ASSUMED, text, "several sheets"))
    for table in tables:
        if (table.lines or table.hidden) and not any(table is it for it, _ in layouts):
            reason = "is hidden" if table.hidden else "holds no codes"
            text = f"the sheet {quoted(table.title)} {reason}"
            findings.append(Finding(1, Kind.SKIPPED, text, f"a sheet that {reason}"))
    return _joined(sheets, findings)


def _joined(sheets: list[_Sheet], findings: list[Finding]) -> Plan:
    """Each column takes the spelling and place that it has on the first sheet with it."""
    spellings = {folded(h): h for sheet in reversed(sheets) for h in sheet.headings}
    names = {h: spellings[folded(h)] for sheet in sheets for h in sheet.headings}
    blank = dict.fromkeys(names.values(), "")
    entries = [
        (evolve(row, cells=blank | {names[h]: cell for h, cell in row.cells.items()}), claims)
        for sheet in sheets
        for row, claims in sheet.entries
    ]
    return Plan(list(blank), sheets[0].code_headings, entries, findings)


def _layouts(
    tables: list[Table], names: Sequence[str], header_line: int | None
) -> list[tuple[Table, Layout]]:
    layouts: dict[int, Layout] = {}
    failures: list[PlanError] = []
    for index, table in enumerate(tables):
        if table.hidden:
            continue
        try:
            layouts[index] = find_layout(table.lines, names, header_line)
        except NoCodes as error:
            failures.append(error)
    if not layouts:
        raise failures[0] if failures else PlanError("every sheet is hidden; name one")
    first = next(iter(layouts.values()))
    # A sheet that has only local codes is known by its headings.
    for index, table in enumerate(tables):
        if index not in layouts and (layout := layout_like(first, table.lines)):
            layouts[index] = layout
    # A sheet that has the headings and nothing more is a blank form.
    filled = [i for i in sorted(layouts) if tables[i].lines[-1] not in layouts[i].header_lines]
    return [(tables[index], layouts[index]) for index in filled or list(layouts)[:1]]


class _Totals:
    """Counts cells and codes across the sheets of one plan."""

    cells = 0
    codes = 0


def _read_sheet(table: Table, layout: Layout, sheet: str | None, totals: _Totals) -> _Sheet:
    findings = list(table.findings)
    drafts = find_rows(table.lines, layout, findings)
    if not drafts:
        raise PlanError("no row has a code", layout.header.number if layout.header else None)
    if layout.header is None:
        reason = "no header was found, so the columns are numbered"
        findings.append(Finding(drafts[0].line, Kind.ASSUMED, reason))
    headings = _headings(layout, drafts, findings)
    if len(headings) == len(layout.code_columns):
        reason = "there is only a code here; separate columns with commas, semicolons or tabs"
        raise PlanError(reason, drafts[0].line)
    totals.cells += len(headings) * len(drafts)
    if totals.cells > MAX_CELLS:
        raise PlanError(TOO_MANY_CELLS)
    for draft in drafts:
        draft.cells.extend([""] * (max(headings) + 1 - len(draft.cells)))
    claims = list(_claims(drafts, layout, findings, totals))
    _mend_words(
        drafts, {c: h for c, h in headings.items() if c not in layout.code_columns}, findings
    )
    rows = (Row(d.line, {h: d.cells[c] for c, h in headings.items()}, sheet) for d in drafts)
    return _Sheet(
        list(headings.values()),
        [headings[column] for column in layout.code_columns],
        list(zip(rows, claims, strict=True)),
        [evolve(finding, sheet=sheet) for finding in findings] if sheet else findings,
    )


def _headings(layout: Layout, drafts: list[Draft], findings: list[Finding]) -> dict[int, str]:
    """A name of its own for each column that has a heading or a value."""
    used = {column for draft in drafts for column, cell in enumerate(draft.cells) if cell}
    used.update(layout.code_columns)
    headed = {c for line in layout.header_lines for c, cell in enumerate(line.cells) if cell}
    last = max(used)
    stray = {column for column in headed if column > last}
    if layout.header and (len(stray) > _MOST_EMPTY_COLUMNS or layout.header.is_too_wide):
        headed -= stray
        text = f"the columns after {quoted(layout.heading(last))} have nothing under their headings"
        findings.append(Finding(layout.header.number, Kind.SKIPPED, text, "empty columns"))
    headings = {}
    taken = set()
    for column in sorted(used | headed):
        name = layout.heading(column) or f"Column {column + 1}"
        unique, count = name, 1
        while folded(unique) in taken:
            count += 1
            unique = f"{name} ({count})"
        taken.add(folded(unique))
        headings[column] = unique
    return headings


def _claims(
    drafts: list[Draft], layout: Layout, findings: list[Finding], totals: _Totals
) -> Iterator[tuple[Claim, ...]]:
    """Also writes each repaired code back into its cell."""
    codes = [layout.code(draft.cells) for draft in drafts]
    first = layout.code_columns[0]
    prefixes = {""}
    for draft, coverage in zip(drafts, read_codes(codes, [d.line for d in drafts]), strict=True):
        totals.codes += sum(claim.breadth for claim in coverage.claims)
        if totals.codes > MAX_CODES:
            reason = (
                f"with ranges and suffixes spelt out, a plan may have {MAX_CODES} codes at most"
            )
            raise PlanError(reason, draft.line)
        findings.extend(Finding(draft.line, kind, text) for kind, text in coverage.notes)
        draft.cells[first] = draft.cells[first].removeprefix("'")
        if layout.code(draft.cells) == draft.cells[first]:
            draft.cells[first] = coverage.text
        prefix = layout.prefix(draft.cells)
        if prefix not in prefixes:
            prefixes.add(prefix)
            text = f"{quoted(prefix)} before a code is read as a local prefix"
            findings.append(Finding(draft.line, Kind.ASSUMED, text, "a prefix before the codes"))
        yield (
            tuple(evolve(c, prefix=prefix) for c in coverage.claims) if prefix else coverage.claims
        )


def _mend_words(drafts: list[Draft], headings: dict[int, str], findings: list[Finding]) -> None:
    mended = mended_spellings(draft.cells[column] for draft in drafts for column in headings)
    for draft in drafts:
        for column, heading in headings.items():
            if whole := mended.get(draft.cells[column]):
                text = f"{heading}: {quoted(draft.cells[column])} read as {quoted(whole)}"
                findings.append(Finding(draft.line, Kind.REPAIRED, text, "a broken word"))
                draft.cells[column] = whole
