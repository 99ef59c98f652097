"""A table as numbered lines of trimmed cells, whatever file it came from."""

import html
import re
import string
import unicodedata
from collections.abc import Iterable, Sequence

from attrs import Factory, frozen

from mtnd.mpds.findings import Finding, Kind, PlanError, quoted
from mtnd.mpds.limits import (
    CELL_TOO_LONG,
    MAX_CELL_LENGTH,
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_LINES,
    TOO_MANY_CELLS,
    TOO_MANY_LINES,
)
from mtnd.spreadsheets import unguarded

_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_SPACES = dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f"), " ")
_FULL_WIDTH = {ord(c) + 0xFEE0: c for c in string.ascii_letters + string.digits}
_CHARACTERS = _INVISIBLE | _SPACES | _FULL_WIDTH
_SYMBOLS = {"geq": "≥", "ge": "≥", "leq": "≤", "le": "≤", "Omega": "Ω", "%": "%"}
_SYMBOL = re.compile(r"\\(geq?|leq?|Omega|%)")
_MAY_HOLD_MARKUP = re.compile("[<$&*=]")
_MOST_LAYERS = 5


@frozen
class Line:
    """`cells` ends at the last one that is filled. `width` is how many the file gave.

    A line that `is_too_wide` had more past the last column, which only a header may have.
    """

    number: int
    cells: tuple[str, ...]
    width: int
    had_markup: bool = False
    is_too_wide: bool = False

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def wording(self) -> list[str]:
        """Equal for a header and its copy on another page, however the words were wrapped."""
        return [squeezed(cell).casefold() for cell in self.cells]

    @property
    def text(self) -> str:
        return " | ".join(filter(None, self.cells))


@frozen
class Table:
    """A text file, a PDF or a workbook's sheet, with what its reader has to say."""

    lines: list[Line]
    title: str = ""
    findings: list[Finding] = Factory(list)
    hidden: bool = False


def lines_from(
    records: Iterable[tuple[int, Sequence[str]]], *, has_separators: bool = True
) -> list[Line]:
    """Empty lines are left out. With no separators to shift a cell, all lines are equally wide."""
    lines = []
    total = 0
    for number, record in records:
        is_too_wide = bool("".join(record[MAX_COLUMNS:]).strip())
        given = [_trimmed(cell, number) if cell else "" for cell in record[:MAX_COLUMNS]]
        cells = [cell and _without_markup(cell) for cell in given]
        had_markup = cells != given
        while cells and not cells[-1]:
            cells.pop()
        if not (cells or is_too_wide):
            continue
        total += len(record) if is_too_wide else len(cells)
        if number > MAX_LINES:
            raise PlanError(TOO_MANY_LINES, number)
        if total > MAX_CELLS:
            raise PlanError(TOO_MANY_CELLS, number)
        width = len(record) if has_separators else MAX_COLUMNS
        lines.append(Line(number, tuple(cells), width, had_markup, is_too_wide))
    return lines


def marked_as_struck(text: str) -> str:
    """So that it passes for no code and no response."""
    return f"<s>{text}</s>" if text.strip() else ""


def without_struck(runs: Sequence[tuple[str, bool]], line: int, findings: list[Finding]) -> str:
    """A cell from its runs of text, each with whether it is struck out."""
    kept, struck = ("".join(text for text, it in runs if it == side) for side in (False, True))
    if not struck.strip():
        return "".join(text for text, _ in runs)
    if not kept.strip():
        return marked_as_struck("".join(text for text, _ in runs))
    # In `ALS<s> or </s>BLS` the words that are left stay apart.
    kept = "".join(" " * (" " in text) if is_struck else text for text, is_struck in runs)
    kept = re.sub(" +", " ", kept).strip()
    text = f"the struck-out {quoted(struck)} is left out, which leaves {quoted(kept)}"
    findings.append(Finding(line, Kind.REPAIRED, text, "struck-out words"))
    return kept


def folded(text: str) -> str:
    """For comparing without regard to case or to the amount of space."""
    return " ".join(text.casefold().split())


def squeezed(text: str) -> str:
    return "".join(text.split())


def _trimmed(cell: str, line: int) -> str:
    if len(cell) > MAX_CELL_LENGTH:
        raise PlanError(CELL_TOO_LONG, line)
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_CHARACTERS)).strip("\u200c\u200d")
    return unguarded(cell.strip()).replace("\r\n", "\n").replace("\r", "\n").strip()


def _without_markup(cell: str) -> str:
    for _ in range(_MOST_LAYERS):
        if not _MAY_HOLD_MARKUP.search(cell):
            break
        before = cell
        cell = re.sub(r"(?<=\d) ?<sup>(st|nd|rd|th)</sup>", r"\1", cell)
        # A footnote's mark must not become a digit or a suffix of the code before it.
        cell = re.sub(r"<sup>([^<]{1,20})</sup>", r"[\1]", cell)
        cell = re.sub(r"(?i)<br ?/?>", " ", cell)
        cell = re.sub(r"(?i)</?(?:b|i|u|em|strong|sub)>", "", cell)
        cell = re.sub(r"\$([^$]{1,40})\$", _formula_as_text, cell)
        cell = re.sub(r"&(?:amp|lt|gt|ge|le|quot|nbsp|Omega);", lambda m: html.unescape(m[0]), cell)
        cell = re.sub(r'^(?:\*\*([^*]+)\*\*|="([^"]*)")$', r"\1\2", cell)
        cell = cell.translate(_SPACES).strip()
        if cell == before:
            break
    return cell


def _formula_as_text(match: re.Match[str]) -> str:
    text, symbols = _SYMBOL.subn(lambda symbol: _SYMBOLS[symbol[1]], match[1])
    return text if symbols else match[0]
