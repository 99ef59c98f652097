"""The sheets of an xlsx file, with the values that Excel shows."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from mtnd.mpds.cells import Line, lines_from
from mtnd.mpds.findings import PlanError, quoted
from mtnd.mpds.limits import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_LINES,
    MAX_UNPACKED_BYTES,
    MAX_WORKBOOK_PARTS,
)

_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})["']""")
_EXCEL_ROWS = 1 << 20
# Cells that hold only a colour or a border cost time as well.
_MOST_CELLS_SEEN = 5 * MAX_CELLS

_Records = dict[int, list[str]]


def read_workbook(data: bytes, sheet: str | None) -> dict[str, list[Line]]:
    """The sheet of that name, or else every sheet that is not hidden."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            # They concern styles and extensions, which are not read.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(
                _unpacked(data), read_only=True, data_only=True, keep_links=False
            )
            reader = _SheetReader()
            return {s.title: reader.lines(s) for s in _chosen(book.worksheets, sheet)}
    except PlanError:
        raise
    except Exception as error:
        # zipfile, the XML parser and openpyxl each fail in many ways on a damaged file.
        raise PlanError(f"this is not a readable xlsx workbook: {quoted(str(error))}") from None


def _unpacked(data: bytes) -> io.BytesIO:
    """A copy without compression, so that no later read can grow past the limit."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(copy, "w") as target:
        parts = {part.filename: part for part in source.infolist()}
        if "[Content_Types].xml" not in parts:
            raise PlanError("this is not an xlsx workbook; save the plan as CSV, TSV or xlsx")
        if len(parts) > MAX_WORKBOOK_PARTS:
            raise PlanError(f"a workbook may have {MAX_WORKBOOK_PARTS} parts at most")
        if sum(part.file_size for part in parts.values()) > MAX_UNPACKED_BYTES:
            raise PlanError(f"a workbook may unpack to {MAX_UNPACKED_BYTES >> 20} MiB at most")
        for name, part in parts.items():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise PlanError("the workbook is compressed in a way that xlsx does not allow")
            with source.open(part) as stream:
                content = stream.read(part.file_size)
            if b"<!ENTITY" in content.replace(b"\0", b""):
                raise PlanError("the workbook declares XML entities, which xlsx does not allow")
            target.writestr(name, content)
    return copy


def _chosen(sheets: list[Any], name: str | None) -> list[Any]:
    if name is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() == name.strip().casefold()]
    if not named:
        titles = ", ".join(quoted(sheet.title) for sheet in sheets)
        raise PlanError(f"no sheet is named {quoted(name)}; there are {titles}")
    return named


class _SheetReader:
    """Counts cells across the sheets of one workbook."""

    def __init__(self) -> None:
        self._cells_left = _MOST_CELLS_SEEN

    def lines(self, sheet: Any) -> list[Line]:
        records: _Records = {}
        # The size that a sheet declares is often wrong.
        sheet.reset_dimensions()
        for number, row in enumerate(sheet.iter_rows(), 1):
            self._spend(len(row) + 1)
            if number > _EXCEL_ROWS:
                raise PlanError(f"a plan may have {MAX_LINES} lines at most", number)
            if any(cell.value is not None for cell in row):
                records[number] = [_shown(cell) for cell in row]
        self._spread_merged(sheet, records)
        lines = lines_from(records.items())
        # A sheet has no separators that could shift a cell, so every line is as wide as any.
        return [Line(line.number, line.cells, MAX_COLUMNS, line.had_markup) for line in lines]

    def _spend(self, cells: int) -> None:
        self._cells_left -= cells
        if self._cells_left < 0:
            raise PlanError(f"a plan may have {MAX_CELLS} cells at most")

    def _spread_merged(self, sheet: Any, records: _Records) -> None:
        """A merged cell's value belongs to each row and column that it spans."""
        from openpyxl.utils import range_boundaries

        # Only the mode that would build every cell of a range offers the ranges publicly.
        with sheet._get_source() as source:
            ranges = _MERGED.findall(source.read())
        for reference in ranges:
            left, top, right, bottom = (n or 0 for n in range_boundaries(reference.decode()))
            first = records.get(top, [])
            self._spend(len(first))
            value = "".join(first[left - 1 : left])
            is_title = sum(map(bool, first)) == 1
            if not value or is_title:
                continue
            right = min(right, MAX_COLUMNS)
            self._spend(max(bottom - top + 1, 0) * right)
            for record in filter(None, map(records.get, range(top, bottom + 1))):
                record.extend([""] * (right - len(record)))
                record[left - 1 : right] = [value] * (right - left + 1)


def _shown(cell: Any) -> str:
    """What is struck out must not pass for a code or a response."""
    if cell.value is None:
        return ""
    return f"<s>{_formatted(cell)}</s>" if cell.font.strike else _formatted(cell)


def _formatted(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        style = cell.number_format or ""
        if "E+" in style.upper():
            return f"{value:.2E}"
        if style.endswith("%"):
            return f"{value * 100:.15g}%"
        return f"{value:.15g}".zfill(len(style) if set(style) == {"0"} else 0)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value).replace("_x000D_", "")
