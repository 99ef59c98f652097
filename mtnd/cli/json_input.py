"""Reads JSON objects as people save them: one a line, indented, or in a list."""

import json
import re
from collections.abc import Iterator

from mtnd.forms import Json

_SPACE = re.compile(r"\s*")
_NEXT_OBJECT = re.compile(r"\n(?=\{)")


def read_objects(data: bytes) -> Iterator[tuple[int, Json | str]]:
    """Each object with its line number, or in its place what is wrong there."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        yield data.count(b"\n", 0, error.start) + 1, "not UTF-8"
        return
    decoder = json.JSONDecoder()
    place, line, counted = 0, 1, 0
    while (place := _SPACE.match(text, place).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", counted, place)
        counted = place
        try:
            value, place = decoder.raw_decode(text, place)
        except (ValueError, RecursionError) as error:
            yield line, f"not JSON: {getattr(error, 'msg', 'too deep or too long')}"
            following = _NEXT_OBJECT.search(text, place)
            place = following.end() if following else len(text)
            continue
        for item in value if isinstance(value, list) else [value]:
            yield line, item if isinstance(item, dict) else "not a JSON object"
