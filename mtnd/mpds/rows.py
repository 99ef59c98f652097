"""Tells a plan's rows from its titles, repeated headers, section headings and legends."""

import re
from collections import Counter

from attrs import define

from mtnd.mpds.cells import Line
from mtnd.mpds.coverage import first_determinant, read_coverage, starts_with_determinant
from mtnd.mpds.damage import Vocabulary
from mtnd.mpds.determinant import parse_determinant
from mtnd.mpds.findings import Finding, Kind, PlanError, quoted
from mtnd.mpds.layout import Layout
from mtnd.mpds.limits import (
    CELL_TOO_LONG,
    MAX_CELL_LENGTH,
    MAX_LOCAL_CODE_LENGTH,
    TOO_MANY_COLUMNS,
)

_LEGEND = re.compile(
    r"\W*(?:\w+ )?(?:legend|key|abbreviations?|glossary|definitions?|symbols?|(?:foot)?notes?)\b"
    r"(?!:\s*\w)",
    re.IGNORECASE,
)
_SECTION = re.compile(r"(?:(?:protocol|card) )?([0-9]{1,2})\.?", re.IGNORECASE)
_CUT_LIST = re.compile(r"(?:[,;-]|\b(?:suffix|suffixes|or|and|to))$", re.IGNORECASE)
_OUT_OF_USE = re.compile(r"\b(?:retired|inactive|deleted|obsolete|withdrawn)\b", re.IGNORECASE)
_SUFFIX_LIST = re.compile(r"(?<=[0-9])[^0-9]{1,150}$")
_TOTAL = re.compile(r"(?:grand |sub)?totals?:?", re.IGNORECASE)


@define
class Draft:
    """A row before its code is read."""

    line: int
    cells: list[str]


def find_rows(lines: list[Line], layout: Layout, findings: list[Finding]) -> list[Draft]:
    for line in lines:
        if line.is_too_wide and line.wording not in (it.wording for it in layout.header_lines):
            raise PlanError(TOO_MANY_COLUMNS, line.number)
    return _RowFinder(lines, layout, findings).rows()


class _RowFinder:
    def __init__(self, lines: list[Line], layout: Layout, findings: list[Finding]) -> None:
        self._layout = layout
        self._findings = findings
        start = max((line.number for line in layout.header_lines), default=0)
        for line in lines:
            if line.number < start and line is not layout.header:
                self._skip(line, "above the header")
        self._lines = [line for line in lines if line.number > start]
        self._codes = [layout.code(line.cells) for line in self._lines]
        self._wordings = [line.wording for line in layout.header_lines]
        self._usual_columns = self._find_usual_columns()
        self._vocabulary = Vocabulary(self._lines)
        self._rows: list[Draft] = []
        self._last_row_end = start
        self._after_page_break = False
        # Whether the last row may yet be continued: no section has begun since.
        self._row_is_open = False
        self._in_legend = False
        self._other_header: Line | None = None
        self._out_of_use_heading: Line | None = None

    def rows(self) -> list[Draft]:
        for index, line in enumerate(self._lines):
            if self._is_header(line):
                self._skip(line, "the header again")
                self._after_page_break, self._in_legend, self._other_header = True, False, None
                continue
            if self._continues(line, self._codes[index]):
                self._join(line)
            elif reason := self._why_not_a_row(index):
                self._pass_over(line, self._codes[index], reason)
                # A page's running title stands between a row and its remainder.
                if len(line.cells) == 1 and self._row_is_open:
                    continue
            else:
                self._keep(line, self._codes[index])
            self._after_page_break = False
        return self._rows

    def _find_usual_columns(self) -> set[int]:
        pairs = list(zip(self._lines, self._codes, strict=True))
        coded = [line for line, code in pairs if starts_with_determinant(code)]
        coded = coded or [line for line, code in pairs if code]
        counts = Counter(column for line in coded for column in self._filled(line))
        return {column for column, count in counts.items() if 4 * count >= 3 * len(coded)}

    def _filled(self, line: Line) -> set[int]:
        return {c for c, cell in enumerate(line.cells) if cell} - set(self._layout.code_columns)

    def _fits(self, line: Line) -> bool:
        """Whether it fills most of the columns that rows with determinants fill."""
        filled = self._filled(line)
        if not self._usual_columns:
            return bool(filled)
        return 2 * len(filled & self._usual_columns) > len(self._usual_columns)

    def _is_header(self, line: Line) -> bool:
        return line.wording in self._wordings

    def _is_other_header(self, line: Line) -> bool:
        if not self._wordings:
            return False
        header = self._wordings[0]
        cells = set(line.wording) - {""}
        code_heading = "".join(header[self._layout.code_columns[0] :][:1])
        shared = cells.intersection(header)
        return len(cells) > 1 and (code_heading in cells or 2 * len(shared) > len(cells))

    def _why_not_a_row(self, index: int) -> str | None:
        line, code = self._lines[index], self._codes[index]
        if starts_with_determinant(code):
            return "in a legend" if self._in_legend and not self._fits(line) else None
        if self._is_other_header(line):
            self._other_header = line
            return "the header of another table"
        if self._other_header:
            return "in another table"
        # In a narrow table, a legend's lines are as full as rows.
        surely_fits = self._fits(line) and len(self._usual_columns) > 2
        if not surely_fits and _LEGEND.match(code or line.text):
            self._in_legend = True
        if self._in_legend and not surely_fits:
            return "in a legend"
        if not self._filled(line) or self._is_section(index):
            return "a heading or note"
        if not self._could_be_local_code(line, code):
            return "no code"
        return None if self._fits(line) or self._is_among_rows(index) else "not shaped like a row"

    def _could_be_local_code(self, line: Line, code: str) -> bool:
        return (
            bool(line.cell(self._layout.code_columns[0]))
            and any(map(str.isalnum, code))
            and not _TOTAL.fullmatch(code)
            and (len(code) <= MAX_LOCAL_CODE_LENGTH or code[0].isdigit())
        )

    def _is_section(self, index: int) -> bool:
        """A protocol's number and name."""
        line = self._lines[index]
        number = _SECTION.fullmatch(self._codes[index])
        if not number or len({line.cells[column] for column in self._filled(line)}) > 1:
            return False
        following = filter(None, map(first_determinant, self._codes[index + 1 : index + 30]))
        return any(determinant.protocol == int(number[1]) for determinant in following)

    def _is_among_rows(self, index: int) -> bool:
        """A local code with few cells filled is a row if it stands next to one."""
        line, code = self._lines[index], self._codes[index]
        if code[0].isdigit() and not code.isdigit() and self._row_is_open:
            return True
        if re.search(r"[\s:]", code) or _SECTION.fullmatch(code):
            return False
        if line.number == self._last_row_end + 1:
            return True
        return any(
            self._fits(after) and not self._is_header(after)
            for after in self._lines[index + 1 : index + 2]
        )

    def _continues(self, line: Line, code: str) -> bool:
        if not self._row_is_open:
            return False
        if not any(map(line.cell, self._layout.code_columns)):
            return self._after_page_break and self._is_remainder(line)
        earlier = self._layout.code(self._rows[-1].cells)
        if len(self._layout.code_columns) > 1 or not starts_with_determinant(earlier):
            return False
        may_go_on = _CUT_LIST.search(earlier) or (self._after_page_break and not self._fits(line))
        return bool(may_go_on) and _extends_suffixes(earlier, code)

    def _is_remainder(self, line: Line) -> bool:
        """What a page break cuts off is a few cells, or ends of words and sentences."""
        return not self._fits(line) or all(cell[0].islower() for cell in line.cells if cell)

    def _join(self, line: Line) -> None:
        row = self._rows[-1]
        row.cells.extend([""] * (len(line.cells) - len(row.cells)))
        for column, rest in enumerate(line.cells):
            if rest and column in self._layout.code_columns:
                row.cells[column] += f" {rest}"
            elif rest:
                row.cells[column] = self._vocabulary.joined(row.cells[column], rest)
        if max(map(len, row.cells)) > MAX_CELL_LENGTH:
            raise PlanError(CELL_TOO_LONG, line.number)
        text = f"{quoted(line.text)} continues the row on line {row.line}"
        self._note(line, Kind.REPAIRED, text, "a row cut by a page break")
        self._last_row_end = line.number

    def _keep(self, line: Line, code: str) -> None:
        if self._other_header:
            raise PlanError(
                "the headings change here, and more codes follow; a plan must have one header",
                self._other_header.number,
            )
        header = self._layout.header
        if header and len(line.cells) > header.width:
            raise PlanError(
                f"{quoted(code)} has {len(line.cells)} cells and the header has {header.width}; "
                "put quotation marks round a cell that holds the separator, or add a heading",
                line.number,
            )
        if heading := self._out_of_use_heading:
            text = f"the rows under {quoted(heading.text)} are read as being in force"
            self._note(heading, Kind.ASSUMED, text)
            self._out_of_use_heading = None
        if line.had_markup:
            self._note(line, Kind.REPAIRED, "markup removed", "markup")
        self._rows.append(Draft(line.number, list(line.cells)))
        self._last_row_end = line.number
        self._row_is_open, self._in_legend = True, False

    def _pass_over(self, line: Line, code: str, reason: str) -> None:
        elsewhere = any(map(parse_determinant, line.cells))
        is_ruling = not any(map(str.isalnum, line.text))
        if reason == "a heading or note" and _OUT_OF_USE.search(line.text):
            self._out_of_use_heading = line
        if reason == "no code" and self._fits(line) and not (is_ruling or _TOTAL.fullmatch(code)):
            self._note(line, Kind.UNREADABLE, f"a row with no usable code: {quoted(line.text)}")
        elif elsewhere and not self._in_legend:
            self._note(line, Kind.UNREADABLE, f"its code is out of place: {quoted(line.text)}")
        else:
            self._skip(line, reason)
        if len(line.cells) > 1 or self._in_legend:
            self._row_is_open = False

    def _skip(self, line: Line, reason: str) -> None:
        self._note(line, Kind.SKIPPED, f"{reason}: {quoted(line.text)}", reason)

    def _note(self, line: Line, kind: Kind, text: str, cause: str = "") -> None:
        self._findings.append(Finding(line.number, kind, text, cause))


def _extends_suffixes(code: str, more: str) -> bool:
    suffixes = _SUFFIX_LIST.search(code)
    if not suffixes or any(map(str.isdigit, more)):
        return False
    # Any determinant will do to try the list on.
    try:
        before, after = (read_coverage(f"1A1{suffixes[0]} {end}").claims for end in ("", more))
    except PlanError:
        return False
    return after != before and after[0].certain
