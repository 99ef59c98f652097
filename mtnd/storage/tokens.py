"""Who may use the API: the files that hold the tokens, and a running node's view of them."""

import fcntl
import hashlib
import hmac
import json
import os
import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from twisted.internet.defer import Deferred, succeed
from twisted.internet.interfaces import IDelayedCall, IReactorTime
from twisted.logger import Logger
from twisted.python.failure import Failure

from mtnd.clocks import cancel
from mtnd.storage.journal import StorageError
from mtnd.storage.state_folder import make_private_folder, write_private
from mtnd.threads import Worker

_log = Logger()

FIRST_TOKEN_FILE = "api.token"
FIRST_TOKEN_NAME = "admin"
NAMED_TOKENS_FILE = "tokens.json"
FORMAT = 1
# A node trusts what it has read for this long. `mtnd token revoke` outwaits it.
FRESH_SECONDS = 0.25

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
        self._named_file = folder / NAMED_TOKENS_FILE
        self._read_at: object = None
        self._tokens: list[Token] = []

    def ensure_first(self) -> None:
        with self._changing():
            if not self._read_first():
                self._renew_first()
        self.all()

    def all(self) -> list[Token]:
        with self._reading():
            stamps = [_stamp(self._first_file), _stamp(self._named_file)]
            if stamps != self._read_at:
                self._tokens = [*self._read_first(), *self._read_named()]
                self._read_at = stamps
        return self._tokens

    def create(self, name: str, read_only: bool) -> str:
        """Give the new secret, which is not kept. Raises ValueError for an unusable name."""
        if not _NAME.fullmatch(name):
            raise ValueError("a name is up to 40 letters, digits, dots, hyphens and underscores")
        secret = _new_secret()
        with self._changing():
            if name == FIRST_TOKEN_NAME or any(token.name == name for token in self.all()):
                raise ValueError(f"there is already a token named {name}")
            self._add(Token(name, _digest(secret), read_only, time.time()))
        return secret

    def revoke(self, name: str) -> None:
        """The first token is replaced by a new one, since the `mtnd` command needs it."""
        with self._changing():
            if not any(token.name == name for token in self.all()):
                raise ValueError(f"there is no token named {name}")
            if name == FIRST_TOKEN_NAME:
                self._renew_first()
                self.all()
            else:
                self._remove(name)

    def write_named(self, tokens: list[Token]) -> None:
        stored = {"format": FORMAT, "tokens": [token._asdict() for token in tokens]}
        write_private(self._named_file, json.dumps(stored, indent=1).encode())

    def _add(self, token: Token) -> None:
        self.write_named([*self._read_named(), token])

    def _remove(self, name: str) -> None:
        self.write_named([token for token in self._read_named() if token.name != name])

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise StorageError(
                f"cannot read the tokens in {self._named_file.parent}: {error}"
            ) from None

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


class TokenSource(Protocol):
    def read(self) -> "Deferred[list[Token]]":
        """Every token, as of now. It must not block the reactor. Fails with StorageError."""


class FileTokenSource:
    def __init__(self, reactor: Any, files: Tokens) -> None:
        self._worker = Worker(reactor, "tokens")
        self._files = files

    def read(self) -> "Deferred[list[Token]]":
        return self._worker.run(self._files.all)


class TokensInForce:
    """While the source fails or stalls the last good tokens stand, or it would shut out the CAD."""

    # The longest that a request waits for the source. A stall costs this once.
    PATIENCE_SECONDS = 1.0

    def __init__(self, clock: IReactorTime, source: TokenSource) -> None:
        self._clock = clock
        self._source = source
        self._tokens: list[Token] = []
        self._fresh_until = float("-inf")
        # Set while a read is under way, and no longer active once that is overdue.
        self._deadline: IDelayedCall | None = None
        self._for_this_read: list[Deferred[None]] = []
        self._for_next_read: list[Deferred[None]] = []
        self._troubled = False

    def has(self, token: Token) -> bool:
        """As of the last read."""
        return any(each.digest == token.digest for each in self._tokens)

    async def for_secret(self, secret: str) -> Token | None:
        digest = _digest(secret)
        return await self._find(lambda token: hmac.compare_digest(token.digest, digest))

    async def for_cookie(self, *cookies: bytes) -> Token | None:
        return await self._find(
            lambda token: any(hmac.compare_digest(token.cookie.encode(), each) for each in cookies)
        )

    def refresh(self) -> "Deferred[None]":
        """Fires when a read that began after this call has ended, or the source has stalled."""
        if self._deadline and not self._deadline.active():
            return succeed(None)
        done: Deferred[None] = Deferred()
        self._for_next_read.append(done)
        if not self._deadline:
            self._read()
        return done

    async def _find(self, matches: Callable[[Token], bool]) -> Token | None:
        # One that is not known may have been made a moment ago.
        if self._clock.seconds() >= self._fresh_until or not any(map(matches, self._tokens)):
            await self.refresh()
        return next(filter(matches, self._tokens), None)

    def _read(self) -> None:
        self._for_this_read, self._for_next_read = self._for_next_read, []
        self._deadline = self._clock.callLater(self.PATIENCE_SECONDS, self._stop_waiting)
        began = self._clock.seconds()
        self._source.read().addBoth(self._take, began)

    def _take(self, outcome: list[Token] | Failure, began: float) -> None:
        cancel(self._deadline)
        self._deadline = None
        if isinstance(outcome, Failure):
            self._complain(outcome.getErrorMessage())
        else:
            self._tokens, self._troubled = outcome, False
            self._fresh_until = began + FRESH_SECONDS
        waiting, self._for_this_read = self._for_this_read, []
        for done in waiting:
            done.callback(None)
        if self._for_next_read and not self._deadline:
            self._read()

    def _stop_waiting(self) -> None:
        self._complain(f"reading the tokens has taken {self.PATIENCE_SECONDS:g} s")
        waiting = self._for_this_read + self._for_next_read
        self._for_this_read, self._for_next_read = [], []
        for done in waiting:
            done.callback(None)

    def _complain(self, why: str) -> None:
        if not self._troubled:
            _log.error("{why}; the tokens read before stay in force", why=why)
        self._troubled = True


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
