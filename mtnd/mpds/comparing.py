"""What changes for each code between two plans."""

from collections.abc import Iterator
from typing import Any

from attrs import frozen

from mtnd.mpds.cells import folded
from mtnd.mpds.coverage import BARE
from mtnd.mpds.plan import Answer, Plan


@frozen
class Change:
    """`cells` has the old and the new value under each heading where the answers differ."""

    old: Answer
    new: Answer
    cells: dict[str, tuple[str, str]]

    @property
    def kind(self) -> str:
        if self.old.match == "none":
            return "added"
        return "removed" if self.new.match == "none" else "changed"

    def to_json(self) -> dict[str, Any]:
        return {
            "code": self.new.code,
            "change": self.kind,
            "cells": {h: {"old": old, "new": new} for h, (old, new) in self.cells.items()},
            "old": self.old.to_json(),
            "new": self.new.to_json(),
        }


def columns_only_in(plan: Plan, other: Plan) -> list[str]:
    return [heading for heading in plan.response_headings if not other.heading_named(heading)]


def compare(old: Plan, new: Plan) -> Iterator[Change]:
    """Each code that either names is looked up in both, so order and spelling are no change."""
    shared = {
        heading: theirs
        for heading in old.response_headings
        if (theirs := new.heading_named(heading)) in new.response_headings and theirs
    }
    for code in sorted(old.claims.keys() | new.claims.keys()):
        named = old.named_suffixes(code) | new.named_suffixes(code)
        for suffix in sorted(named | {BARE}):
            before, after = old.lookup(code + suffix), new.lookup(code + suffix)
            if before.row and after.row:
                pairs = {h: (before.row.cells[o], after.row.cells[h]) for o, h in shared.items()}
                if cells := {h: (a, b) for h, (a, b) in pairs.items() if folded(a) != folded(b)}:
                    yield Change(before, after, cells)
            elif before.row or after.row or (suffix in named or not named):
                responses = (
                    _candidates(before, list(shared)),
                    _candidates(after, [*shared.values()]),
                )
                if before.match != after.match or responses[0] != responses[1]:
                    yield Change(before, after, {})


def _candidates(answer: Answer, headings: list[str]) -> set[tuple[str, ...]]:
    return {tuple(folded(row.cells[h]) for h in headings) for row in answer.candidates}
