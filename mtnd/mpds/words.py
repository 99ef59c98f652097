"""Mends words that a narrow column or a page break split, from the plan's own spellings."""

import re
from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from itertools import accumulate

from mtnd.mpds.cells import Line, squeezed

_WORD = re.compile(r"[^\W\d_]+")
_SHORTEST_WORD = 4
_SPELLINGS_TRIED = 5


class Vocabulary:
    def __init__(self, lines: list[Line]) -> None:
        self._lines = lines

    @cached_property
    def _words(self) -> set[str]:
        cells = {cell for line in self._lines for cell in line.cells}
        return {word.casefold() for cell in cells for word in _WORD.findall(cell)}

    def joined(self, start: str, rest: str) -> str:
        """A cell with its remainder from the next page."""
        if not start or not rest[0].islower():
            return f"{start} {rest}".strip()
        # Some extractors complete the cell and give the remainder as well.
        if squeezed(start).endswith(squeezed(rest)):
            return start
        word = start.split()[-1] + rest.split()[0]
        return start + rest if word.casefold() in self._words else f"{start} {rest}"


def mended_spellings(cells: Iterable[str]) -> dict[str, str]:
    """Maps `No Respon se` to `No Response`, if the plan also has that very cell unbroken."""
    spellings: dict[str, list[str]] = {}
    for cell, _ in Counter(cells).most_common():
        spellings.setdefault(squeezed(cell), []).append(cell)
    mended = {}
    for alike in spellings.values():
        if len(alike) > 1:
            wholest = sorted(alike, key=lambda cell: len(cell.split()))[:_SPELLINGS_TRIED]
            for cell in alike:
                if whole := next((w for w in wholest if _is_broken_form(cell, w)), None):
                    mended[cell] = whole
    return mended


def _is_broken_form(cell: str, whole: str) -> bool:
    breaks, true_breaks = _breaks(cell), _breaks(whole)
    if not breaks > true_breaks:
        return False
    inside_words: set[int] = set()
    offset = 0
    for piece in whole.split():
        for word in _WORD.finditer(piece):
            if len(word[0]) >= _SHORTEST_WORD:
                inside_words.update(range(offset + word.start() + 1, offset + word.end()))
        offset += len(piece)
    return breaks - true_breaks <= inside_words


def _breaks(cell: str) -> set[int]:
    return set(accumulate(map(len, cell.split())))
