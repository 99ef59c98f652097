"""A response plan that has been read, and the answers that it gives."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from attrs import evolve, field, frozen

from mtnd.mpds.cells import folded
from mtnd.mpds.coverage import BARE, EVERY, Claim
from mtnd.mpds.determinant import parse_determinant
from mtnd.mpds.findings import Finding

Match = Literal["exact", "base", "ambiguous", "none"]


@frozen
class Row:
    """`cells` maps each heading to its cell. `line` is where the row starts in the file."""

    line: int
    cells: Mapping[str, str] = field(hash=False)


@frozen
class Answer:
    """`row` is given for an `exact` or `base` match, and `candidates` for an `ambiguous` one."""

    code: str
    match: Match
    row: Row | None = None
    candidates: tuple[Row, ...] = ()

    def to_json(self) -> dict[str, Any]:
        form: dict[str, Any] = {"code": self.code, "match": self.match}
        if self.row:
            form.update(row=dict(self.row.cells), line=self.row.line)
        if self.candidates:
            form["candidates"] = [dict(row.cells) for row in self.candidates]
            form["candidate_lines"] = [row.line for row in self.candidates]
        return form


def code_and_suffix(code: str) -> tuple[str, str]:
    """The one spelling by which a code is filed. A local code has no suffix."""
    if determinant := parse_determinant(code):
        return str(evolve(determinant, suffix="")), determinant.suffix
    return " ".join(code.upper().split()), BARE


def no_answer(code: str) -> Answer:
    return Answer("".join(code_and_suffix(code)), "none")


class Plan:
    """Made by `read_plan`. `headings`, `rows` and `lookup` are public; the rest is mtnd's own."""

    def __init__(
        self,
        headings: Sequence[str],
        code_headings: Sequence[str],
        entries: Iterable[tuple[Row, Sequence[Claim]]],
        findings: Iterable[Finding],
    ) -> None:
        self.headings = tuple(headings)
        self.code_headings = tuple(code_headings)
        self.response_headings = tuple(h for h in headings if h not in code_headings)
        self.reading_findings = tuple(findings)
        self.claims: dict[str, list[tuple[Claim, Row]]] = {}
        self._responses: dict[int, int] = {}
        distinct: dict[tuple[str, ...], int] = {}
        rows = []
        for row, claims in entries:
            rows.append(row)
            response = tuple(folded(row.cells[heading]) for heading in self.response_headings)
            self._responses[row.line] = distinct.setdefault(response, len(distinct))
            for claim in claims:
                self.claims.setdefault(claim.code, []).append((claim, row))
        self.rows = tuple(rows)

    def lookup(self, code: str) -> Answer:
        """Any text may be asked for: a determinant in any usual spelling, or a local code."""
        base, suffix = code_and_suffix(code)
        claims = self.claims.get(base)
        if not claims:
            return no_answer(code)
        match: Match = "exact"
        covering = [(claim, row) for claim, row in claims if claim.covers(suffix)]
        if not covering and not any(suffix in claim.excluded for claim, _ in claims):
            match = "base"
            covering = [(claim, row) for claim, row in claims if claim.covers(BARE)]
        rows = [row for _, row in covering]
        if rows and all(claim.certain for claim, _ in covering) and self.agree(rows):
            return Answer(base + suffix, match, rows[0])
        candidates = {row.line: row for _, row in covering or claims}
        return Answer(base + suffix, "ambiguous", candidates=tuple(candidates.values()))

    def agree(self, rows: Iterable[Row]) -> bool:
        """Whether the rows differ in nothing but their codes."""
        return len({self._responses[row.line] for row in rows}) == 1

    def named_suffixes(self, code: str) -> set[str]:
        claims = self.claims.get(code, ())
        return {s for claim, _ in claims for s in claim.suffixes | claim.excluded} - {EVERY}

    def heading_named(self, name: str) -> str | None:
        return next((heading for heading in self.headings if folded(heading) == folded(name)), None)
