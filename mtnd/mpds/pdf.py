"""The table in a PDF's pages, from its text and its ruled lines."""

import io
import logging
import re
import unicodedata
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from itertools import combinations, groupby, pairwise
from typing import Any

from attrs import Factory, define, frozen

from mtnd.mpds.cells import Table, lines_from, squeezed, without_struck
from mtnd.mpds.coverage import is_level, split_prefix, starts_with_determinant
from mtnd.mpds.findings import Finding, Kind, PlanError, quoted
from mtnd.mpds.limits import MAX_PAGES, MAX_UNPACKED_BYTES, in_child_process

_MOST_PAGE_BYTES = 2 << 20
# In points: the thickest ruled line, and how far apart two edges may be and still be one.
_TOLERANCE = 3
# In ems: a gap that parts two words, and one that parts two cells.
_WORD_GAP = 0.12
_CELL_GAP = 0.6
_LIGATURE = re.compile("[\ufb00-\ufb06]")
_OPEN_ENDED = re.compile(r"(?:[,;/&+-]|\b(?:or|and|to))\s*$")


@define
class _Run:
    """Letters drawn one after another along a line. `pieces` say which are struck out."""

    page: int
    left: float
    right: float
    top: float
    bottom: float
    pieces: list[tuple[str, bool]]

    @property
    def text(self) -> str:
        return "".join(text for text, _ in self.pieces)

    @property
    def middle(self) -> float:
        return (self.top + self.bottom) / 2

    def is_level_with(self, other: "_Run") -> bool:
        return self.top < other.middle < self.bottom or other.top < self.middle < other.bottom


@define
class _Row:
    """Its runs by column. A title, or a cell as wide as the table, is not `in_columns`."""

    page: int
    cells: dict[int, list[_Run]]
    in_columns: bool = True
    notes: list[tuple[Kind, str, str]] = Factory(list)

    def text(self, column: int) -> str:
        return "".join(text for text, _ in _unwrapped(self.cells.get(column, []))).strip()

    @property
    def top(self) -> float:
        return min(runs[0].top for runs in self.cells.values())

    @property
    def bottom(self) -> float:
        return max(runs[-1].bottom for runs in self.cells.values())

    def has_room_for(self, block: list[_Run], column: int) -> bool:
        """Whether the lines stand beside it, in a column that it has not filled."""
        if column in self.cells:
            return False
        overlap = min(self.bottom, block[-1].bottom) - max(self.top, block[0].top)
        return overlap > 0.4 * (block[0].bottom - block[0].top)

    @property
    def wording(self) -> list[str]:
        return [squeezed(self.text(column)) for column in sorted(self.cells)]


Box = tuple[float, float, float, float]


@frozen
class _Page:
    """`grids` has the boxes of each ruled table's cells."""

    number: int
    runs: list[_Run]
    grids: list[list[Box]]
    has_pictures: bool


def read_pdf(data: bytes) -> tuple[Table, list[int]]:
    """The table, and the page of each of its lines."""
    if find_spec("pdfplumber") is None:
        raise PlanError("reading a PDF needs the extra `pdf`: pip install 'mtnd[pdf]'")
    pages = in_child_process(partial(_read_pages, data))
    words = "".join(run.text for page in pages for run in page.runs)
    if not any(_is_code(run.text) for page in pages for run in page.runs):
        if not words.strip() or all(page.has_pictures and len(page.runs) < 10 for page in pages):
            raise PlanError(
                "this PDF holds pictures of pages and no text to read, as a scan does; "
                "ask the agency for the spreadsheet or document that it was made from"
            )
        if "(cid:" in words:
            raise PlanError(
                "this PDF's fonts do not say which letters they draw; ask for its source"
            )
    is_ruled = _is_ruled(pages)
    rows = _ruled_rows(pages) if is_ruled else _unruled_rows(pages)
    rows = _with_cut_rows_joined(rows)
    findings = []
    if not is_ruled:
        text = "the table is not ruled, so its rows and columns are told by where the text stands"
        findings.append(Finding(1, Kind.ASSUMED, text, "a table with no ruled lines"))
    records = []
    for line, row in enumerate(rows, 1):
        for cell in filter(_is_overprinted, row.cells.values()):
            text = f"texts are printed over one another: {_quoted(cell)}"
            findings.append(Finding(line, Kind.UNREADABLE, text, "overprinted text"))
        findings += [Finding(line, *note) for note in row.notes]
        columns = range(max(row.cells, default=-1) + 1)
        runs = (_unwrapped(row.cells.get(column, [])) for column in columns)
        records.append((line, [without_struck(cell, line, findings) for cell in runs]))
    numbers = [row.page for row in rows]
    with naming_page(numbers):
        return Table(lines_from(records, has_separators=False), findings=findings), numbers


@contextmanager
def naming_page(pages: list[int]) -> Iterator[None]:
    """A PDF's lines have no numbers that a person could look for."""
    try:
        yield
    except PlanError as error:
        line = error.line or 0
        place = f"page {pages[line - 1]}: " if 0 < line <= len(pages) else ""
        raise PlanError(place + error.reason) from None


def _read_pages(data: bytes) -> list[_Page]:
    import pdfplumber
    from pdfminer.pdfpage import PDFPage
    from pdfminer.pdftypes import stream_value

    logging.disable(logging.WARNING)
    try:
        # It is not closed, since that would visit every page.
        document = pdfplumber.open(io.BytesIO(data))
        total = 0
        for number, page in enumerate(PDFPage.create_pages(document.doc), 1):
            if number > MAX_PAGES:
                raise PlanError(f"a PDF may have {MAX_PAGES} pages at most")
            size = sum(len(stream_value(part).get_data()) for part in page.contents)
            total += size
            if size > _MOST_PAGE_BYTES or total > MAX_UNPACKED_BYTES:
                most = f"{MAX_UNPACKED_BYTES >> 20} MiB, and a page to {_MOST_PAGE_BYTES >> 20}"
                raise PlanError(f"a PDF may unpack to {most}, at most")
        return list(map(_read_page, document.pages))
    except (PlanError, MemoryError):
        raise
    except Exception as error:
        # pdfminer fails in many ways on a damaged file, and pdfplumber wraps each.
        if "MemoryError" in repr(error):
            raise MemoryError from None
        if "Password" in repr(error):
            raise PlanError("this PDF needs a password; save a copy without one") from None
        raise PlanError(f"this is not a readable PDF: {quoted(str(error))}") from None


def _read_page(page: Any) -> _Page:
    from pdfplumber.utils.geometry import obj_to_edges

    # A filled rectangle is a cell's shading, unless it is thin enough to be a line.
    shapes = [*page.lines, *page.curves, *page.rects]
    edges = [
        edge
        for shape in shapes
        if shape["stroke"] or min(shape["width"], shape["height"]) <= _TOLERANCE
        for edge in obj_to_edges(shape)
        if max(edge["width"], edge["height"]) > _TOLERANCE
    ]
    across = sorted((e for e in edges if e["orientation"] == "h"), key=lambda edge: edge["top"])
    down = [edge for edge in edges if edge["orientation"] == "v"]
    marks = [note for note in page.annots if "StrikeOut" in str(note["data"].get("Subtype"))]
    runs, strikes = _runs(page.chars, across, marks)
    across = [edge for edge in across if id(edge) not in strikes]
    grids = []
    if len(down) > 1:
        # A row that the page's edge cuts has no line along that side.
        left, right = min(e["x0"] for e in down), max(e["x1"] for e in down)
        for y in (min(e["top"] for e in down), max(e["bottom"] for e in down)):
            ends = {"x0": left, "x1": right, "top": y, "bottom": y, "doctop": y}
            across.append({**ends, "width": right - left, "height": 0, "object_type": "line"})
        settings = {
            "vertical_strategy": "explicit",
            "horizontal_strategy": "explicit",
            "explicit_vertical_lines": down,
            "explicit_horizontal_lines": across,
        }
        grids = [list(table.cells) for table in page.find_tables(settings)]
    read = _Page(page.page_number, runs, grids, bool(page.images))
    page.close()
    return read


def _runs(chars: list[Any], across: list[Any], marks: list[Any]) -> tuple[list[_Run], set[int]]:
    """In the order drawn, which keeps apart the texts of cells that overlap.

    Also the ids of the edges that strike text out.
    """
    heights = [edge["top"] for edge in across]
    runs: list[_Run] = []
    strikes: set[int] = set()
    for char in chars:
        text = _LIGATURE.sub(lambda it: unicodedata.normalize("NFKC", it[0]), char["text"])
        box = _Run(char["page_number"], char["x0"], char["x1"], char["top"], char["bottom"], [])
        size, x = box.bottom - box.top, (box.left + box.right) / 2
        low, high = (bisect_right(heights, box.top + size * part) for part in (0.3, 0.7))
        through = {id(e) for e in across[low:high] if e["x0"] < x < e["x1"] and char["upright"]}
        strikes |= through
        is_marked = any(
            m["x0"] < x < m["x1"] and m["top"] < box.middle < m["bottom"] for m in marks
        )
        box.pieces.append((text, bool(through) or is_marked))
        last = runs[-1] if runs else None
        if last and not char["upright"] and abs(last.left - box.left) < 1:
            last.pieces += box.pieces
        elif last and last.is_level_with(box) and -0.3 < (box.left - last.right) / size < _WORD_GAP:
            last.pieces += box.pieces
            last.right = box.right
        elif text.strip() and size > 0:
            runs.append(box)
    return runs, strikes


def _unwrapped(runs: Sequence[_Run]) -> list[tuple[str, bool]]:
    """A cell's lines as one. A line that ends in a hyphen or a slash was broken there."""
    pieces = list(runs[0].pieces) if runs else []
    for before, run in pairwise(runs):
        is_joined = not before.is_level_with(run) and re.search(r"\S[-/]$", before.text)
        if not (is_joined or before.text.endswith(" ")):
            pieces.append((" ", before.pieces[-1][1] and run.pieces[0][1]))
        pieces += run.pieces
    return pieces


def _is_overprinted(runs: list[_Run]) -> bool:
    """As when a row is too low for its wrapped text, which then lands in the row above."""
    return any(
        a.page == b.page
        and a.is_level_with(b)
        and min(a.right, b.right) - max(a.left, b.left) > _TOLERANCE
        for a, b in combinations(runs[:50], 2)
    )


def _is_code(text: str) -> bool:
    return starts_with_determinant(split_prefix(text.strip())[1])


def _holds_code(text: str) -> bool:
    """Or the middle of a code that is split over columns."""
    return _is_code(text) or is_level(text.strip())


def _box_of(run: _Run, boxes: list[Box]) -> Box | None:
    """Text that overflows belongs to the cell where it begins."""
    x, y = run.left + 1, run.middle
    return next((b for b in boxes if b[1] <= y < b[3] and b[0] <= x < b[2]), None)


def _is_ruled(pages: list[_Page]) -> bool:
    """Whether most codes have a cell to themselves, in a table of several columns."""
    codes = boxed = 0
    for page in pages:
        boxes = [box for grid in page.grids if len(_edges(grid)) > 1 for box in grid]
        found = [run for run in page.runs if _holds_code(run.text)]
        codes += len(found)
        boxed += len({_box_of(run, boxes) for run in found} - {None})
    return 2 * boxed > codes if codes else any(page.grids for page in pages)


def _edges(grid: list[Box]) -> list[float]:
    return sorted({box[0] for box in grid})


def _ruled_rows(pages: list[_Page]) -> list[_Row]:
    tables = []
    placed: list[tuple[int, float, _Row]] = []
    for page in pages:
        contents: dict[Box | None, list[_Run]] = {}
        boxes = [box for grid in page.grids for box in grid]
        for run in page.runs:
            contents.setdefault(_box_of(run, boxes), []).append(run)
        tables += [(page.number, grid, contents) for grid in page.grids]
        for line in _lines(contents.get(None, [])):
            placed.append((page.number, line[0].top, _outside_the_table(page.number, line)))
        placed += [(page.number, 0, row) for row in _if_scanned(page)]
    coded = [
        _edges(grid)
        for _, grid, contents in tables
        if any(_holds_code(run.text) for box in grid for run in contents.get(box, ()))
    ]
    counts = Counter(map(len, coded))
    usual = max(coded, key=lambda edges: counts[len(edges)], default=None)
    for number, grid, contents in tables:
        edges = _edges(grid)
        columns = _columns(edges, usual or edges, may_shift=edges in coded)
        if columns is None and edges in coded:
            raise PlanError(f"page {number}: this table's columns are not those of the other pages")
        if columns is None:
            first = [
                run for box in sorted(grid, key=lambda b: b[1]) for run in contents.get(box, ())
            ]
            text = f"a table with no codes and other columns is left out: {_quoted(first[:12])}"
            note = (Kind.ASSUMED, text, "another table")
            placed.append((number, grid[0][1], _Row(number, {}, False, [note])))
        else:
            placed += [(number, *entry) for entry in _grid_rows(number, grid, contents, columns)]
    return [row for *_, row in sorted(placed, key=lambda entry: entry[:2])]


def _columns(edges: list[float], usual: list[float], may_shift: bool) -> dict[float, int] | None:
    """The plan's column for each left edge of a table, if it has the plan's columns."""
    nearest = {x: min(range(len(usual)), key=lambda c: abs(usual[c] - x)) for x in edges}
    if all(abs(usual[column] - x) <= _TOLERANCE for x, column in nearest.items()):
        return nearest
    return {x: c for c, x in enumerate(edges)} if may_shift and len(edges) == len(usual) else None


def _grid_rows(
    page: int, grid: list[Box], contents: dict[Box | None, list[_Run]], columns: dict[float, int]
) -> Iterator[tuple[float, _Row]]:
    """A merged cell counts for each row and column that it spans, as in a workbook."""
    for top in sorted({box[1] for box in grid}):
        boxes = [box for box in grid if box[1] <= top < box[3] - 1]
        filled = [box for box in boxes if box in contents]
        row = _Row(page, {}, in_columns=len(boxes) > 1)
        for box in filled:
            spanned = [column for x, column in columns.items() if box[0] <= x < box[2] - 1]
            for column in spanned if len(filled) > 1 else spanned[:1]:
                row.cells[column] = contents[box]
            if any(run.right > box[2] + _TOLERANCE for run in contents[box]):
                text = f"{_quoted(contents[box])} runs over the edge of its cell"
                row.notes.append((Kind.DOUBTFUL, text, "text that overflows its cell"))
        if filled:
            yield top, row


def _outside_the_table(page: int, line: list[_Run]) -> _Row:
    if not _is_code(line[0].text):
        return _Row(page, {0: line}, in_columns=False)
    note = (
        Kind.UNREADABLE,
        f"a code outside the table: {_quoted(line)}",
        "a code outside the table",
    )
    return _Row(page, {}, False, [note])


def _if_scanned(page: _Page) -> list[_Row]:
    if not page.has_pictures or len(page.runs) >= 10:
        return []
    note = (Kind.UNREADABLE, "this page is a picture; any rows on it are missing", "a scanned page")
    return [_Row(page.number, {}, False, [note])]


def _quoted(runs: Sequence[_Run]) -> str:
    return quoted(" ".join(run.text for run in runs))


def _lines(runs: list[_Run]) -> list[list[_Run]]:
    """Runs that follow one another from left to right."""
    lines: list[list[_Run]] = []
    for run in runs:
        if lines and lines[-1][-1].is_level_with(run) and run.left > lines[-1][-1].left:
            lines[-1].append(run)
        else:
            lines.append([run])
    return lines


def _phrases(runs: list[_Run]) -> list[_Run]:
    """Words joined, for a program that draws no spaces between them."""
    if any(" " in run.text.strip() for run in runs):
        return runs
    phrases: list[_Run] = []
    for line in _lines(runs):
        for before, run in zip([None, *line], line, strict=False):
            if before and run.left - before.right < _CELL_GAP * (run.bottom - run.top):
                phrases[-1].pieces += [(" ", False), *run.pieces]
                phrases[-1].right = run.right
            else:
                phrases.append(run)
    return phrases


def _unruled_rows(pages: list[_Page]) -> list[_Row]:
    phrases = {page.number: _phrases(page.runs) for page in pages}
    spans = _column_spans(list(phrases.values()))
    rows = []
    for page in pages:
        found: list[_Row] = []
        # Programs draw a table cell by cell, so the order shows where a wrapped cell ends.
        for column, group in groupby(phrases[page.number], key=partial(_column_of, spans)):
            for block in _blocks(list(group)):
                beside = [row for row in found if row.has_room_for(block, column)]
                for row, run in _shared_out(block, sorted(beside, key=lambda row: row.top)):
                    row.cells.setdefault(column, []).append(run)
                if not beside:
                    found.append(_Row(page.number, {column: block}))
        found = [part for row in found for part in _without_title(row)]
        rows += _if_scanned(page) + sorted(found, key=lambda row: row.top)
    return rows


def _shared_out(block: list[_Run], rows: list[_Row]) -> list[tuple[_Row, _Run]]:
    """A spreadsheet draws wrapped cells last, so those of several rows may follow one another."""
    if not rows:
        return []
    if rows[-1].bottom > block[-1].middle:
        # Aligned at the bottom.
        return [(next(row for row in rows if row.bottom > run.middle), run) for run in block]
    if rows[0].top < block[0].middle:
        return [(next(r for r in reversed(rows) if r.top < run.middle), run) for run in block]
    return [(min(rows, key=lambda r: abs(r.top + r.bottom - 2 * run.middle)), run) for run in block]


def _column_spans(pages: list[list[_Run]]) -> list[tuple[float, float]]:
    """Where text stands beside the codes, with the white space between as gutters."""
    beside: list[tuple[float, float]] = []
    between: list[tuple[float, float]] = []
    for runs in pages:
        lines = _lines(runs)
        codes = [line[0] for line in lines if any(_holds_code(run.text) for run in line)]
        for line in lines if codes else ():
            # Text that overflows must not make one column of two.
            ends = [min(a.right, b.left - 1) for a, b in pairwise(line)] + [line[-1].right]
            extents = [(run.left, end) for run, end in zip(line, ends, strict=True)]
            if any(line[0].is_level_with(code) for code in codes):
                beside += extents
            elif codes[0].top < line[0].top < codes[-1].top:
                between += extents
    spans = _merged(beside)
    apart = [(a, b) for a, b in between if not any(a < right and left < b for left, right in spans)]
    return sorted(spans + _merged(apart)) or [(0, 0)]


def _merged(extents: list[tuple[float, float]]) -> list[tuple[float, float]]:
    spans: list[tuple[float, float]] = []
    for left, right in sorted(extents):
        if spans and left < spans[-1][1]:
            spans[-1] = (spans[-1][0], max(right, spans[-1][1]))
        else:
            spans.append((left, right))
    return spans


def _column_of(spans: list[tuple[float, float]], run: _Run) -> int:
    """The first that it reaches into, or else the nearest."""
    gaps = [max(left - run.right, run.left - right, 0) for left, right in spans]
    return gaps.index(min(gaps))


def _blocks(runs: list[_Run]) -> Iterator[list[_Run]]:
    """Lines in one column, parted where one cannot be the next line of the same cell."""
    block = runs[:1]
    for before, run in pairwise(runs):
        is_next = -1 < run.top - before.top < 2 * (run.bottom - run.top)
        if not is_next or (_is_code(run.text) and not _OPEN_ENDED.search(before.text)):
            yield block
            block = []
        block.append(run)
    yield block


def _without_title(row: _Row) -> list[_Row]:
    """A title just above a row has been drawn like the first lines of its first cell."""
    (column, first), *others = sorted(row.cells.items())
    row.in_columns = bool(others)
    if not others or _is_code(first[0].text):
        return [row]
    top = min(runs[0].top for _, runs in others)
    above = [run for run in first[:-1] if run.middle < top]
    if not any(run.right > others[0][1][0].left for run in above):
        return [row]
    row.cells[column] = first[len(above) :]
    return [_Row(row.page, {column: above}, in_columns=False), row]


def _with_cut_rows_joined(rows: list[_Row]) -> list[_Row]:
    """A page may end in the middle of a row. Only one of the two parts then begins with a code."""
    counts = Counter(c for row in rows for c in row.cells if _holds_code(row.text(c)))
    if not counts:
        return rows
    [(column, _)] = counts.most_common(1)
    first_code = next(at for at, row in enumerate(rows) if _holds_code(row.text(column)))
    opening = [row for row in rows[:first_code] if row.in_columns][:3]
    joined: list[_Row] = []
    last: _Row | None = None
    for row in (part for whole in rows for part in _header_apart(whole, opening)):
        is_header = any(row is not it and row.wording == it.wording for it in opening)
        if is_header or not row.in_columns:
            joined.append(row)
        elif last and last.page == row.page - 1 and _is_cut(last, row, column):
            text = f"a row is joined from pages {last.page} and {row.page}"
            last.notes += [*row.notes, (Kind.REPAIRED, text, "a row cut by a page break")]
            for at, runs in row.cells.items():
                last.cells[at] = [*last.cells.get(at, []), *runs]
            last = None
        else:
            joined.append(row)
            last = row
    return joined


def _header_apart(row: _Row, headers: list[_Row]) -> list[_Row]:
    """Some programs rule no line between a repeated header and the rest of a cut row."""
    for header in headers:
        sizes = {column: len(runs) for column, runs in header.cells.items()}
        top = _Row(row.page, {c: row.cells.get(c, [])[:size] for c, size in sizes.items()})
        rest = {c: more for c, runs in row.cells.items() if (more := runs[sizes.get(c, 0) :])}
        if rest and top.wording == header.wording:
            return [top, _Row(row.page, rest, notes=row.notes)]
    return [row]


def _is_cut(last: _Row, first: _Row, column: int) -> bool:
    before, after = last.text(column), first.text(column)
    if not (before and after):
        # Two full rows, of which one lacks its code, are not one row.
        return last.cells.keys() - {column} != first.cells.keys() - {column}
    is_list = bool(re.match(r"(?i)(?:[a-z]\b|[(,>]|(?:or|and|to|suffix\w*|none|unknown)\b)", after))
    return _is_code(before) and (is_list or bool(_OPEN_ENDED.search(before)))
