"""Who may use the API. A change takes effect at the node's next request."""

import fcntl
import hashlib
import hmac
import json
import os
import re
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from twisted.logger import Logger

from mtnd.storage.journal import StorageError
from mtnd.storage.state_folder import make_private_folder, write_private

_log = Logger()

FIRST_TOKEN_FILE = "api.token"
FIRST_TOKEN_NAME = "admin"
FORMAT = 1

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,39}")


class Token(NamedTuple):
    name: str
    digest: str
    read_only: bool
    created: float

    @property
    def cookie(self) -> str:
        """Stands for the token in a browser, and cannot be turned back into it."""
        return _digest(f"cookie {self.digest}")


class Tokens:
    """The first token stands in the clear, for the `mtnd` command. Others are kept as digests."""

    def __init__(self, folder: Path) -> None:
        self._first_file = folder / FIRST_TOKEN_FILE
        self._named_file = folder / "tokens.json"
        self._read_at: object = None
        self._tokens: list[Token] = []
        self._unreadable = False

    def ensure_first(self) -> None:
        with self._changing():
            if not self._read_first():
                self._renew_first()
        self.all()

    def all(self) -> list[Token]:
        try:
            stamps = [_stamp(self._first_file), _stamp(self._named_file)]
            if stamps != self._read_at:
                self._tokens = [*self._read_first(), *self._read_named()]
                self._read_at = stamps
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise StorageError(
                f"cannot read the tokens in {self._named_file.parent}: {error}"
            ) from None
        return self._tokens

    def in_force(self) -> list[Token]:
        """While a file is unreadable the last good ones stand, or it would shut out the CAD."""
        try:
            self.all()
        except StorageError as error:
            if not self._unreadable:
                _log.error("{error}; the tokens read before stay in force", error=error)
            self._unreadable = True
        else:
            self._unreadable = False
        return self._tokens

    def for_secret(self, secret: str) -> Token | None:
        digest = _digest(secret)
        return next((t for t in self.in_force() if hmac.compare_digest(t.digest, digest)), None)

    def for_cookie(self, cookie: bytes) -> Token | None:
        return next(
            (t for t in self.in_force() if hmac.compare_digest(t.cookie.encode(), cookie)), None
        )

    def create(self, name: str, read_only: bool) -> str:
        """Give the new secret, which is not kept. Raises ValueError for an unusable name."""
        if not _NAME.fullmatch(name):
            raise ValueError("a name is up to 40 letters, digits, dots, hyphens and underscores")
        secret = _new_secret()
        with self._changing():
            if name == FIRST_TOKEN_NAME or any(token.name == name for token in self.all()):
                raise ValueError(f"there is already a token named {name}")
            token = Token(name, _digest(secret), read_only, time.time())
            self._write_named([*self._read_named(), token])
        return secret

    def revoke(self, name: str) -> None:
        """The first token is replaced by a new one, since the `mtnd` command needs it."""
        with self._changing():
            if not any(token.name == name for token in self.all()):
                raise ValueError(f"there is no token named {name}")
            if name == FIRST_TOKEN_NAME:
                self._renew_first()
            else:
                self._write_named([token for token in self._read_named() if token.name != name])

    @contextmanager
    def _changing(self) -> Iterator[None]:
        folder = self._named_file.parent
        try:
            make_private_folder(folder)
            lock = os.open(folder, os.O_RDONLY)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX)
                yield
            finally:
                os.close(lock)
        except OSError as error:
            raise StorageError(f"cannot change the tokens in {folder}: {error}") from None

    def _renew_first(self) -> None:
        write_private(self._first_file, f"{_new_secret()}\n".encode())

    def _read_first(self) -> list[Token]:
        if not self._first_file.exists() or not (secret := self._first_secret()):
            return []
        return [Token(FIRST_TOKEN_NAME, _digest(secret), False, self._first_file.stat().st_mtime)]

    def _first_secret(self) -> str:
        return self._first_file.read_text("utf-8", "replace").strip()

    def _read_named(self) -> list[Token]:
        if not self._named_file.exists():
            return []
        stored = json.loads(self._named_file.read_bytes())
        if stored["format"] > FORMAT:
            raise ValueError(f"format {stored['format']} needs a later mtnd")
        return [Token(**fields) for fields in stored["tokens"]]

    def _write_named(self, tokens: list[Token]) -> None:
        stored = {"format": FORMAT, "tokens": [token._asdict() for token in tokens]}
        write_private(self._named_file, json.dumps(stored, indent=1).encode())


def _new_secret() -> str:
    return secrets.token_hex(24)


def _digest(secret: str) -> str:
    return hashlib.sha256(secret.encode("utf-8", "replace")).hexdigest()


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
