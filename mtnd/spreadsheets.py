"""Keeps text in a CSV cell from being run as a formula."""

import re

# Apostrophes that are already there get one more, so that the guard can be taken off again.
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def guarded(cell: str) -> str:
    return f"'{cell}" if _FORMULA.match(cell) else cell


def unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell
