"""A running node's copy of the account, kept in step with the file that an operator may replace."""

from pathlib import Path

from mtnd.config.eisec import EisecSettings
from mtnd.eisec.account import Account
from mtnd.eisec.vault import Vault
from mtnd.storage.journal import StorageError

_REMEDY = "`mtnd eisec set-password`"


class Credentials:
    # The reactor waits for the lock, so it may be held up only briefly.
    LOCK_SECONDS = 0.1

    def __init__(self, state_dir: Path, settings: EisecSettings) -> None:
        self._state_dir = state_dir
        self._settings = settings
        self._vault = Vault(state_dir, settings)
        self._account: Account | None = None
        self._sealed: bytes | None = None
        self._unreadable: str | None = None
        # Why the file is behind `account`, if it is.
        self.unsaved: str | None = None

    @property
    def account(self) -> Account | None:
        """None unless it is that of the configured user."""
        account = self._account
        ours = account and account.belongs_to(self._settings.username)
        return account if ours and not self._unreadable else None

    @property
    def obstacle(self) -> str | None:
        """What an operator must put right before there can be a logon."""
        if self._unreadable:
            return f"the password cannot be read: {self._unreadable}"
        if self.account is None:
            return f"there is no password for {self._settings.username}; run {_REMEDY}"
        return (
            self.account.hold and f"{self.account.hold}. No logon is tried until {_REMEDY} is run"
        )

    def configure(self, settings: EisecSettings) -> None:
        """An account that is open is stored again under a key that has moved."""
        old, self._settings = self._settings, settings
        if (old.key_file, old.key_credential) != (settings.key_file, settings.key_credential):
            self._vault = Vault(self._state_dir, settings)
            self.unsaved = "its key has changed" if self._account else None

    def refresh(self) -> None:
        """Take up an operator's change, or else store what could not be stored before."""
        try:
            sealed = self._vault.read()
            if sealed != self._sealed:
                self._account = None if sealed is None else self._vault.unseal(sealed)
                self._sealed, self.unsaved = sealed, None
        except StorageError as error:
            self._unreadable = str(error)
            return
        self._unreadable = None
        if self.unsaved and self._account:
            self.keep(self._account)

    def write_ahead(self, account: Account) -> bool:
        """Store what a crash must leave behind. False if it was not stored."""
        try:
            with self._vault.locked(self.LOCK_SECONDS):
                # An operator's change wins, and `refresh` will take it up.
                if self._vault.read() != self._sealed:
                    return False
                self._sealed = self._vault.write(account)
        except StorageError as error:
            self.unsaved = str(error)
            return False
        self.unsaved = None
        return True

    def keep(self, account: Account) -> None:
        """It holds from now on, even if it can only be stored later."""
        self._account = account
        self.write_ahead(account)
