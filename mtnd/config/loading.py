"""From a file to a Config."""

import codecs
from pathlib import Path
from typing import Any

import attrs

from mtnd.compat import tomllib
from mtnd.config.schema import BadKey, ConfigError, section
from mtnd.config.settings import Config

MAX_FILE_SIZE = 1 << 20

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
        return config_from(_TRYING_OUT, Path.cwd())
    source = Path(file).absolute()
    try:
        config = config_from(tomllib.loads(_read(source)), source.parent)
        if named_files:
            _load_named_files(config)
    except OSError as error:
        raise ConfigError(f"{file}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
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


def _read(source: Path) -> str:
    with source.open("rb") as stream:
        data = stream.read(MAX_FILE_SIZE + 1)
    if len(data) > MAX_FILE_SIZE:
        raise ValueError(f"larger than {MAX_FILE_SIZE} bytes")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is not UTF-8; save the file as UTF-8") from None
