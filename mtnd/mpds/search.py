"""Finds a plan's codes by the words in their rows."""

import re
import unicodedata
from collections.abc import Iterator

from mtnd.mpds.coverage import BARE, EVERY, Claim
from mtnd.mpds.plan import Answer, Plan, Where

_WORD = re.compile(r"[^\W_]+")
_ACCENT = re.compile("[\u0300-\u036f]")
# Shorter letters turn up by chance inside other words.
_SHORTEST_INSIDE = 4


class WordIndex:
    """A row is one text, as in ` | chest pain | als | `, so a search is a few substring tests."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        cells = {cell: _words(cell) for cell in {c for r in plan.rows for c in r.cells.values()}}
        self._texts = [
            " | ".join(["", *map(cells.__getitem__, row.cells.values()), _spellings(claims), ""])
            for row, claims in plan.entries
        ]

    def search(self, query: str, where: Where | None = None) -> Iterator[Answer]:
        """Each code whose row has all the words, best first. A code as the query comes first."""
        plan = self._plan
        direct = plan.lookup(query, where)
        if direct.match != "none":
            yield direct
        seen = {direct.code}
        keeps = plan.row_filter(where or {})
        for row, claims in (plan.entries[index] for index in self._ranked(_words(query))):
            for code in _codes(claims) if keeps(row) else ():
                if code not in seen:
                    seen.add(code)
                    yield plan.lookup(code, where)

    def _ranked(self, phrase: str) -> list[int]:
        words = list(dict.fromkeys(phrase.split()))
        found = list(enumerate(self._texts)) if words else []
        for word in words:
            sought = word if len(word) >= _SHORTEST_INSIDE else f" {word}"
            found = [entry for entry in found if sought in entry[1]]
        # Whole words beat their starts, and those their insides. Then the words in the order
        # given, at the start of a cell and as the whole of it; then the row that says least else.
        signs = [form for word in words for form in (f" {word}", f" {word} ")]
        signs += [f" {phrase}", f"| {phrase}", f" {phrase} |"]
        found.sort(key=lambda entry: (-sum(map(entry[1].__contains__, signs)), len(entry[1])))
        return [index for index, _ in found]


def _words(text: str) -> str:
    if text.startswith("<s>"):
        return ""
    return " ".join(_WORD.findall(_ACCENT.sub("", unicodedata.normalize("NFKD", text.casefold()))))


def _spellings(claims: tuple[Claim, ...]) -> str:
    """So that `4B` finds `04B01`, however the plan writes it."""
    code = claims[0].code.casefold() if claims else ""
    return f"{code} {code.removeprefix('0')}"


def _codes(claims: tuple[Claim, ...]) -> Iterator[str]:
    for claim in claims:
        for suffix in sorted(claim.suffixes):
            yield claim.code + (BARE if suffix == EVERY else suffix)
