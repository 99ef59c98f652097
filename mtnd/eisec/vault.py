"""The account, encrypted, in a store that a node and a command share. The key is always a file."""

import base64
import fcntl
import json
import os
import secrets
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar

import attrs
from cryptography.fernet import Fernet, InvalidToken
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from twisted.internet.defer import Deferred, TimeoutError
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from mtnd.config.eisec import EisecSettings, read_key
from mtnd.eisec.account import MAX_FAILURES, Account, Change
from mtnd.storage.journal import StorageError
from mtnd.storage.state_folder import ACCOUNT_FILE, write_private

_FORMAT = b"mtnd-eisec-1"
_MAX_SIZE = 1 << 16
# The first release refuses a member that it does not know, but passes over one that is named again
# later. So the whole account comes first, under such a name, and then what that release can read.
_WHOLE = '{"hold": '
_FIRST_MEMBERS = (
    *("username", "password", "changed", "must_change", "proven", "hold", "failures", "change"),
    *("trying_change", "shelved", "pause_until", "first_server", "excused_until"),
)

_log = Logger()
_T = TypeVar("_T")


class Runner(Protocol):
    """Runs a job that may wait for a disk. A command, having no reactor, gives `maybeDeferred`."""

    def __call__(self, job: Callable[[], _T], /) -> Awaitable[_T]: ...


class AccountStore(Protocol):
    """Holds the sealed account. Both methods raise StorageError."""

    async def load(self) -> bytes | None: ...

    async def replace(self, old: bytes | None, new: bytes, keep_old: bool = False) -> bool:
        """Store `new` durably, unless another writer has replaced `old`. False if one has.

        With `keep_old`, what it replaces is kept where an operator can bring it back.
        """


class FileAccountStore:
    LOCK_SECONDS = 10.0

    def __init__(self, state_dir: Path, run: Runner) -> None:
        self._file = state_dir / ACCOUNT_FILE
        self._run = run

    async def load(self) -> bytes | None:
        return await self._run(self._read)

    async def replace(self, old: bytes | None, new: bytes, keep_old: bool = False) -> bool:
        def swap() -> bool:
            with self._locked():
                if self._read() != old:
                    return False
                if keep_old and old:
                    _write(self._file.with_name(f"{ACCOUNT_FILE}.previous"), old)
                _write(self._file, new)
                return True

        return await self._run(swap)

    def _read(self) -> bytes | None:
        """It needs no lock, since the file is replaced whole."""
        try:
            with self._file.open("rb") as stream:
                return stream.read(_MAX_SIZE)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StorageError(f"cannot read {self._file}: {error.strerror}") from None

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            folder = os.open(self._file.parent, os.O_RDONLY)
        except OSError as error:
            raise StorageError(f"cannot open {self._file.parent}: {error.strerror}") from None
        try:
            self._lock(folder, time.monotonic() + self.LOCK_SECONDS)
            yield
        finally:
            os.close(folder)

    def _lock(self, folder: int, deadline: float) -> None:
        while True:
            try:
                return fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if time.monotonic() >= deadline:
                    raise StorageError(f"cannot lock {self._file}: {error.strerror}") from None
                time.sleep(0.01)


class Vault:
    """Seals and opens an account under the configured key. Every method raises StorageError."""

    def __init__(self, state_dir: Path, settings: EisecSettings, run: Runner) -> None:
        self.settings = settings
        self._state_dir = state_dir
        self._run = run
        self._cipher: Fernet | None = None

    async def seal(self, account: Account) -> bytes:
        """No two calls give the same bytes."""
        cipher = self._cipher if self._cipher else (await self._run(self._load_key))
        return b"%s %s\n" % (_FORMAT, cipher.encrypt(_to_text(account).encode()))

    async def unseal(self, sealed: bytes) -> Account:
        version, _, token = sealed.partition(b" ")
        if version != _FORMAT:
            raise StorageError(f"{ACCOUNT_FILE} is damaged, or is from a later mtnd")
        try:
            return _from_text((await self._run(self._load_key)).decrypt(token.strip()).decode())
        except InvalidToken:
            raise StorageError(
                f"{ACCOUNT_FILE} is damaged, or was not written with the key in {self._key_path()}"
            ) from None

    def ensure_key(self) -> None:
        """Make a key if there is none, unless systemd is to supply it. For a command: it blocks."""
        file = self._key_path()
        if not self.settings.key_credential and not os.path.lexists(file):
            _write(file, secrets.token_urlsafe(32).encode() + b"\n")

    def _key_path(self) -> Path:
        try:
            return self.settings.key_path(self._state_dir)
        except ValueError as error:
            raise StorageError(error) from None

    def _load_key(self) -> Fernet:
        try:
            material = read_key(self._key_path())
        except ValueError as error:
            raise StorageError(error) from None
        key = HKDF(SHA256(), 32, salt=None, info=_FORMAT).derive(material)
        self._cipher = Fernet(base64.urlsafe_b64encode(key))
        return self._cipher


class AccountCache:
    """A running node's copy of the account. What it learns holds at once, and is stored later.

    `on_change` hears when the store has come to hold something else.
    """

    PATIENCE_SECONDS = 3

    def __init__(
        self, clock: IReactorTime, store: AccountStore, vault: Vault, on_change: Callable[[], None]
    ) -> None:
        self.loaded = False
        self.unreadable: str | None = None
        # Why the store is behind `account`, if it has failed.
        self.unsaved: str | None = None
        self._clock = clock
        self._store = store
        self._vault = vault
        self._on_change = on_change
        self._account: Account | None = None
        # What the store was last seen to hold, and the last write, which may land despite an error.
        self._sealed: bytes | None = None
        self._stored: Account | None = None
        self._written: tuple[bytes, Account] | None = None
        self._syncing_since: float | None = None
        self._waiters: list[Deferred[None]] = []

    @property
    def username(self) -> str:
        return self._vault.settings.username

    @property
    def account(self) -> Account | None:
        """None unless it is that of the configured user."""
        account = self._account
        ours = account and account.belongs_to(self.username)
        return account if ours and not self.unreadable else None

    def use(self, vault: Vault) -> None:
        """An account that is open is stored again under a key that has moved."""
        old, new, self._vault = self._vault.settings, vault.settings, vault
        if (old.key_file, old.key_credential) != (new.key_file, new.key_credential):
            self._stored = None

    def apply(self, outcome: Callable[[Account], Account]) -> None:
        if self._account:
            self._account = outcome(self._account)
            self.sync()

    async def commit(self, account: Account) -> bool:
        """Whether it is now stored, and is still the account. It is applied either way."""
        self._account = account
        await self.flush()
        return self._stored == self._account == account

    async def flush(self) -> None:
        """Wait until the store is in step, or has failed."""
        self._waiters.append(done := Deferred[None]())
        done.addTimeout(self.PATIENCE_SECONDS, self._clock)
        self.sync()
        try:
            await done
        except TimeoutError:
            self._waiters.remove(done)
            self.sync()

    def sync(self) -> None:
        """Take up an operator's change, and store our own. Call it often."""
        if self._syncing_since is None:
            self._syncing_since = self._clock.seconds()
            sealed, syncing = self._sealed, Deferred.fromCoroutine(self._sync())
            syncing.addErrback(partial(_log.failure, "Storing the EISEC account failed"))
            syncing.addCallback(lambda _: self._synced(sealed))
        elif self._clock.seconds() - self._syncing_since >= self.PATIENCE_SECONDS:
            self._failed(f"its store has not answered for {self.PATIENCE_SECONDS} s")

    async def _sync(self) -> None:
        try:
            await self._read()
            while (account := self._to_store()) and not self.unreadable:
                await self._write(account)
        except StorageError as error:
            self._failed(str(error))

    def _synced(self, sealed_before: bytes | None) -> None:
        self._syncing_since = None
        waiters, self._waiters = self._waiters, []
        for waiter in waiters:
            waiter.callback(None)
        if sealed_before != self._sealed:
            self._on_change()

    async def _read(self) -> None:
        sealed = await self._store.load()
        if self._written and sealed == self._written[0] != self._sealed:
            self._sealed, self._stored = self._written
        elif sealed != self._sealed:
            try:
                theirs = None if sealed is None else await self._vault.unseal(sealed)
            except StorageError as error:
                self.unreadable = str(error)
                return
            ours = self._account
            self._sealed, self._stored, self._account = sealed, theirs, theirs
            self.unsaved = self._written = None
            if theirs and ours and theirs.belongs_to(ours.username):
                self._account = theirs.with_counts_of(ours)
        self.loaded, self.unreadable = True, None

    def _to_store(self) -> Account | None:
        return self._account if self._account != self._stored or self.unsaved else None

    async def _write(self, account: Account) -> None:
        vault = self._vault
        sealed = await vault.seal(account)
        self._written = sealed, account
        if await self._store.replace(self._sealed, sealed):
            self._sealed, self.unsaved = sealed, None
            self._stored = account if vault is self._vault else None
        else:
            await self._read()

    def _failed(self, why: str) -> None:
        if self._account:
            self.unsaved = why
        else:
            self.unreadable = why


def _to_text(account: Account) -> str:
    whole = attrs.asdict(account)
    # The first release stops only for a hold, whatever the counts.
    first = {name: whole[name] for name in _FIRST_MEMBERS} | {"hold": account.obstacle}
    return f"{_WHOLE}{json.dumps(whole)}, {json.dumps(first).removeprefix('{')}"


def _from_text(text: str) -> Account:
    if text.startswith(_WHOLE):
        stored, _ = json.JSONDecoder().raw_decode(text, len(_WHOLE))
    else:
        stored = json.loads(text)
        if not stored["hold"]:
            # In the first release, only an operator could leave so many failures without a hold.
            stored.update(confirmed=stored["proven"], released=stored["failures"] >= MAX_FAILURES)
    for name in ("change", "shelved"):
        stored[name] = stored[name] and Change(**stored[name])
    return Account(**stored)


def _write(file: Path, data: bytes) -> None:
    try:
        write_private(file, data)
    except OSError as error:
        raise StorageError(f"cannot write {file}: {error.strerror}") from None
