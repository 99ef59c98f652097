"""The `[cluster]` section. No message repeats `database`, which may hold a password."""

import re
from pathlib import Path
from typing import Any

from attrs import frozen

from mtnd.config.schema import BadKey, seconds, section, setting

_NODE = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}")
_LEASES = (1, 300)
_FILES = ("passfile", "sslcert", "sslkey", "sslrootcert", "sslcrl", "sslcrldir")
# To libpq these are not files: nothing, the system's authorities, and a key in an engine.
_NO_FILE = re.compile(r"|system|[^/]+:.*")
_FORM = (
    "must be a libpq connection string, like postgresql://mtnd@db1,db2/mtnd; in that form, "
    "write a password's @, / and % as %40, %2F and %25"
)


class _Secret(str):
    folder = Path()

    def __repr__(self) -> str:
        return "'...'"


def _connection_string(value: Any, folder: Path) -> _Secret:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError(_FORM)
    secret = _Secret(value)
    secret.folder = folder
    return secret


def _node_name(value: Any, folder: Path) -> str:
    if not isinstance(value, str) or not _NODE.fullmatch(value):
        raise ValueError("must be up to 40 letters, digits, dots, hyphens and underscores")
    return value


@frozen
class ClusterSettings:
    database: _Secret = setting(_connection_string)
    node: str = setting(_node_name)
    lease: float = setting(seconds, 5.0)

    def __attrs_post_init__(self) -> None:
        if not _LEASES[0] <= self.lease <= _LEASES[1]:
            raise BadKey("lease", f"must be from {_LEASES[0]} to {_LEASES[1]} seconds")

    def connection_options(self) -> dict[str, Any]:
        """Raises BadKey, also if the driver is missing."""
        try:
            from psycopg import ProgrammingError
            from psycopg.conninfo import conninfo_to_dict
        except ImportError:
            raise BadKey("database", "needs the extra: pip install 'mtnd[postgres]'") from None
        try:
            options = conninfo_to_dict(str(self.database))
        except (ProgrammingError, UnicodeError):
            raise BadKey("database", _FORM) from None
        # A part of the password that was taken for one of these would be shown in errors.
        host, port, name = (str(options.get(key, "")) for key in ("host", "port", "dbname"))
        if "@" in host[1:] + name or not re.fullmatch("[0-9,]*", port):
            raise BadKey("database", _FORM)
        for key in _FILES:
            if not _NO_FILE.fullmatch(file := str(options.get(key, ""))):
                options[key] = str(self.database.folder / file)
        return options

    def load_files(self) -> None:
        self.connection_options()


def cluster_section(value: Any, folder: Path) -> ClusterSettings:
    if not isinstance(value, dict):
        raise ValueError("must be a table, with the keys database, node and lease")
    return section(ClusterSettings)(value, folder)
