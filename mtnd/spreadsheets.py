"""Keeps text in a CSV cell from being run as a formula."""

import re

from mtnd.formatting import visible

# Apostrophes that are already there get one more, so that the guard can be taken off again.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def guarded(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def csv_cell(value: object) -> object:
    """Text, or a list of it, as one guarded line. Anything else is left to the CSV writer."""
    if isinstance(value, list):
        # A semicolon would begin a new cell in some countries' spreadsheets.
        value = " / ".join(value)
    return guarded(visible(value)) if isinstance(value, str) else value
