"""Repairs damaged codes and broken words, where the rest of the plan settles what was meant."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate, groupby

from attrs import evolve

from mtnd.mpds.cells import Line, squeezed
from mtnd.mpds.coverage import (
    LARGEST_NUMBER,
    Claim,
    Coverage,
    first_determinant,
    read_coverage,
    split_prefix,
    starts_with_determinant,
)
from mtnd.mpds.determinant import Determinant, parse_determinant
from mtnd.mpds.findings import Kind, PlanError, quoted
from mtnd.mpds.plan import code_and_suffix

# Omega as Q, as the ? of a code page that lacks it, or as its bytes in another code page.
_LOST_OMEGA = re.compile(
    r"([0-9]{1,2}[- ]?)(?:[Qq?ê½Ù\uf057]|\ufffd{1,3}|Î©|â„¦|(?<=-)0(?=-))([- ]?\(?[0-9].*)"
)
_PADDED = re.compile(r"([0-9]{1,2}[- ]?[A-EOa-eoΩ][- ]?)0([1-9][0-9])((?![0-9]).*)")
_DIGITS = re.compile(r"([0-9]{3,5})([A-Za-z]?| suffix .*)")
_SCIENTIFIC = re.compile(r"([1-9])(?:[.,]([0-9]{1,15}))?[Ee]\+([0-9]{1,2})")
_ROUND_NUMBER = re.compile(r"[1-9][0-9]?0{1,9}")
_NEARLY_A_CODE = re.compile(
    r"""
    \d\d?[- ]?(?:[A-ZΩ]|alpha|bravo|charlie|delta|echo|omega)\b  # no number
    | 0?\d\d?[- ]?[^\W\d][- ]?\d                                 # no such level or protocol
    | \d\d?--                                                    # split, with no level
    | \d{4}-\d\d-                                                # turned into a date
    | \W+\d                                                      # a mark in front
    """,
    re.IGNORECASE | re.VERBOSE,
)
# No MPDS release has come near this, so 9.00E+02 is 9E2 and not 90E1.
_LAST_PROTOCOL = 49
_WORD = re.compile(r"[^\W\d_]+")
_SHORTEST_WORD = 4
_SPELLINGS_TRIED = 5


def read_codes(codes: Sequence[str], lines: Sequence[int]) -> Iterator[Coverage]:
    """One coverage for each row's code, in order."""
    sound = [first_determinant(code) for code in codes]
    protocols = {determinant.protocol for determinant in sound if determinant}
    for is_sound, run in groupby(range(len(codes)), key=lambda index: bool(sound[index])):
        indexes = list(run)
        around = (indexes[0] - 1, indexes[-1] + 1)
        neighbours = [d for i in around if 0 <= i < len(sound) and (d := sound[i])]
        gap = None if is_sound else _Gap([codes[i] for i in indexes], neighbours, protocols)
        for index in indexes:
            try:
                yield gap.read(codes[index]) if gap else read_coverage(codes[index])
            except PlanError as error:
                raise PlanError(error.reason, lines[index]) from None


class _Gap:
    """A run of rows whose codes are no determinants as written, and the sound ones beside it."""

    def __init__(
        self, codes: list[str], neighbours: list[Determinant], protocols: set[int]
    ) -> None:
        self._neighbours = neighbours
        self._plan_protocols = protocols
        # Beside a number that cannot be a determinant, 409 is an event type too.
        self._has_event_types = any(
            code.isdigit() and not self._near(_readings_of_digits(code)) for code in codes
        )

    def read(self, code: str) -> Coverage:
        plain = " ".join(code.split())
        if scientific := _SCIENTIFIC.fullmatch(plain):
            whole, fraction, exponent = scientific.groups("")
            digits = (whole + fraction).rstrip("0").ljust(int(exponent) + 1, "0")
            readings = _echo_readings(digits) if len(digits) == int(exponent) + 1 else []
            return _settle(code, readings, self._near(readings) or readings, is_number=True)
        if (lost := _LOST_OMEGA.fullmatch(plain)) and (omega := _sound(f"{lost[1]}O{lost[2]}")):
            return _settle(code, omega, [r for r in omega if _protocol(r) in self._plan_protocols])
        if (padded := _PADDED.fullmatch(plain)) and (short := _sound("".join(padded.groups()))):
            return _settle(code, short, [r for r in short if self._is_in_sequence(r)])
        if readings := self._near(_readings_of_digits(plain)):
            is_plain_number = plain.isdigit()
            is_unsupported = len(plain) <= 3 and len(self._neighbours) < 2
            if not (is_plain_number and (self._has_event_types or is_unsupported)):
                return _settle(code, readings, readings, is_number="E" in readings[0][:3])
            return _local(code, Kind.DOUBTFUL, f"read as a local code, not as {readings[0]}")
        if not plain.isdigit() and (readings := _readings_of_digits(plain)):
            return _local(code, Kind.DOUBTFUL, f"read as a local code, not as {readings[0]}")
        prefix, rest = split_prefix(plain)
        if prefix and parse_determinant(rest):
            return _local(code, Kind.DOUBTFUL, f"read as a local code, not as {rest}")
        if plain.lower().startswith("<s>"):
            return _local(code, Kind.UNREADABLE, "is struck out, so its row is never given")
        if _NEARLY_A_CODE.match(plain):
            return _local(code, Kind.UNREADABLE, "is no determinant, so it matches only itself")
        return Coverage(code, (Claim(code_and_suffix(code)[0]),))

    def _near(self, readings: list[str]) -> list[str]:
        protocols = {neighbour.protocol for neighbour in self._neighbours}
        return [reading for reading in readings if _protocol(reading) in protocols]

    def _is_in_sequence(self, reading: str) -> bool:
        """Or `6C010` might as well be 6C01 with the suffix O."""
        it = first_determinant(reading)
        assert it is not None
        return any(
            (n.protocol, n.level) == (it.protocol, it.level) and abs(n.number - it.number) <= 3
            for n in self._neighbours
        )


def _settle(code: str, readings: list[str], likely: list[str], is_number: bool = False) -> Coverage:
    cause = f"a spreadsheet made the number {code} of a code" if is_number else quoted(code)
    if len(likely) == 1:
        coverage = read_coverage(likely[0])
        note = (
            (Kind.ASSUMED, f"{cause}; read as {likely[0]}")
            if is_number
            else (Kind.REPAIRED, f"{cause} read as {quoted(likely[0])}")
        )
        return evolve(coverage, notes=(note, *coverage.notes))
    claims = [evolve(c, certain=False) for r in readings for c in read_coverage(r).claims]
    may_be = f"it may be {' or '.join(readings)}" if readings else "it fits no determinant"
    reason = f"{cause}: {may_be}, and the rows around it do not settle that; correct the cell"
    return Coverage(code, tuple(claims), ((Kind.UNREADABLE, reason),))


def _local(code: str, kind: Kind, reason: str) -> Coverage:
    return Coverage(code, (Claim(code_and_suffix(code)[0]),), ((kind, f"{quoted(code)} {reason}"),))


def _sound(reading: str) -> list[str]:
    return [reading] if starts_with_determinant(reading) else []


def _protocol(reading: str) -> int | None:
    determinant = first_determinant(reading)
    return determinant.protocol if determinant else None


def _readings_of_digits(code: str) -> list[str]:
    """A zero may have been an omega, and a round number an Echo code."""
    readings = []
    if _ROUND_NUMBER.fullmatch(code):
        readings += [reading for reading in _echo_readings(code) if not reading.endswith("E0")]
    if match := _DIGITS.fullmatch(code):
        digits, rest = match.groups()
        for at in (1, 2):
            number = digits[at + 1 :]
            if digits[at] == "0" and 0 < len(number) <= 2 and int(number):
                readings.append(f"{digits[:at]}O{number}{rest}")
    return readings


def _echo_readings(digits: str) -> list[str]:
    return [
        f"{digits[:at]}E{len(digits) - at}"
        for at in (1, 2)
        if 0 <= len(digits) - at <= LARGEST_NUMBER
        and not digits[at:].strip("0")
        and int(digits[:at]) <= _LAST_PROTOCOL
    ]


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
            least_broken = sorted(alike, key=lambda cell: len(cell.split()))[:_SPELLINGS_TRIED]
            for cell in alike:
                if whole := next((w for w in least_broken if _is_broken_form(cell, w)), None):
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
