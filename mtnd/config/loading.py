"""From a file to a Config."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import Any

import attrs

from mtnd.compat import tomllib
from mtnd.config.schema import BadKey, ConfigError, section
from mtnd.config.settings import Config

MAX_FILE_SIZE = 1 << 20

# UTF-32's first, since its little-endian mark begins with UTF-16's.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_PLACE = re.compile(r"at line (\d+), column (\d+)")

_TRYING_OUT = {
    "agency": "AMR",
    "state_dir": "mtnd-state",
    "server": {
        "listen": "tcp:1142:interface=127.0.0.1",
        "eavesdrop": "tcp:1143:interface=127.0.0.1",
    },
    "api": {},
    "peers": {"SOT": {"calls_from": "127.0.0.1", "eavesdrops_from": "127.0.0.1"}},
}


def load_config(file: str | Path | None, *, named_files: bool = True) -> Config:
    """With no file, the settings of a node for trying things out. Raises ConfigError.

    With `named_files`, the plan and certificates that it names are read and checked as well.
    """
    if file is None:
        return attrs.evolve(config_from(_TRYING_OUT, Path.cwd()), trial=True)
    source = Path(file).absolute()
    try:
        with source.open("rb") as stream:
            data = stream.read(MAX_FILE_SIZE + 1)
        config = config_from(read_toml(data), source.parent)
        if named_files:
            _load_named_files(config)
    except OSError as error:
        raise ConfigError(f"{file}: {error.strerror}") from None
    except ValueError as error:
        raise ConfigError(f"{file}: {error}") from None
    return attrs.evolve(config, file=source)


def config_from(table: dict[str, Any], folder: Path) -> Config:
    config = section(Config)(table, folder)
    return attrs.evolve(config, state_dir=folder / config.state_dir, folder=folder)


def _load_named_files(config: Config) -> None:
    """A section that names files has a `load_files` method, which raises BadKey."""
    for field in attrs.fields(Config):
        if load_files := getattr(getattr(config, field.name), "load_files", None):
            try:
                load_files()
            except BadKey as error:
                raise BadKey(f"{field.name}.{error.key}", error.reason) from None


def read_toml(data: bytes) -> dict[str, Any]:
    """As an editor may have saved it. Raises ValueError."""
    return _parse(_decoded(data))


def _decoded(data: bytes) -> str:
    if len(data) > MAX_FILE_SIZE:
        raise ValueError(f"larger than {MAX_FILE_SIZE} bytes")
    marked = (name for name, marks in _MARKS.items() if data.startswith(marks))
    try:
        text = data.decode(next(marked, "utf-8-sig"))
        if "\0" in text:
            raise ValueError("it holds NUL bytes, as unmarked UTF-16 does; save the file as UTF-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    return re.sub("\r\n?", "\n", text)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its lists or tables nest too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"not TOML: {error}{_character_at_fault(text, str(error))}") from None


def _character_at_fault(text: str, error: str) -> str:
    """Name the character at fault, since a word processor's look like the right ones."""
    place = _PLACE.search(error)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if found.isascii():
        return f", at {found!r}" if found else ""
    return f"; retype the {unicodedata.name(found, 'character').lower()} (U+{ord(found):04X})"
