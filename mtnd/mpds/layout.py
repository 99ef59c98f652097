"""Finds a table's header, and the column or columns that hold its codes."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from attrs import evolve, frozen

from mtnd.mpds.cells import Line, folded
from mtnd.mpds.coverage import first_determinant, is_level, split_prefix, starts_with_determinant
from mtnd.mpds.determinant import Determinant
from mtnd.mpds.findings import PlanError, quoted

_CODE_WORDS = frozenset(
    {"code", "codes", "determinant", "determinants", "mpds", "ampds", "emd", "proqa", "protocol"}
    | {"card", "level", "event", "call", "dispatch", "incident", "type", "nature"}
)
_PROTOCOL_WORDS = re.compile("card|protocol|complaint", re.IGNORECASE)
_NUMBER_WORDS = re.compile(r"determin|descriptor|\bdet\b|sub-?code", re.IGNORECASE)
_SUFFIX_WORDS = re.compile(r"(?:\w+ )?(?:suffix(?:es|\(es\))?|sfx|suff?\.?)(?: code| letter)?")
_PROTOCOL = re.compile(r"[0-9]{1,2}(?:\.0)?")
_NUMBER = re.compile(r"[0-9]{1,2}(?:\.0|[A-Za-z]| ?[-,] ?[0-9]{1,2})?")
_NOTHING = frozenset({"", "-", "–", "—", "n/a"})
_NAME_IT = "name the code column, or the columns of a split code"


class NoCodes(PlanError):
    """Nothing here looks like a plan, as on a workbook's sheet of notes."""


@frozen
class Layout:
    """`code_columns` are the code, or the protocol, level and number; then perhaps the suffix."""

    header: Line | None
    code_columns: tuple[int, ...]
    subheader: Line | None = None
    has_prefixes: bool = False

    @property
    def header_lines(self) -> list[Line]:
        return [line for line in (self.header, self.subheader) if line]

    def heading(self, column: int) -> str:
        tiers = dict.fromkeys(line.cell(column) for line in self.header_lines)
        return " ".join(" ".join(tiers).split())

    @property
    def names(self) -> tuple[frozenset[str], tuple[str, ...]]:
        """Equal for sheets with the same headings, in whatever order, and the same for the code."""
        width = max((len(line.cells) for line in self.header_lines), default=0)
        every = frozenset(folded(self.heading(column)) for column in range(width)) - {""}
        return every, tuple(folded(self.heading(c)) or str(c) for c in self.code_columns)

    def prefix(self, cells: Sequence[str]) -> str:
        return split_prefix(cells[self.code_columns[0]])[0] if self.has_prefixes else ""

    def code(self, cells: Sequence[str]) -> str:
        """A line's code as one text, without any local prefix."""
        parts = [cells[c] if c < len(cells) else "" for c in self.code_columns]
        if self.has_prefixes:
            parts[0] = split_prefix(parts[0])[1]
        suffix = parts.pop() if len(parts) % 2 == 0 else ""
        code = "-".join(part.removesuffix(".0") for part in parts).rstrip("-")
        # A spreadsheet's mark for "this is text".
        code = code.removeprefix("'")
        if suffix.casefold() in _NOTHING or not code:
            return code
        if re.search(rf"[0-9][- ]?{re.escape(suffix)}$", code, re.IGNORECASE):
            return code
        is_worded = "suffix" in suffix.casefold()
        return f"{code} {suffix}" if is_worded else f"{code} suffix {suffix}"


def find_layout(lines: list[Line], names: Sequence[str], header_line: int | None) -> Layout:
    prefixed = _prefixed_column(lines)
    plain = lines if prefixed is None else [_without_prefix(line, prefixed) for line in lines]
    layout = _header_and_code(plain, names, header_line)
    layout = evolve(layout, has_prefixes=layout.code_columns[0] == prefixed)
    header = layout.header
    below = next((line for line in lines if header and line.number == header.number + 1), None)
    if header and below and _is_subheader(below, header, layout.code_columns):
        return evolve(layout, subheader=below)
    return layout


def layout_like(model: Layout, lines: list[Line]) -> Layout | None:
    """For a table that has the model's header."""
    wordings = [line.wording for line in model.header_lines]
    for at in range(len(lines) if wordings else 0):
        found = lines[at : at + len(wordings)]
        if [line.wording for line in found] == wordings:
            return evolve(model, header=found[0], subheader=found[1] if found[1:] else None)
    return None


def _prefixed_column(lines: list[Line]) -> int | None:
    """One where most lines have a code such as `EMS-10D01`, if no column has as many plain."""
    plain: Counter[int] = Counter()
    prefixed: Counter[int] = Counter()
    for line in lines:
        for column, cell in enumerate(line.cells):
            if cell[:1].isdigit() and starts_with_determinant(cell):
                plain[column] += 1
            elif split_prefix(cell)[0]:
                prefixed[column] += 1
    for column, count in prefixed.most_common(1):
        rows = sum(len(line.cells) > 1 for line in lines) - 1
        elsewhere = max((n for c, n in plain.items() if c != column), default=0)
        if count >= plain[column] and count > elsewhere and 3 * count >= rows:
            return column
    return None


def _without_prefix(line: Line, column: int) -> Line:
    prefix, code = split_prefix(line.cell(column))
    if not prefix:
        return line
    return evolve(line, cells=(*line.cells[:column], code, *line.cells[column + 1 :]))


def _is_subheader(line: Line, header: Line, code_columns: tuple[int, ...]) -> bool:
    """It has no code, and names two neighbouring columns that share the heading above."""
    return all(line.cell(c) in ("", header.cell(c)) for c in code_columns) and any(
        header.cell(c) in ("", header.cell(c - 1)) and "" != line.cell(c - 1) != line.cell(c) != ""
        for c in range(1, len(line.cells))
    )


def _header_and_code(lines: list[Line], names: Sequence[str], header_line: int | None) -> Layout:
    if not lines:
        raise NoCodes("the plan is empty")
    header = None
    if header_line is not None:
        header = next((line for line in lines if line.number == header_line), None)
        if header is None:
            raise PlanError("the header cannot be here: the line is empty", header_line)
        lines = [line for line in lines if line.number >= header_line]
    if names:
        return _named_layout(lines, names, header)
    whole = _whole_codes(lines)
    most = max(map(len, whole.values()), default=0)
    split = _split_layout(lines, header, more_than=2 * most)
    if split:
        return split
    if not whole:
        raise NoCodes(f"no column holds MPDS codes such as 10D01; {_NAME_IT}", lines[0].number)
    column = max(whole, key=lambda c: (len(whole[c]), -sum(len(ln.cell(c)) for ln in lines)))
    coded = [
        line for line in lines if starts_with_determinant(Layout(None, (column,)).code(line.cells))
    ]
    header = header or _find_header(lines, coded, column)
    for rival, codes in whole.items():
        # Under the same heading, it is more of the table set side by side, however short.
        same_heading = header and "" != folded(header.cell(rival)) == folded(header.cell(column))
        if (same_heading or 2 * len(codes) > most) and not codes.items() <= whole[column].items():
            both = " and ".join(_name(header, c) for c in sorted((column, rival)))
            raise PlanError(f"{both} both hold codes; {_NAME_IT}", (header or coded[0]).number)
    return Layout(header, (column, *_suffix_column(header, column)))


def _whole_codes(lines: list[Line]) -> dict[int, dict[int, Determinant]]:
    """For each column, its codes by the line where each first stands."""
    seen: dict[int, dict[Determinant, int]] = defaultdict(dict)
    for line in lines:
        for column, cell in enumerate(line.cells):
            text = cell.removeprefix("'")
            if text[:1].isdigit() and (code := first_determinant(text)):
                seen[column].setdefault(code, line.number)
    return {column: {n: code for code, n in codes.items()} for column, codes in seen.items()}


def _split_layout(lines: list[Line], header: Line | None, more_than: int) -> Layout | None:
    levels = Counter(c for line in lines for c, cell in enumerate(line.cells) if is_level(cell))
    found: list[tuple[int, Layout]] = []
    for level, count in levels.most_common(5):
        if count <= more_than or 2 * count < max(levels.values()):
            break
        coded = [line for line in lines if is_level(line.cell(level))]
        above = header or _find_header(lines, coded, level)
        if columns := _columns_around(level, coded, above):
            distinct = {tuple(line.cell(c) for c in columns) for line in coded}
            if len(distinct) > more_than:
                found.append((_distance_from_usual(columns, above), Layout(above, columns)))
    found.sort(key=lambda entry: entry[0])
    if len(found) > 1 and found[0][0] == found[1][0]:
        both = " and ".join(_name(it.header, it.code_columns[1]) for _, it in found[:2])
        raise PlanError(f"{both} might each be a code's level; {_NAME_IT}")
    return found[0][1] if found else None


def _distance_from_usual(columns: tuple[int, ...], header: Line | None) -> int:
    protocol, level, number = columns[:3]
    is_between = min(protocol, number) < level < max(protocol, number)
    is_named = header is not None and "level" in header.cell(level).casefold()
    return 2 * (not is_between) + (not is_named)


def _columns_around(level: int, coded: list[Line], header: Line | None) -> tuple[int, ...]:
    """Headings tell the protocol from the number. Failing them, the usual order does."""

    def holding(pattern: re.Pattern[str]) -> list[int]:
        counts = Counter(
            c for line in coded for c, cell in enumerate(line.cells) if pattern.fullmatch(cell)
        )
        return [column for column, count in counts.items() if 2 * count > len(coded)]

    def choose(columns: list[int], words: re.Pattern[str], usual: int) -> int | None:
        named = [c for c in columns if header and words.search(header.cell(c))]
        if len(named) == 1:
            return named[0]
        return usual if usual in columns else None

    protocol = choose(holding(_PROTOCOL), _PROTOCOL_WORDS, level - 1)
    number = choose([c for c in holding(_NUMBER) if c != protocol], _NUMBER_WORDS, level + 1)
    if protocol is None or number is None:
        return ()
    columns = (protocol, level, number)
    return (*columns, *(_suffix_column(header, number) or _unnamed_suffix(columns, coded)))


def _suffix_column(header: Line | None, code_column: int) -> tuple[int, ...]:
    headings = enumerate(header.cells if header else ())
    named = [
        c for c, cell in headings if c != code_column and _SUFFIX_WORDS.fullmatch(folded(cell))
    ]
    return tuple(named[:1])


def _unnamed_suffix(columns: tuple[int, ...], coded: list[Line]) -> tuple[int, ...]:
    """Single letters and blanks after the number, which tell otherwise equal codes apart."""
    after = columns[-1] + 1
    values = {line.cell(after) for line in coded}
    if (
        after in columns
        or "" not in values
        or not all(re.fullmatch("[A-Za-z]?", v) for v in values)
    ):
        return ()
    without = {tuple(line.cell(c) for c in columns) for line in coded}
    with_it = {tuple(line.cell(c) for c in (*columns, after)) for line in coded}
    return (after,) if len(with_it) > len(without) else ()


def _find_header(lines: list[Line], coded: list[Line], column: int) -> Line | None:
    """Above the first determinant there may be titles, the header, and rows with local codes."""
    values = {(c, cell) for line in coded for c, cell in enumerate(line.cells) if cell}
    used = {c for c, _ in values}

    def filled(line: Line) -> int:
        return sum(bool(line.cell(c)) for c in used)

    above = [
        line
        for line in lines
        if line.number < coded[0].number
        and filled(line) >= max(len(used) / 2, min(len(used), 2))
        and 2 * len(values.intersection(enumerate(line.cells))) < filled(line)
    ]
    fullest = max(map(filled, above), default=0)
    full = [line for line in above if 4 * filled(line) >= 3 * fullest]
    return max(full, key=lambda line: (_aptness(line.cell(column)), filled(line)), default=None)


def _aptness(heading: str) -> float:
    """How much of it is words with which code columns are headed."""
    words = re.findall(r"[^\W_]+", heading.casefold())
    return sum(word in _CODE_WORDS for word in words) / max(len(words), 1)


def _named_layout(lines: list[Line], names: Sequence[str], header: Line | None) -> Layout:
    if len(names) > 4:
        raise PlanError("a code has four columns at most: protocol, level, number and suffix")
    headed = {folded(name) for name in names if not _is_position(name)}
    if headed and header is None:
        header = next((ln for ln in lines if headed <= set(map(folded, ln.cells))), None)
    if headed and (header is None or not headed <= set(map(folded, header.cells))):
        likely = header or max(lines[:50], key=lambda line: sum(map(bool, line.cells)))
        wanted, there = (", ".join(map(quoted, filter(None, c))) for c in (names, likely.cells))
        raise NoCodes(f"no header has {wanted}; this line has {there}", likely.number)
    headings = [folded(cell) for cell in header.cells] if header else []
    columns = tuple(int(n) - 1 if _is_position(n) else headings.index(folded(n)) for n in names)
    if len(set(columns)) < len(columns):
        raise PlanError("the same code column is named twice")
    if header is None:
        codes = Layout(None, columns).code
        coded = [line for line in lines if starts_with_determinant(codes(line.cells))]
        header = _find_header(lines, coded, columns[0]) if coded else lines[0]
    if len(columns) % 2:
        columns += tuple(c for c in _suffix_column(header, columns[-1]) if c not in columns)
    return Layout(header, columns)


def _is_position(name: str) -> bool:
    return bool(re.fullmatch("[1-9][0-9]{0,2}", name))


def _name(header: Line | None, column: int) -> str:
    return quoted(header.cell(column)) if header and header.cell(column) else f"column {column + 1}"
