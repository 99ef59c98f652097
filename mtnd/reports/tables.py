"""The parts of a report, in a form that both a terminal and a page can show."""

from collections.abc import Sequence
from itertools import groupby
from typing import Literal, NamedTuple

# The most rows of a list of cases.
MAX_LISTED = 200


class Table(NamedTuple):
    """A heading may be `Group|Column`. A list of cases has a `total`, and may be shown in part."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    total: int | None = None
    # How the page may show it: `unfolded` has no rows behind a click, `shaded` is a heat map.
    style: Literal["", "unfolded", "shaded"] = ""

    def groups(self) -> list[tuple[str, list[int]]]:
        """Each run of columns under one group heading, which may be blank."""
        names = [heading.rpartition("|")[0] for heading in self.headings]
        return [(name, list(run)) for name, run in groupby(range(len(names)), names.__getitem__)]

    def narrowed(self) -> "Table":
        """With the columns of a group joined in one, to fit a terminal."""
        headings: list[str] = []
        columns: list[list[int]] = []
        caption = self.caption
        for name, places in self.groups():
            headings += [name] if name else [self.headings[place] for place in places]
            columns += [places] if name else [[place] for place in places]
            if name:
                caption = "/".join(self.headings[p].rpartition("|")[2] for p in places)
                caption = f"Each step shows {caption}."
        rows = [["/".join(row[p] for p in places) for places in columns] for row in self.rows]
        return Table(headings, rows, caption, self.total)


class Section(NamedTuple):
    key: str
    title: str
    prose: Sequence[str] = ()
    tables: Sequence[Table] = ()


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def numbers(*counts: int) -> list[str]:
    return [f"{count:,}" for count in counts]


def percent(share: float | None) -> str:
    """Never rounded up to a whole number, so that 89.96% does not pass for 90%."""
    if share is None:
        return "-"
    tenths = round(share * 1000)
    if tenths % 10 == 0 and tenths > share * 1000 + 1e-9:
        tenths -= 1
    return f"{tenths / 10:.1f}%"
