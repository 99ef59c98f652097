"""Which codes a plan's code cell stands for: `4B01a,t`, `26A02-12`, `17B01 suffix P or none`."""

import re
from string import ascii_uppercase

from attrs import evolve, frozen

from mtnd.mpds.determinant import Determinant, parse_determinant
from mtnd.mpds.findings import Kind, PlanError, quoted
from mtnd.mpds.limits import MAX_CODES_IN_CELL

BARE = ""
EVERY = "*"
LARGEST_NUMBER = 99


def _pattern(source: str) -> re.Pattern[str]:
    return re.compile(source, re.IGNORECASE | re.ASCII)


_LEVEL = "(?:ALPHA|BRAVO|CHARLIE|DELTA|ECHO|OMEGA|[A-EOΩω\u2126])"
_HEAD = rf"(\d\d?)[-._ ]{{0,3}}({_LEVEL})(?![A-Z])[-._ ]{{0,3}}"
_AND = r"(?: ?[,;/&+] ?(?:(?:or|and) )?| (?:or|and) )"
_TO = r"(?: ?- ?| (?:to|through|thru) )"
_WORD_END = r"(?![A-Z0-9'])"

_IS_LEVEL = _pattern(_LEVEL)
_TERM = _pattern(rf"{_HEAD}(?=\(? ?(?:\d\d?|00\d)(?!\d)|\*|all\b)")
_PREFIX = _pattern(
    rf"(?!{_HEAD}\d)([A-Z]{{1,10}}|[A-Z0-9]{{1,10}}(?:[-_][A-Z]{{1,10}})?(?=[-_ :./]))"
    rf"[-_ :./]{{0,3}}(?={_HEAD}\(?\d\d?(?!\d))"
)
_ANY_CODE = _pattern(rf"(?<!\d){_HEAD}(\d\d?)(?!\d)")
_NEXT_TERM = _pattern(rf"(?:{_AND}| )(?={_HEAD}\d)")
_EVERY_NUMBER = _pattern(r"\*|all\b(?: codes| determinants)?")
_NUMBER = _pattern(r"\d+")
_NEXT_NUMBER = _pattern(rf"{_AND}(?!{_HEAD}\d)(?=\d\d?(?!\d|[A-Z][A-Z]))")
_RANGE_END = _pattern(rf"{_TO}(?:(\d\d?)?[-. ]?({_LEVEL})[-. ]?)?(\d+)(?!\d|[A-Z][A-Z]|{_LEVEL}\d)")
_OPEN_NUMBERS = _pattern(r" ?\( ?(?=\d(?:[\d ,;&-]|to|and|or)*\))")
_CLOSE = _pattern(r" ?\)")
_LEAD_IN = _pattern(r"[-., ]{0,3}(\( ?)?(?:with )?(suffix(?:es|\(es\))?\b[:. ]*)?(\( ?)?")
_ALL = _pattern(r"(?:all|any)(?: suffix(?:es)?\b|(?= ?\)?$| except| but))|\*(?<= \*)$")
_EXCEPT = _pattern(r",? (?:except|but)(?: suffix(?:es)?)? ")
_NO_SUFFIX = _pattern(r"(?:no|without|without a) suffix(?:es)?\b")
_NONE = _pattern(r"(?:none|unknown|blank)\b")
_LETTERS = _pattern(rf"([A-Z])(?:{_TO}([A-Z]))?{_WORD_END}")
_RUN_TOGETHER = _pattern(r"(?!or|to|if|no|in|on|of)([A-Z])([A-Z])(?= ?[,;/)]| or | and |$)")
_NEXT_SUFFIX = _pattern(rf"{_AND}| (?=[A-Z]{_WORD_END})")
# Words left over that might narrow or widen the code before them.
_QUALIFIES = _pattern(
    rf"^[A-Z0-9]|^[-,;/&+ (.~…]*\d+(?![A-Z0-9])|^ ?[,/+?]|^ (?:or|and|to)\b|"
    rf"(?<![A-Z0-9'./])[A-Z](?![A-Z0-9'./])|{_HEAD}\d|"
    r"\b(?:suffix|except|excl|unless|(?:if|when|only|but|others|other than|onwards?|and up)\b)|"
    r"\b(?:deleted|retired|removed|inactive|obsolete|discontinued|not used)\b"
)
_DASHES = dict.fromkeys(map(ord, "‐‑‒–—−"), "-")


@frozen
class Claim:
    """`code` has no suffix. A claim that is not `certain` can only make an answer ambiguous."""

    code: str
    suffixes: frozenset[str] = frozenset({BARE})
    excluded: frozenset[str] = frozenset()
    certain: bool = True
    prefix: str = ""

    @property
    def breadth(self) -> int:
        return len(ascii_uppercase) + 1 if EVERY in self.suffixes else len(self.suffixes)

    def covers(self, suffix: str) -> bool:
        return suffix in self.suffixes or (EVERY in self.suffixes and suffix not in self.excluded)


@frozen
class Coverage:
    """`text` is the cell after any repair, and `notes` are for the plan's owner."""

    text: str
    claims: tuple[Claim, ...]
    notes: tuple[tuple[Kind, str], ...] = ()


def is_level(text: str) -> bool:
    return bool(_IS_LEVEL.fullmatch(text))


def starts_with_determinant(text: str) -> bool:
    return bool(_TERM.match(_plain(text[:30])))


def split_prefix(text: str) -> tuple[str, str]:
    """`EMS-10D01` gives `EMS` and `10D01`. Other text has no prefix."""
    match = _PREFIX.match(text)
    return (match[3].upper(), text[match.end() :]) if match else ("", text)


def first_determinant(text: str) -> Determinant | None:
    """Without its suffix. A cell such as `26Ω (9)` gives its first number."""
    text = _plain(text[:30])
    if not (head := _TERM.match(text)):
        return None
    number = _NUMBER.match(text[head.end() :].lstrip("( "))
    return _determinant(head[1], head[2], int(number[0]) if number else 0)


def read_coverage(text: str) -> Coverage:
    """For a cell that starts with a determinant. A range that cannot be meant raises PlanError."""
    if whole := parse_determinant(text):
        return Coverage(text, (Claim(str(evolve(whole, suffix="")), frozenset({whole.suffix})),))
    return _CellReader(text).read()


def _plain(text: str) -> str:
    return " ".join(text.translate(_DASHES).split())


def _determinant(protocol: str | int, level: str, number: int) -> Determinant:
    return Determinant(int(protocol), level[0].upper() if level.isascii() else "O", number)


class _CellReader:
    def __init__(self, cell: str) -> None:
        self._cell = cell
        self._text = _plain(cell)
        self._at = 0
        self._claims: list[Claim] = []
        self._notes: list[tuple[Kind, str]] = []
        self._unclear = False
        # After a range or a lone letter, any further word might be part of a description.
        self._must_end = False

    def read(self) -> Coverage:
        self._term()
        while self._take(_NEXT_TERM):
            self._term()
        rest = self._text[self._at :]
        if rest.strip(" .,;") and (self._must_end or _QUALIFIES.search(rest)):
            self._unclear = True
        if self._unclear:
            return self._in_doubt()
        if rest.strip(" ."):
            self._notes.append((Kind.REMARK, f"{quoted(rest)} after the code is not interpreted"))
        repaired = any(kind is Kind.REPAIRED for kind, _ in self._notes)
        text = re.sub(" ?, ?", ",", self._text) if repaired else self._cell
        return Coverage(text, tuple(self._claims), tuple(self._notes))

    def _in_doubt(self) -> Coverage:
        codes = [claim.code for claim in self._claims]
        codes += [str(_determinant(p, v, int(n))) for p, v, n in _ANY_CODE.findall(self._text)]
        claims = (Claim(code, frozenset({EVERY}), certain=False) for code in dict.fromkeys(codes))
        reason = f"cannot tell what {quoted(self._cell)} covers, so its codes are ambiguous"
        return Coverage(self._cell, tuple(claims), ((Kind.UNREADABLE, reason),))

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self._text, self._at):
            self._at = match.end()
        return match

    def _term(self) -> None:
        head = self._take(_TERM)
        if head is None:
            self._unclear = True
            return
        family = _determinant(head[1], head[2], 0)
        numbers, disputed = self._narrowed_numbers(family)
        start = self._at
        suffixes, excluded = self._suffixes()
        # In `1A1, 1A2 suffix G` the suffix may or may not belong to both.
        if " " in self._text[start : self._at] and any(c.suffixes == {BARE} for c in self._claims):
            self._unclear = True
        for number in sorted(numbers | disputed):
            code = str(Determinant(family.protocol, family.level, number))
            self._claims.append(Claim(code, suffixes, excluded, number not in disputed))
        if len(self._claims) > MAX_CODES_IN_CELL:
            raise PlanError(f"a cell may name {MAX_CODES_IN_CELL} determinants at most")

    def _narrowed_numbers(self, family: Determinant) -> tuple[set[int], set[int]]:
        """In `2-28 (2 to 3; 5 to 28)` the brackets say which numbers of the range are meant."""
        if self._take(_EVERY_NUMBER):
            return set(range(LARGEST_NUMBER + 1)), set()
        outer = self._numbers(family)
        if not self._take(_OPEN_NUMBERS):
            self._unclear |= not outer
            return outer or self._number_after_bracket(), set()
        inner = self._numbers(family)
        self._unclear |= not self._take(_CLOSE)
        if not outer:
            return inner, set()
        disputed = inner - outer if inner & outer else inner | outer
        if disputed:
            codes = ", ".join(str(evolve(family, number=n)) for n in sorted(disputed))
            reason = f"the brackets disagree with the numbers before them, so ambiguous: {codes}"
            self._notes.append((Kind.DOUBTFUL, reason))
        return inner & outer, disputed

    def _number_after_bracket(self) -> set[int]:
        number = _NUMBER.search(self._text, self._at)
        return {int(number[0])} if number else set()

    def _numbers(self, family: Determinant) -> set[int]:
        numbers: set[int] = set()
        while first := self._take(_NUMBER):
            end = self._take(_RANGE_END)
            self._must_end = bool(end or numbers)
            if end and _determinant(end[1] or family.protocol, end[2] or family.level, 0) != family:
                raise PlanError(f"the range in {quoted(self._cell)} must keep to one level")
            last = end[3] if end else first[0]
            if len(first[0]) > 3 or len(last) > 3 or int(last) > LARGEST_NUMBER:
                raise PlanError(f"{quoted(self._cell)} goes past determinant {LARGEST_NUMBER}")
            if int(last) < int(first[0]):
                raise PlanError(f"the range in {quoted(self._cell)} runs backwards")
            numbers.update(range(int(first[0]), int(last) + 1))
            if not self._take(_NEXT_NUMBER):
                break
        # In `1A1,2b` the letter may or may not belong to both.
        self._unclear |= self._must_end and self._text[self._at : self._at + 1].isalpha()
        return numbers

    def _suffixes(self) -> tuple[frozenset[str], frozenset[str]]:
        start = self._at
        lead_in = self._take(_LEAD_IN)
        assert lead_in is not None
        announced = bool(lead_in[2])
        excluded: set[str] = set()
        if self._take(_ALL):
            suffixes = {EVERY}
            if self._take(_EXCEPT):
                excluded = self._suffix_list(announced=True)
                self._unclear |= not excluded
        elif "," in lead_in[0] and not announced:
            suffixes = set()
        else:
            suffixes = self._suffix_list(announced)
        if not suffixes:
            self._at = start
            return frozenset({BARE}), frozenset()
        self._must_end = " " in lead_in[0] and not announced and len(suffixes - {EVERY}) == 1
        if lead_in[1] or lead_in[3]:
            self._unclear |= not self._take(_CLOSE)
        return frozenset(suffixes), frozenset(excluded)

    def _suffix_list(self, announced: bool) -> set[str]:
        suffixes: set[str] = set()
        end = self._at
        while more := self._suffix(in_list=announced or bool(suffixes)):
            suffixes |= more
            end = self._at
            if not self._take(_NEXT_SUFFIX):
                break
        self._at = end
        return suffixes

    def _suffix(self, in_list: bool) -> set[str]:
        if self._take(_NO_SUFFIX) or (in_list and self._take(_NONE)):
            return {BARE}
        if letters := self._take(_LETTERS):
            first, last = letters[1].upper(), (letters[2] or letters[1]).upper()
            if last < first:
                raise PlanError(f"the suffixes in {quoted(self._cell)} run backwards")
            return {letter for letter in ascii_uppercase if first <= letter <= last}
        if in_list and (pair := self._take(_RUN_TOGETHER)):
            self._notes.append((Kind.REPAIRED, f"suffix {pair[0]} read as {pair[1]} and {pair[2]}"))
            self._text = f"{self._text[: pair.end(1)]},{self._text[pair.end(1) :]}"
            self._at += 1
            return {pair[1].upper(), pair[2].upper()}
        return set()
