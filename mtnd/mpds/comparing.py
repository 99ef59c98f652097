"""What changes for each code between two plans."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from attrs import frozen

from mtnd.mpds.cells import folded
from mtnd.mpds.coverage import BARE
from mtnd.mpds.plan import Answer, Plan, Row

Cells = dict[str, tuple[str, str]]


@frozen
class RowChange:
    """One of a split code's rows. `when` has its conditions, such as an age."""

    old: Row | None
    new: Row | None
    when: dict[str, str]
    cells: Cells

    @property
    def kind(self) -> str:
        return _kind(self.old is not None, self.new is not None)

    def to_json(self) -> dict[str, Any]:
        sides = {"old": self.old, "new": self.new}
        return {
            "change": self.kind,
            "when": self.when,
            "cells": _cells_to_json(self.cells),
            **{side: row.place_to_json() for side, row in sides.items() if row},
        }


@frozen
class Change:
    """`cells` has the old and the new value under each heading where two single rows differ.

    Where either plan has several rows for the code, `rows` has each that changed.
    """

    old: Answer
    new: Answer
    cells: Cells
    rows: tuple[RowChange, ...] = ()

    @property
    def kind(self) -> str:
        return _kind(self.old.match != "none", self.new.match != "none")

    def to_json(self) -> dict[str, Any]:
        return {
            "code": self.new.code,
            "change": self.kind,
            "cells": _cells_to_json(self.cells),
            "rows": [row.to_json() for row in self.rows],
            "old": self.old.to_json(),
            "new": self.new.to_json(),
        }


def columns_only_in(plan: Plan, other: Plan) -> list[str]:
    return [heading for heading in plan.response_headings if not other.heading_named(heading)]


def compare(old: Plan, new: Plan, ignored: Sequence[str] = ()) -> Iterator[Change]:
    """Each code that either names is looked up in both, so order and spelling are no change."""
    comparison = _Comparison(old, new, ignored)
    for code in sorted(old.claims.keys() | new.claims.keys()):
        named = old.named_suffixes(code) | new.named_suffixes(code)
        for suffix in sorted(named | {BARE}):
            before, after = old.lookup(code + suffix), new.lookup(code + suffix)
            is_in_use = before.covering or after.covering or suffix in named or not named
            if is_in_use and (change := comparison.of_answers(before, after)):
                yield change


class _Comparison:
    def __init__(self, old: Plan, new: Plan, ignored: Sequence[str]) -> None:
        for name in ignored:
            if not old.heading_named(name):
                new.required_heading(name)
        # From the old plan's headings to the new one's.
        shared = {
            heading: theirs
            for heading in old.response_headings
            if (theirs := new.heading_named(heading)) and theirs in new.response_headings
        }
        self._compared = {o: n for o, n in shared.items() if folded(o) not in map(folded, ignored)}
        self._conditions = {
            o: n
            for o, n in shared.items()
            if o in old.condition_headings or n in new.condition_headings
        }

    def of_answers(self, old: Answer, new: Answer) -> Change | None:
        if old.row and new.row:
            cells = self._differences(old.row, new.row)
            return Change(old, new, cells) if cells else None
        if (old.match == "none") != (new.match == "none"):
            return Change(old, new, {})
        rows = self._of_rows(old.covering or old.candidates, new.covering or new.candidates)
        if bool(old.covering) != bool(new.covering):
            return Change(old, new, {})
        return Change(old, new, {}, rows) if rows else None

    def _of_rows(self, old: Sequence[Row], new: Sequence[Row]) -> tuple[RowChange, ...]:
        """Rows that are in both are set aside, and the rest are paired by their conditions."""
        before = _grouped(old, list(self._compared))
        after = _grouped(new, list(self._compared.values()))
        gone = [rows[0] for cells, rows in before.items() if cells not in after]
        come = [rows[0] for cells, rows in after.items() if cells not in before]
        if len(gone) == len(come) == 1:
            return (self._of_row(gone[0], come[0]),)
        unpaired = _grouped(gone, list(self._conditions))
        changes = []
        for case, rows in _grouped(come, list(self._conditions.values())).items():
            earlier = unpaired.get(case, [])
            changes += [self._of_row(earlier.pop(0) if earlier else None, row) for row in rows]
        return (*(self._of_row(r, None) for rows in unpaired.values() for r in rows), *changes)

    def _of_row(self, old: Row | None, new: Row | None) -> RowChange:
        cells = self._differences(old, new) if old and new else {}
        when = {
            n: cell
            for o, n in self._conditions.items()
            if (cell := new.cells[n] if new else old.cells[o] if old else "")
        }
        return RowChange(old, new, when, cells)

    def _differences(self, old: Row, new: Row) -> Cells:
        pairs = {n: (old.cells[o], new.cells[n]) for o, n in self._compared.items()}
        return {heading: (a, b) for heading, (a, b) in pairs.items() if folded(a) != folded(b)}


def _grouped(rows: Sequence[Row], headings: list[str]) -> dict[tuple[str, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(folded(row.cells[heading]) for heading in headings)].append(row)
    return groups


def _kind(in_old: bool, in_new: bool) -> str:
    return "changed" if in_old and in_new else "added" if in_new else "removed"


def _cells_to_json(cells: Cells) -> dict[str, dict[str, str]]:
    return {heading: {"old": old, "new": new} for heading, (old, new) in cells.items()}
