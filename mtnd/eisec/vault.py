"""The account as one encrypted file in the state folder, which a node and a command share."""

import base64
import fcntl
import json
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import attrs
from cryptography.fernet import Fernet, InvalidToken
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from mtnd.config.eisec import EisecSettings, read_key
from mtnd.eisec.account import Account, Change
from mtnd.storage.journal import StorageError
from mtnd.storage.state_folder import write_private

ACCOUNT_FILE = "eisec.account"

_FORMAT = b"mtnd-eisec-1"
_MAX_SIZE = 1 << 16


class Vault:
    """Every method raises StorageError. A reader needs no lock, since a file is replaced whole."""

    def __init__(self, state_dir: Path, settings: EisecSettings) -> None:
        self.file = state_dir / ACCOUNT_FILE
        self._settings = settings
        self._cipher: Fernet | None = None

    def read(self) -> bytes | None:
        """The sealed account. No two writes give the same bytes."""
        try:
            with self.file.open("rb") as stream:
                return stream.read(_MAX_SIZE)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise StorageError(f"cannot read {self.file}: {error.strerror}") from None

    def unseal(self, sealed: bytes) -> Account:
        version, _, token = sealed.partition(b" ")
        if version != _FORMAT:
            raise StorageError(f"{self.file} is damaged, or is from a later mtnd")
        try:
            stored = json.loads(self._load_key().decrypt(token.strip()))
        except InvalidToken:
            raise StorageError(
                f"{self.file} is damaged, or was not written with the key in {self._key_path()}"
            ) from None
        for name in ("change", "shelved"):
            stored[name] = stored[name] and Change(**stored[name])
        return Account(**stored)

    def write(self, account: Account) -> bytes:
        """Call it while `locked`. Gives what `read` now gives."""
        token = (self._cipher or self._load_key()).encrypt(
            json.dumps(attrs.asdict(account)).encode()
        )
        sealed = b"%s %s\n" % (_FORMAT, token)
        _write(self.file, sealed)
        return sealed

    def set_aside(self) -> None:
        """Keep a copy of the file, whose generated password no person knows."""
        if sealed := self.read():
            _write(self.file.with_name(f"{ACCOUNT_FILE}.previous"), sealed)

    def ensure_key(self) -> None:
        """Make a key if there is none, unless systemd is to supply it."""
        file = self._key_path()
        if not self._settings.key_credential and not os.path.lexists(file):
            _write(file, secrets.token_urlsafe(32).encode() + b"\n")

    @contextmanager
    def locked(self, patience: float) -> Iterator[None]:
        try:
            folder = os.open(self.file.parent, os.O_RDONLY)
        except OSError as error:
            raise StorageError(f"cannot open {self.file.parent}: {error.strerror}") from None
        try:
            self._lock(folder, time.monotonic() + patience)
            yield
        finally:
            os.close(folder)

    def _lock(self, folder: int, deadline: float) -> None:
        while True:
            try:
                return fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if time.monotonic() >= deadline:
                    raise StorageError(f"cannot lock {self.file}: {error.strerror}") from None
                time.sleep(0.01)

    def _key_path(self) -> Path:
        try:
            return self._settings.key_path(self.file.parent)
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


def _write(file: Path, data: bytes) -> None:
    try:
        write_private(file, data)
    except OSError as error:
        raise StorageError(f"cannot write {file}: {error.strerror}") from None
