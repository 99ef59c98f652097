"""Reads JSON objects as people save them: one a line, indented, or in a list."""

import json
import re
from collections.abc import Iterator

from mtnd.cli import options
from mtnd.cli.errors import Failed
from mtnd.formatting import Json
from mtnd.mtn import InvalidMessage
from mtnd.mtn.json_form import without_repeats

MAX_INPUT = 256 << 20

_VALUE = re.compile(r"\S")
_ITEM = re.compile(r"[^\s,]")
_NEXT_OBJECT = re.compile(r"\n(?=\{)")
_PLAIN = json.JSONDecoder()
_STRICT = json.JSONDecoder(object_pairs_hook=without_repeats)


def read_input(file: str | None) -> bytes:
    with options.open_input(file) as stream:
        data = stream.read(MAX_INPUT + 1)
    if len(data) > MAX_INPUT:
        raise Failed(f"the input is larger than {MAX_INPUT >> 20} MiB: split it")
    return data


def read_objects(data: bytes) -> Iterator[tuple[int, Json | str]]:
    """Each object with its line number, or in its place what is wrong there."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        yield data.count(b"\n", 0, error.start) + 1, "not UTF-8"
        return
    line, counted = 1, 0
    for place, form in _objects(text):
        line += text.count("\n", counted, place)
        counted = place
        yield line, form


def _objects(text: str) -> Iterator[tuple[int, Json | str]]:
    """With the offset of each."""
    end = 0
    while value := _VALUE.search(text, end):
        start, is_list = value.start(), value[0] == "["
        try:
            _, end = _PLAIN.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            place = getattr(error, "pos", start) if is_list else start
            yield place, f"not JSON: {getattr(error, 'msg', 'too deep or too long')}"
            following = _NEXT_OBJECT.search(text, place)
            end = following.end() if following else len(text)
            continue
        for place in _items(text, start + 1, end - 1) if is_list else [start]:
            yield place, _object_at(text, place)


def _items(text: str, place: int, end: int) -> Iterator[int]:
    """Where each item of a well-formed list starts."""
    while item := _ITEM.search(text, place, end):
        yield item.start()
        _, place = _PLAIN.raw_decode(text, item.start())


def _object_at(text: str, place: int) -> Json | str:
    try:
        value, _ = _STRICT.raw_decode(text, place)
    except InvalidMessage as error:
        return str(error)
    except RecursionError:
        return "not JSON: too deep or too long"
    return value if isinstance(value, dict) else "not a JSON object"
