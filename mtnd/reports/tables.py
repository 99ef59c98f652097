"""The parts of a report, in a form that both a terminal and a page can show."""

from collections.abc import Sequence
from typing import NamedTuple


class Table(NamedTuple):
    """A heading may be `Group|Column`. A list of cases has a `total`, and may be shown in part."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    total: int | None = None

    def flat_headings(self) -> list[str]:
        return [heading.replace("|", " ") for heading in self.headings]


class Section(NamedTuple):
    key: str
    title: str
    prose: Sequence[str] = ()
    tables: Sequence[Table] = ()


def percent(share: float | None) -> str:
    """Rounded down, so that 89.96% does not pass for 90%."""
    return "-" if share is None else f"{int(share * 1000 + 1e-9) / 10:.1f}%"
