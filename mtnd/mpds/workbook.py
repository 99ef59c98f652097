"""The sheets of an xlsx, xls or ods file, with the values that a spreadsheet shows."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any

from mtnd.mpds.cells import Table, lines_from, marked_as_struck, without_struck
from mtnd.mpds.findings import Finding, Kind, PlanError, quoted
from mtnd.mpds.limits import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_LINES,
    MAX_UNPACKED_BYTES,
    MAX_WORKBOOK_PARTS,
    TOO_MANY_CELLS,
    TOO_MANY_COLUMNS,
    TOO_MANY_LINES,
    in_child_process,
)

_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})["']""")
_ROW_NUMBER = re.compile(rb"""row\s[^>]*?\br=["']([0-9]{1,9})["']""")
_END_OF_RECORD = re.compile(rb"row[ />]|si>")
_ODS_CELL = b"<table:table-cell"
_ODS_ROW_END = b"</table:table-row>"
# Cells that hold only a colour or a border cost time as well.
_MOST_CELLS_SEEN = 3 * MAX_CELLS
# A parser holds this much at once: a row, a string, or the whole of any other part.
_MOST_ELEMENTS_HELD = 200_000
_MOST_WIDE_LINES = 100
_UNSEEN = {"xls": "struck-out text or hidden rows", "ods": "struck-out text, hidden rows or merges"}

_Records = dict[int, list[str]]


def read_workbook(data: bytes, kind: str, sheet: str | None) -> list[Table]:
    """The sheet of that name, or else every sheet. A hidden one is then given with no lines."""
    if kind != "xlsx":
        return in_child_process(partial(_read_with_calamine, data, kind, sheet))
    with _blaming_the_file(kind), warnings.catch_warnings():
        # They concern styles and extensions, which are not read.
        warnings.filterwarnings("ignore", module="openpyxl")
        return _XlsxReader(data).tables(sheet)


@contextmanager
def _blaming_the_file(kind: str) -> Iterator[None]:
    try:
        yield
    except (PlanError, MemoryError, ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # Each library fails in many ways, and a panic in calamine's Rust is no Exception.
        raise PlanError(f"this is not a readable {kind} workbook: {quoted(str(error))}") from None


class _Archive(zipfile.ZipFile):
    """Checks each part as it is opened, so that no parser meets one that is too large."""

    def __init__(self, data: bytes) -> None:
        super().__init__(io.BytesIO(data))
        if len(self.infolist()) > MAX_WORKBOOK_PARTS:
            raise PlanError(f"a workbook may have {MAX_WORKBOOK_PARTS} parts at most")
        if sum(part.file_size for part in self.infolist()) > MAX_UNPACKED_BYTES:
            raise PlanError(f"a workbook may unpack to {MAX_UNPACKED_BYTES >> 20} MiB at most")

    def content(self, name: str) -> bytes:
        part = self.getinfo(name)
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise PlanError("the workbook is compressed in a way that its format does not allow")
        with super().open(part) as stream:
            content = stream.read(part.file_size)
        if b"<!ENTITY" in content.replace(b"\0", b""):
            raise PlanError("the workbook declares XML entities, which its format does not allow")
        return content

    def open(self, name: Any, *_: Any, **__: Any) -> io.BytesIO:
        """As openpyxl calls it."""
        content = self.content(name)
        # Styles for tables and conditions are not used, and there may be one for each column.
        content = _without(content, content.find(b"<dxfs"), content.find(b"</dxfs>"), b"</dxfs>")
        # There may be a million rows after the table, with nothing but a style.
        first_empty = content.find(b"<row", _last_value(content))
        content = _without(content, first_empty, content.rfind(b"</sheetData>"))
        if content.count(b"<row") > 2 * MAX_LINES:
            raise PlanError(TOO_MANY_LINES)
        if content.count(b"<") - content.count(b"</") > _MOST_CELLS_SEEN:
            raise PlanError(TOO_MANY_CELLS)
        start = 0
        for record in _END_OF_RECORD.finditer(content + b"row>"):
            if content.count(b"<", start, record.start()) > _MOST_ELEMENTS_HELD:
                raise PlanError(f"the workbook's part {quoted(name)} is too intricate to read")
            start = record.end()
        return io.BytesIO(content)


def _without(content: bytes, start: int, end: int, end_tag: bytes = b"") -> bytes:
    return content[:start] + content[end + len(end_tag) :] if 0 <= start < end else content


def _last_value(sheet: bytes) -> int:
    end = sheet.rfind(b"</sheetData>")
    return max(sheet.rfind(b"<v", 0, end), sheet.rfind(b"<is", 0, end), 0)


def _chosen(visible: dict[str, bool], name: str | None) -> dict[str, bool]:
    """Sheets by title, and whether each is to be read."""
    if name is None:
        return visible
    named = {
        title: True for title in visible if title.strip().casefold() == name.strip().casefold()
    }
    if not named:
        titles = ", ".join(map(quoted, visible))
        raise PlanError(f"no sheet is named {quoted(name)}; there are {titles}")
    return named


class _XlsxReader:
    """Drives openpyxl's parsers, since its streaming mode drops hidden rows and partial strikes."""

    def __init__(self, data: bytes) -> None:
        from openpyxl.reader.excel import ExcelReader

        self._archive = _Archive(data)
        self._reader: Any = ExcelReader(io.BytesIO(data), keep_links=False, rich_text=True)
        self._reader.archive = self._archive
        self._cells_left = _MOST_CELLS_SEEN
        self._styles: dict[int, tuple[bool, str]] = {}

    def tables(self, name: str | None) -> list[Table]:
        from openpyxl.styles.stylesheet import apply_stylesheet

        reader = self._reader
        reader.read_manifest()
        reader.read_workbook()
        found = [(s, rel) for s, rel in reader.parser.find_sheets() if "chart" not in rel.Type]
        chosen = _chosen({sheet.name: sheet.state == "visible" for sheet, _ in found}, name)
        parts = {s.name: self._archive.read(rel.target) for s, rel in found if chosen.get(s.name)}
        _refuse_oversize(list(parts.values()))
        reader.read_strings()
        apply_stylesheet(self._archive, reader.wb)
        return [
            self._table(t, parts[t]) if t in parts else Table([], t, hidden=True) for t in chosen
        ]

    def _table(self, title: str, part: bytes) -> Table:
        from openpyxl.utils import range_boundaries
        from openpyxl.worksheet._reader import WorkSheetParser

        book = self._reader.wb
        parser: Any = WorkSheetParser(
            io.BytesIO(part),
            self._reader.shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
            rich_text=True,
        )
        records: _Records = {}
        findings: list[Finding] = []
        too_wide: list[int] = []
        for number, cells in parser.parse():
            form = parser.row_dimensions.pop(str(number), {})
            filled = {c["column"] - 1: c for c in cells if c["value"] is not None}
            width = max(filled, default=-1) + 1
            self._spend(max(len(cells), width) + 1)
            if not filled:
                continue
            records[number] = record = [""] * width
            for column, cell in filled.items():
                record[column] = self._shown(cell, number, findings)
            # A header may be too wide, but there is no need to read a whole sheet that is.
            too_wide += [number] * bool("".join(record[MAX_COLUMNS:]).strip())
            if len(too_wide) > _MOST_WIDE_LINES:
                raise PlanError(TOO_MANY_COLUMNS, too_wide[1])
            if _is_hidden(form, "ht"):
                text = "a hidden row is read as being in force"
                findings.append(Finding(number, Kind.ASSUMED, text, text))
        for letter, form in parser.column_dimensions.items():
            span = slice(int(form["min"]) - 1, int(form["max"]))
            if _is_hidden(form, "width") and any(any(r[span]) for r in records.values()):
                text = f"the hidden column {letter} is read like the others"
                findings.append(Finding(min(records), Kind.REMARK, text, "a hidden column"))
        merged = (range_boundaries(reference.decode()) for reference in _MERGED.findall(part))
        _spread_merged([tuple(n or 0 for n in corners) for corners in merged], records)
        return Table(lines_from(records.items(), has_separators=False), title, findings)

    def _spend(self, cells: int) -> None:
        self._cells_left -= cells
        if self._cells_left < 0:
            raise PlanError(TOO_MANY_CELLS)

    def _shown(self, cell: dict[str, Any], line: int, findings: list[Finding]) -> str:
        value = cell["value"]
        is_struck, number_format = self._style(cell["style_id"])
        if not isinstance(value, list):
            text = _formatted(value, number_format)
            return marked_as_struck(text) if is_struck else text
        # A run of text with no font of its own has the cell's.
        runs = [
            (_formatted(str(run)), is_struck if isinstance(run, str) else bool(run.font.strike))
            for run in value
        ]
        return without_struck(runs, line, findings)

    def _style(self, index: int) -> tuple[bool, str]:
        """Whether it strikes out, and its number format."""
        if index not in self._styles:
            from openpyxl.cell.read_only import ReadOnlyCell

            sheet: Any = SimpleNamespace(parent=self._reader.wb)
            cell = ReadOnlyCell(sheet, 1, 1, None, style_id=index)
            self._styles[index] = bool(cell.font.strike), cell.number_format or ""
        return self._styles[index]


def _refuse_oversize(sheets: list[bytes]) -> None:
    """From the XML's bytes, since parsing as far as the limit would take many seconds."""
    if sum(part.count(b"</v>") + part.count(b"</is>") for part in sheets) > MAX_CELLS:
        raise PlanError(TOO_MANY_CELLS)
    for part in sheets:
        row = _ROW_NUMBER.match(part, part.rfind(b"<row ", 0, _last_value(part)) + 1)
        if row and int(row[1]) > MAX_LINES:
            raise PlanError(TOO_MANY_LINES, int(row[1]))


def _is_hidden(form: dict[str, str], size: str) -> bool:
    return form.get("hidden") in ("1", "true") or float(form.get(size, 1)) == 0


def _spread_merged(ranges: Sequence[tuple[int, ...]], records: _Records) -> None:
    """A merged cell's value belongs to each row and column that it spans. All count from 1."""
    work = 0
    for left, top, right, bottom in ranges:
        first = records.get(top, [])
        value = "".join(first[left - 1 : left])
        is_title = sum(map(bool, first)) == 1
        right = min(right, MAX_COLUMNS)
        spreads = bool(value) and not is_title
        work += len(first) + spreads * max(bottom - top + 1, 0) * right
        if work > 5 * MAX_CELLS:
            raise PlanError(TOO_MANY_CELLS)
        for record in filter(None, map(records.get, range(top, bottom + 1) if spreads else ())):
            record.extend([""] * (right - len(record)))
            record[left - 1 : right] = [value] * (right - left + 1)


def _read_with_calamine(data: bytes, kind: str, name: str | None) -> list[Table]:
    """It builds every cell of a sheet at once, so it is run under a limit on memory."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    with _blaming_the_file(kind):
        try:
            book = CalamineWorkbook.from_filelike(
                _checked_ods(data) if kind == "ods" else io.BytesIO(data)
            )
        except CalamineError:
            # All that it says is that it cannot detect the format.
            reason = f"it is damaged, has a password, or has far more than {MAX_CELLS} cells"
            raise PlanError(f"this is not a readable {kind} workbook: {reason}") from None
        visible = {s.name: s.visible == SheetVisibleEnum.Visible for s in book.sheets_metadata}
        return [
            _calamine_table(book.get_sheet_by_name(title), kind)
            if read
            else Table([], title, hidden=True)
            for title, read in _chosen(visible, name).items()
        ]


def _calamine_table(sheet: Any, kind: str) -> Table:
    last_row, last_column = sheet.end or (0, 0)
    if last_row >= MAX_LINES:
        raise PlanError(TOO_MANY_LINES, last_row + 1)
    if (last_row + 1) * (last_column + 1) > _MOST_CELLS_SEEN:
        raise PlanError(TOO_MANY_CELLS)
    rows = enumerate(sheet.to_python(skip_empty_area=False), 1)
    records = {number: list(map(_formatted, row)) for number, row in rows}
    merged = [(a[1] + 1, a[0] + 1, b[1] + 1, b[0] + 1) for a, b in sheet.merged_cell_ranges or ()]
    _spread_merged(merged, records)
    text = f"mtnd cannot see {_UNSEEN[kind]} in {kind}; if there are any, save the plan as xlsx"
    findings = [Finding(1, Kind.ASSUMED, text, "what the format does not show")]
    return Table(lines_from(records.items(), has_separators=False), sheet.name, findings)


def _checked_ods(data: bytes) -> io.BytesIO:
    """A copy that is within the limits, and whose header does not run on for thousands of cells."""
    copy = io.BytesIO()
    with _Archive(data) as source, zipfile.ZipFile(copy, "w") as target:
        for name in dict.fromkeys(source.namelist()):
            rows = source.content(name).split(_ODS_ROW_END)
            target.writestr(name, _ODS_ROW_END.join(map(_shortened, rows)))
    copy.seek(0)
    return copy


def _shortened(row: bytes) -> bytes:
    """It still has a value past the last column, so it is refused unless it is the header."""
    *kept, _ = row.split(_ODS_CELL, MAX_COLUMNS + 2)
    return _ODS_CELL.join(kept) if len(kept) > MAX_COLUMNS + 1 and b"<text:p" in kept[-1] else row


def _formatted(value: object, style: str = "") -> str:
    if value == "":
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if "E+" in style.upper():
            return f"{value:.2E}"
        if style.endswith("%"):
            return f"{value * 100:.15g}%"
        return f"{value:.15g}".zfill(len(style) if set(style) == {"0"} else 0)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value).replace("_x000D_", "")
