"""CSV and TSV files, in the encodings and with the separators that people save."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from mtnd.mpds.cells import Line, lines_from
from mtnd.mpds.coverage import is_level, split_prefix, starts_with_determinant
from mtnd.mpds.determinant import parse_determinant
from mtnd.mpds.findings import Finding, Kind, PlanError, quoted
from mtnd.mpds.limits import CELL_TOO_LONG, MAX_LINES, TOO_MANY_LINES

# A comma comes last, since it is the likeliest to be mere text.
_SEPARATORS = "\t;|,"
_SAMPLE_LENGTH = 100_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
    (b"+/v8", "utf-7"),
)
# How UTF-7 writes - " & % * < > = _ ; and the signs for "at least", "at most" and omega.
_UTF7_SIGN = re.compile(rb"\+(?:AC0|ACI|ACY|ACU|ACo|ADw|AD4|AD0|AF8|ADs|ImU|ImQ|A6k)[-A]")
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_SOUND_CHARACTER = re.compile("[\x80-\u03ff\u2000-\u22ff]")
_AS_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w"\r\n])"?(?=[\r\n])', re.IGNORECASE)
_LINE_END = re.compile(r"\r\n?|\n")
_OPEN_QUOTE = 'a quotation mark (") is opened and not closed'
# Stands after the last line, so that a cell left open takes it in. No text has a NUL or this.
_END = "\uffff"


def read_delimited(data: bytes, encoding: str | None, findings: list[Finding]) -> list[Line]:
    text = _decode(data, encoding, findings).lstrip("\ufeff").rstrip("\x1a\0")
    if binary := re.search("[\0\ud800-\udfff\uffff]", text):
        reason = f"U+{ord(binary[0]):04X} is not text; save the plan as CSV, TSV or xlsx"
        raise PlanError(reason, _line_at(text[: binary.start()]))
    if text.lstrip()[:14].lower().startswith(("<!doctype", "<html", "<?xml", "<table", "{\\rtf")):
        raise PlanError("this is a document in HTML, XML or RTF; save its table as xlsx or CSV")
    if declared := _SEPARATOR_LINE.match(text):
        separator, text = declared[1], text[declared.end() :]
    else:
        sample = text[:_SAMPLE_LENGTH]
        separator = max(_SEPARATORS, key=lambda separator: _merit(sample, separator))
    try:
        return lines_from(_records(text, separator, quoting=True))
    except PlanError as error:
        if separator != "\t" or error.reason != _OPEN_QUOTE:
            raise
        findings.append(Finding(error.line or 1, Kind.ASSUMED, "quotation marks are plain text"))
        return lines_from(_records(text, separator, quoting=False))


def _decode(data: bytes, encoding: str | None, findings: list[Finding]) -> str:
    if encoding := encoding or _marked_encoding(data):
        return _decode_as(data, encoding)
    if data.isascii() and _UTF7_SIGN.search(data):
        with suppress(UnicodeError):
            return data.decode("utf-7")
    text = data.decode("utf-8", "surrogateescape")
    stray = _STRAY_BYTES.search(text)
    if stray is None:
        return text
    # Text pasted into a UTF-8 file leaves a few such bytes among sound characters.
    is_mixed = _SOUND_CHARACTER.search(text) is not None
    text = text.translate(_AS_WINDOWS_1252) if is_mixed else _decode_as(data, "windows-1252")
    around = quoted(text[max(stray.start() - 10, 0) : stray.end() + 10])
    reason = f"not UTF-8, so read as Windows-1252; if {around} is wrong, name the encoding"
    findings.append(Finding(_line_at(text[: stray.start()]), Kind.ASSUMED, reason))
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark has a zero in every other byte.
    start = data[:400]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 3 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode_as(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = _line_at(data[: error.start].decode("latin-1").replace("\0", ""))
        raise PlanError(
            f"this is not {encoding} text; name the encoding, or save the plan as UTF-8", line
        ) from None
    except (LookupError, ValueError):
        raise PlanError(f"{quoted(encoding)} is not a text encoding") from None


def _line_at(text_before: str) -> int:
    return len(_LINE_END.findall(text_before)) + 1


def _merit(sample: str, separator: str) -> tuple[int, int]:
    """The right separator splits the most lines that have a code, and the most to one width."""
    records: list[list[str]] = []
    with suppress(csv.Error):
        reader = csv.reader(io.StringIO(sample, newline=""), delimiter=separator)
        records.extend(record for record in islice(reader, 1000) if len(record) > 1)
    coded = sum(any(map(_is_code_part, record)) for record in records)
    return coded, max(Counter(map(len, records)).values(), default=0)


def _is_code_part(cell: str) -> bool:
    cell = cell.strip(" '\"")
    return starts_with_determinant(split_prefix(cell)[1]) or is_level(cell)


def _records(text: str, separator: str, quoting: bool) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(
        io.StringIO(f"{text}\n{_END}", newline=""),
        delimiter=separator,
        skipinitialspace=separator != " ",
        quoting=csv.QUOTE_MINIMAL if quoting else csv.QUOTE_NONE,
    )
    number = 1
    width = 0
    try:
        for record in reader:
            if record == [_END]:
                return
            # Spreadsheets may write a million empty lines after the table.
            if number > MAX_LINES * 25:
                raise PlanError(TOO_MANY_LINES, number)
            if reader.line_num > number and any(_holds_rows(c, separator, width) for c in record):
                raise PlanError(_OPEN_QUOTE, number)
            if any(record):
                width = len(record)
                yield number, record
            number = reader.line_num + 1
    except csv.Error:
        raise PlanError(f"{CELL_TOO_LONG}; is a quotation left open?", number) from None


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a stray quotation mark has made one cell of the rows that follow it."""
    if cell.endswith(_END):
        return True
    first, *later = (part.split(separator) for part in _LINE_END.split(cell))
    if all(starts_with_determinant(piece.strip()) for piece in first if piece.strip()):
        later = [p for p in later if not all(_is_code_part(c) for c in p if c.strip())]
    least = 2 if len(first) > 1 or len(later) > 1 else max(width, 2)
    return any(len(pieces) >= least and _is_row(pieces) for pieces in later)


def _is_row(pieces: list[str]) -> bool:
    numbers = sum(piece.strip().isdigit() for piece in pieces)
    split_code = numbers > 1 and any(is_level(piece.strip()) for piece in pieces)
    return split_code or any(map(parse_determinant, pieces))
