"""A response plan that has been read, and the answers that it gives."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

from attrs import evolve, field, frozen

from mtnd.mpds.cells import folded
from mtnd.mpds.coverage import BARE, EVERY, Claim, split_prefix
from mtnd.mpds.determinant import parse_determinant
from mtnd.mpds.findings import Finding, PlanError, place_name, quoted

Match = Literal["exact", "base", "ambiguous", "none"]
# For each heading, the value or values that a row may have there.
Where = Mapping[str, str | Collection[str]]

_CONDITION_HEADING = re.compile(r"\b(?:age|patients|conditions?|when|if|zone|district|shift)\b")
# A cell with one of these says that its row applies whatever the case.
_NO_CONDITION = frozenset({"", "-", "*", "all", "any", "n/a"})


@frozen
class Row:
    """`cells` maps each heading to its cell. `line` is where the row starts in the file.

    `sheet` is given if the plan is on several.
    """

    line: int
    cells: Mapping[str, str] = field(hash=False)
    sheet: str | None = None

    @property
    def place(self) -> str:
        return place_name(self.line, self.sheet)

    def place_to_json(self) -> dict[str, Any]:
        return {"line": self.line} | ({"sheet": self.sheet} if self.sheet else {})


@frozen
class Answer:
    """`row` is given for an `exact` or `base` match, and `candidates` for an `ambiguous` one.

    If the candidates all cover the code, `common` has the cells on which they agree, and
    `depends_on` the headings by which to choose among them.
    """

    code: str
    match: Match
    row: Row | None = None
    candidates: tuple[Row, ...] = ()
    common: Mapping[str, str] | None = field(default=None, hash=False)
    depends_on: tuple[str, ...] = ()

    @property
    def covering(self) -> tuple[Row, ...]:
        """The rows of which one is sure to apply. Candidates that are merely near are not."""
        if self.row:
            return (self.row,)
        return () if self.common is None else self.candidates

    def to_json(self) -> dict[str, Any]:
        form: dict[str, Any] = {"code": self.code, "match": self.match}
        if self.row:
            form.update(row=dict(self.row.cells), **self.row.place_to_json())
        if self.candidates:
            form["candidates"] = [dict(row.cells) for row in self.candidates]
            form["candidate_lines"] = [row.line for row in self.candidates]
            if self.candidates[0].sheet:
                form["candidate_sheets"] = [row.sheet for row in self.candidates]
        if self.common is not None:
            form.update(common=dict(self.common), depends_on=list(self.depends_on))
            form["choices"] = [
                {**row.place_to_json(), "values": {h: row.cells[h] for h in self.depends_on}}
                for row in self.candidates
            ]
        return form


def code_and_suffix(code: str) -> tuple[str, str]:
    """The one spelling by which a code is filed. A local code has no suffix."""
    if determinant := parse_determinant(code):
        return str(evolve(determinant, suffix="")), determinant.suffix
    return " ".join(code.upper().split()), BARE


def no_answer(code: str) -> Answer:
    return Answer("".join(code_and_suffix(code)), "none")


def parse_where(terms: Iterable[str]) -> dict[str, list[str]]:
    """From `COLUMN=VALUE`. Raises ValueError."""
    where: dict[str, list[str]] = {}
    for term in terms:
        column, equals, value = term.partition("=")
        if not (equals and column.strip()):
            raise ValueError(f"must be COLUMN=VALUE, not {quoted(term)}")
        where.setdefault(column, []).append(value)
    return where


class Plan:
    """Made by `read_plan`. `headings`, `rows` and `lookup` are public; the rest is mtnd's own."""

    def __init__(
        self,
        headings: Sequence[str],
        code_headings: Sequence[str],
        entries: Iterable[tuple[Row, tuple[Claim, ...]]],
        findings: Iterable[Finding],
    ) -> None:
        self.headings = tuple(headings)
        self.code_headings = tuple(code_headings)
        self.response_headings = tuple(h for h in headings if h not in code_headings)
        self.reading_findings = tuple(findings)
        self.entries = tuple(entries)
        self.rows = tuple(row for row, _ in self.entries)
        self.claims: dict[str, list[tuple[Claim, Row]]] = {}
        self._responses: dict[tuple[str | None, int], int] = {}
        distinct: dict[tuple[str, ...], int] = {}
        for row, claims in self.entries:
            response = tuple(folded(row.cells[heading]) for heading in self.response_headings)
            self._responses[row.sheet, row.line] = distinct.setdefault(response, len(distinct))
            for claim in claims:
                self.claims.setdefault(claim.code, []).append((claim, row))
        self.condition_headings = self._find_conditions()

    def lookup(self, code: str, where: Where | None = None) -> Answer:
        """Any text may be asked for: a determinant in any usual spelling, or a local code.

        `where` keeps the rows that have that value, or none, under each heading. It raises
        PlanError for a heading that the plan lacks.
        """
        keeps = self.row_filter(where or {})
        base, suffix = code_and_suffix(code)
        asked, prefix = base + suffix, ""
        if base not in self.claims:
            prefix, rest = split_prefix(base)
            base, suffix = code_and_suffix(rest)
        claims = [
            (claim, row)
            for claim, row in self.claims.get(base, ())
            if prefix in ("", claim.prefix) and keeps(row)
        ]
        if not claims:
            return Answer(asked, "none")
        match: Match = "exact"
        covering = [(claim, row) for claim, row in claims if claim.covers(suffix)]
        if not covering and not any(suffix in claim.excluded for claim, _ in claims):
            match = "base"
            covering = [(claim, row) for claim, row in claims if claim.covers(BARE)]
        rows = tuple(dict.fromkeys(row for _, row in covering or claims))
        if not (covering and all(claim.certain for claim, _ in covering)):
            return Answer(asked, "ambiguous", candidates=rows)
        if self.agree(rows):
            return Answer(asked, match, rows[0])
        differing = differing_headings(rows, self.headings)
        common = {h: cell for h, cell in rows[0].cells.items() if h not in differing}
        return Answer(asked, "ambiguous", None, rows, common, self._deciding(rows, differing))

    def narrowed(self, where: Where) -> "Plan":
        """With only the rows that `where` keeps."""
        if not where:
            return self
        keeps = self.row_filter(where)
        entries = [(row, claims) for row, claims in self.entries if keeps(row)]
        if not entries:
            raise PlanError(f"no row is left: {'; '.join(self.unmatched(where))}".rstrip(": "))
        plan = Plan(self.headings, self.code_headings, entries, self.reading_findings)
        plan.condition_headings = self.condition_headings
        return plan

    def unmatched(self, where: Where) -> Iterator[str]:
        """A mistyped value would drop, unnoticed, every row that has a condition."""
        for heading, values in self._wanted(where).items():
            held = set(map(folded, {row.cells[heading] for row in self.rows}))
            for value in sorted(values - held - _NO_CONDITION):
                yield f"no row has {quoted(value)} under {heading}"

    def agree(self, rows: Iterable[Row]) -> bool:
        """Whether the rows differ in nothing but their codes."""
        return len({self._responses[row.sheet, row.line] for row in rows}) == 1

    def named_suffixes(self, code: str) -> set[str]:
        claims = self.claims.get(code, ())
        return {s for claim, _ in claims for s in claim.suffixes | claim.excluded} - {EVERY}

    def heading_named(self, name: str) -> str | None:
        return self._by_folded_name.get(folded(name))

    def required_heading(self, name: str) -> str:
        if heading := self.heading_named(name):
            return heading
        there = ", ".join(map(quoted, self.headings))
        raise PlanError(f"the plan has no column {quoted(name)}; it has {there}")

    @cached_property
    def _by_folded_name(self) -> dict[str, str]:
        return {folded(heading): heading for heading in self.headings}

    def _wanted(self, where: Where) -> dict[str, set[str]]:
        wanted: dict[str, set[str]] = defaultdict(lambda: set(_NO_CONDITION))
        for name, given in where.items():
            values = [given] if isinstance(given, str) else given
            wanted[self.required_heading(name)].update(map(folded, values))
        return wanted

    def row_filter(self, where: Where) -> Callable[[Row], bool]:
        wanted = self._wanted(where).items()
        return lambda row: all(folded(row.cells[heading]) in values for heading, values in wanted)

    def _deciding(self, rows: Sequence[Row], differing: list[str]) -> tuple[str, ...]:
        """The conditions, if they are enough to choose by. Or else whatever differs."""
        conditions = [h for h in differing if h in self.condition_headings]
        cases: dict[tuple[str, ...], list[Row]] = defaultdict(list)
        for row in rows:
            cases[tuple(folded(row.cells[heading]) for heading in conditions)].append(row)
        if all(map(self.agree, cases.values())):
            return tuple(conditions)
        others = [h for h in differing if h not in conditions and h not in self.code_headings]
        return (*conditions, *others)

    def _find_conditions(self) -> tuple[str, ...]:
        """Columns that say when a row applies, such as by age.

        One has several values among the rows of a code. It is either headed as a condition, or is
        next to empty where a code has one row.
        """
        by_code: dict[Claim, list[Row]] = defaultdict(list)
        for row, claims in self.entries:
            for claim in claims[:1]:
                by_code[claim].append(row)
        alone = [rows[0] for rows in by_code.values() if len(rows) == 1]
        split = [rows for rows in by_code.values() if len(rows) > 1]
        conditions = []
        for heading in self.response_headings if split else ():
            values = [{folded(row.cells[heading]) for row in rows} for rows in split]
            if _CONDITION_HEADING.search(folded(heading).replace("_", " ")):
                is_condition = any(len(it) > 1 for it in values)
            else:
                stated = sum(folded(row.cells[heading]) not in _NO_CONDITION for row in alone)
                is_condition = 10 * stated < len(alone) and any(
                    len(it - _NO_CONDITION) > 1 for it in values
                )
            if is_condition:
                conditions.append(heading)
        return tuple(conditions)


def differing_headings(rows: Sequence[Row], headings: Iterable[str]) -> list[str]:
    return [h for h in headings if len({folded(row.cells[h]) for row in rows}) > 1]
