"""The `[eisec]` section."""

import os
import re
from pathlib import Path
from typing import Any

from attrs import frozen

from mtnd.config.addresses import HostPort, host_port
from mtnd.config.schema import BadKey, list_of, path, setting, text, whole_number

DEFAULT_WXYZ = frozenset(map(str, range(9130, 9158)))
MAX_LINK_TIMEOUT = 36_000
MAX_SERVERS = 16
KEY_SIZES = range(32, 4097)

_OWN_KEY_FILE = "eisec.key"
_CREDENTIALS = "CREDENTIALS_DIRECTORY"


def check_username(given: str) -> str:
    if not re.fullmatch("[!-~]{6,8}", given):
        raise ValueError(f"must be 6 to 8 ASCII characters with no space, not {given!r}")
    return given


def read_key(file: Path) -> bytes:
    """Raises ValueError."""
    try:
        with file.open("rb") as stream:
            key = stream.read(KEY_SIZES.stop)
    except OSError as error:
        raise ValueError(f"cannot read the key in {file}: {error.strerror}") from None
    if len(key) not in KEY_SIZES:
        raise ValueError(f"the key in {file} must have {KEY_SIZES[0]} to {KEY_SIZES[-1]} bytes")
    # An editor or a secret store may add or drop the last newline.
    return key.strip()


def _username(value: Any, folder: Path) -> str:
    return check_username(text(value, folder))


def _prefix_range(value: Any, folder: Path) -> range:
    match = re.fullmatch("([1-9][0-9]{3})(?:-([1-9][0-9]{3}))?", str(value))
    prefixes = range(int(match[1]), int(match[2] or match[1]) + 1) if match else None
    if not prefixes:
        raise ValueError(f'must be four digits, or a range like "9130-9157", not {value!r}')
    return prefixes


def _prefixes(value: Any, folder: Path) -> frozenset[str]:
    return frozenset(str(n) for span in list_of(_prefix_range)(value, folder) for n in span)


def _credential_name(value: Any, folder: Path) -> str:
    if "/" in (name := text(value, folder)):
        raise ValueError("must be the name of a systemd credential; key_file takes a path")
    return name


@frozen
class EisecSettings:
    servers: tuple[HostPort, ...] = setting(list_of(host_port))
    username: str = setting(_username)
    link_timeout: int = setting(whole_number(0, MAX_LINK_TIMEOUT), 60)
    wxyz: frozenset[str] = setting(_prefixes, DEFAULT_WXYZ)
    key_file: Path | None = setting(path, None)
    key_credential: str | None = setting(_credential_name, None)

    def __attrs_post_init__(self) -> None:
        if not 0 < len(self.servers) <= MAX_SERVERS:
            raise BadKey("servers", f"must name 1 to {MAX_SERVERS} servers")
        if len(set(self.servers)) < len(self.servers):
            raise BadKey(
                "servers", "names a server twice, and its second logon would end the first"
            )
        if self.key_file and self.key_credential:
            raise BadKey("key_credential", "cannot be given with key_file")

    def key_path(self, state_dir: Path) -> Path:
        """Raises ValueError."""
        if self.key_credential is None:
            return self.key_file or state_dir / _OWN_KEY_FILE
        if not os.environ.get(_CREDENTIALS):
            raise ValueError(
                f"eisec.key_credential needs ${_CREDENTIALS}, "
                f"the folder that holds {self.key_credential}"
            )
        return Path(os.environ[_CREDENTIALS], self.key_credential)

    def load_files(self) -> None:
        if self.key_file:
            try:
                read_key(self.key_file)
            except ValueError as error:
                hint = (
                    ""
                    if os.path.lexists(self.key_file)
                    else "; `mtnd eisec set-password` makes one"
                )
                raise BadKey("key_file", f"{error}{hint}") from None
