"""A caller's number, from the forms in which an exchange or a person gives it."""

import re
from collections.abc import Collection
from typing import NamedTuple

from mtnd.config.eisec import DEFAULT_WXYZ

MAX_GIVEN = 64
MAX_DIGITS = 15

_NATIONAL_DIGITS = (9, 10)
# An exchange may leave off the 00, but no UK number is so long, or starts with 04 or 06.
_NOT_NATIONAL = re.compile("[0-9]{11,}|[46][0-9]{8,}")
# With the dashes and direction marks that come along when a number is pasted.
_PUNCTUATION = re.compile(r"[\s().\-\u2010-\u2015\u200e\u200f\u202a-\u202e]")


class BadNumber(ValueError):
    """What was given is not a telephone number."""


class Number(NamedTuple):
    # The digits to ask BT for: no WXYZ prefix, leading zero or UK code.
    search: str
    # As someone in the UK would ring it back.
    dialled: str


def read_number(given: str, wxyz: Collection[str] = DEFAULT_WXYZ) -> Number:
    """Raises BadNumber."""
    if len(given) > MAX_GIVEN:
        raise BadNumber(f"is longer than {MAX_GIVEN} characters")
    bare = _PUNCTUATION.sub("", given)
    if not re.fullmatch(r"\+?[0-9]+", bare):
        raise BadNumber("must be a telephone number, as in 07700 900123 or +44 7700 900123")
    digits = bare.lstrip("+0")
    after_prefix = digits[4:].lstrip("0")
    # Or +91 43…, in India, would lose its start.
    if digits[:4] in wxyz and len(after_prefix) >= min(_NATIONAL_DIGITS):
        bare, digits = digits[4:], after_prefix
    has_country_code = bare.startswith(("+", "00"))
    foreign = has_country_code and not digits.startswith("44")
    digits = _national(digits, has_country_code)
    if not 0 < len(digits) <= MAX_DIGITS:
        raise BadNumber(f"must have 1 to {MAX_DIGITS} digits after its prefix and leading zeros")
    return Number(digits, ("+" if foreign or _NOT_NATIONAL.fullmatch(digits) else "0") + digits)


def same_number(asked: str, answered: str) -> bool:
    return _national(answered.replace(" ", "").lstrip("+0")) == asked


def _national(digits: str, has_country_code: bool = False) -> str:
    after_code = digits[2:].lstrip("0")
    if digits.startswith("44") and (has_country_code or len(after_code) in _NATIONAL_DIGITS):
        return after_code
    return digits
