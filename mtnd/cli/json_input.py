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

_SPACE = re.compile(r"\s*")
_NEXT_OBJECT = re.compile(r"\n(?=\{)")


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
    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    place, line, counted = 0, 1, 0
    while (place := _SPACE.match(text, place).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", counted, place)
        counted = place
        try:
            value, place = decoder.raw_decode(text, place)
        except (ValueError, RecursionError) as error:
            not_json = f"not JSON: {getattr(error, 'msg', 'too deep or too long')}"
            yield line, str(error) if isinstance(error, InvalidMessage) else not_json
            following = _NEXT_OBJECT.search(text, place)
            place = following.end() if following else len(text)
            continue
        for item in value if isinstance(value, list) else [value]:
            yield line, item if isinstance(item, dict) else "not a JSON object"
