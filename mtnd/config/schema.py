"""Reads TOML tables into attrs classes, so that each key is stated once, with its check."""

import difflib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import attrs

_T = TypeVar("_T")
_READER = "reader"
_AGENCY = re.compile("[A-Za-z0-9]{3}")

# Takes a TOML value and the folder that paths are relative to. Raises ValueError.
Reader = Callable[[Any, Path], _T]


class ConfigError(Exception):
    """Settings that cannot be used. The text names the cause."""


class BadKey(ValueError):
    def __init__(self, key: str, reason: str) -> None:
        super().__init__(f"{key}: {reason}")
        self.key = key
        self.reason = reason


def setting(reader: Reader[Any], default: Any = attrs.NOTHING) -> Any:
    """Declare a key. With no default it is required."""
    return attrs.field(default=default, metadata={_READER: reader})


def section(cls: type[_T]) -> Reader[_T]:
    """A table with the keys that `cls` declares. Its `__attrs_post_init__` may raise BadKey."""

    def read(table: Any, folder: Path) -> _T:
        fields = {f.name: f for f in attrs.fields(cls) if _READER in f.metadata}  # type: ignore[arg-type]
        values = {}
        for key, value in _table(table).items():
            if key not in fields:
                near = difflib.get_close_matches(key.lower(), fields, n=1)
                hint = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(fields)}"
                raise BadKey(key, f"unknown key; {hint}")
            values[key] = _under(key, fields[key].metadata[_READER], value, folder)
        for key, field in fields.items():
            if key not in values and field.default is attrs.NOTHING:
                raise BadKey(key, "is required")
        return cls(**values)

    return read


def table_of(reader: Reader[_T], key: Reader[str] | None = None) -> Reader[dict[str, _T]]:
    def read(table: Any, folder: Path) -> dict[str, _T]:
        entries: dict[str, _T] = {}
        for given, value in _table(table).items():
            name = _under(given, key or text, given, folder)
            if name in entries:
                raise BadKey(given, "is given twice")
            entries[name] = _under(given, reader, value, folder)
        return entries

    return read


def list_of(reader: Reader[_T]) -> Reader[tuple[_T, ...]]:
    """A single value counts as a list of one."""

    def read(value: Any, folder: Path) -> tuple[_T, ...]:
        return tuple(reader(item, folder) for item in (value if type(value) is list else [value]))

    return read


def one_of(*choices: str) -> Reader[str]:
    def read(value: Any, folder: Path) -> str:
        if value not in choices:
            raise ValueError(f"must be one of {', '.join(map(repr, choices))}, not {value!r}")
        return str(value)

    return read


def whole_number(least: int, most: int) -> Reader[int]:
    def read(value: Any, folder: Path) -> int:
        if type(value) is not int or not least <= value <= most:
            raise ValueError(f"must be a whole number from {least} to {most}, not {value!r}")
        return value

    return read


def text(value: Any, folder: Path) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError(f"must be text in quotation marks, not {value!r}")
    return value


def flag(value: Any, folder: Path) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"must be true or false, not {value!r}")
    return value


def seconds(value: Any, folder: Path) -> float:
    if type(value) not in (int, float) or not 0 < value < 1e9:
        raise ValueError(f"must be a number of seconds above zero, not {value!r}")
    return float(value)


def path(value: Any, folder: Path) -> Path:
    given = text(value, folder)
    if given.startswith("~"):
        raise ValueError(f"write {given!r} in full, since ~ differs from one user to the next")
    return folder / given


def agency_code(value: Any, folder: Path) -> str:
    if not isinstance(value, str) or not _AGENCY.fullmatch(value):
        raise ValueError(f"an agency code is three letters or digits, not {value!r}")
    return value.upper()


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"must be a table, not {value!r}")
    return value


def _under(key: str, reader: Reader[_T], value: Any, folder: Path) -> _T:
    try:
        return reader(value, folder)
    except BadKey as error:
        raise BadKey(f"{key}.{error.key}", error.reason) from None
    except ValueError as error:
        raise BadKey(key, str(error)) from None
