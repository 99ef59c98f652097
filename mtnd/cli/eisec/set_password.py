"""Store the password, from standard input or a prompt, and lift a hold on logons."""

import getpass
import sys
import time
from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from attrs import evolve
from twisted.internet.defer import maybeDeferred

from mtnd.cli import options
from mtnd.cli.client import NodeClient
from mtnd.cli.errors import Failed, WrongUse
from mtnd.cli.output import print_json, say, warn
from mtnd.config import Config
from mtnd.eisec.account import ACCEPTED, REFUSED, UNTRIED, Account, check_password
from mtnd.eisec.vault import AccountStore, FileAccountStore, Vault
from mtnd.storage.journal import StorageError
from mtnd.storage.state_folder import make_private_folder
from mtnd.storage.stores import open_database
from mtnd.threads import result_now

_MAX_LINE = 1024
_VERDICT_SECONDS = 10
_POLL_SECONDS = 0.1
_NEWS = {
    ACCEPTED: "BT has accepted it.",
    REFUSED: "BT has refused the logon, so no other is tried.",
    UNTRIED: "It is untried: `mtnd status` says so until BT has accepted or refused it.",
}


def configure(parser: ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group()
    which.add_argument(
        "--temporary",
        action="store_true",
        help="it is BT's first or reset password, so change it at the first logon",
    )
    which.add_argument(
        "--keep", action="store_true", help="keep the stored password, and only lift the hold"
    )
    # Or argparse's complaint would repeat a password that was given here by mistake.
    parser.add_argument("stray", nargs="*", help=SUPPRESS)
    options.add_config(parser)
    options.add_json(parser)


def run(arguments: Namespace) -> None:
    if arguments.stray:
        raise WrongUse("give the password on standard input or at the prompt, not as an argument")
    config = options.config_of(arguments)
    if config.eisec is None:
        raise Failed(f"{config.file or 'the no-config node'} has no [eisec] section")
    username = config.eisec.username
    password = None if arguments.keep else _ask(username)
    make_private_folder(config.state_dir)
    vault = Vault(config.state_dir, config.eisec, maybeDeferred)
    with _account_store(config) as store:
        account = result_now(_store(store, vault, password, arguments.temporary))
        if account.risk:
            warn(account.risk)
        if _node_is_running(config):
            account = result_now(_await_verdict(store, vault))
    if account.hold:
        warn(account.hold)
    if arguments.json:
        print_json({"username": username, "stored": True, "password": account.verdict})
    else:
        say(f"The password of {username} is stored. {_NEWS[account.verdict]}")


def read_password_line() -> str:
    line = sys.stdin.buffer.readline(_MAX_LINE) if sys.stdin else b""
    return line.decode("utf-8-sig", "replace").strip()


def checked(password: str) -> str:
    try:
        return check_password(password)
    except ValueError as error:
        raise Failed(f"BT would not accept that: {error}") from None


@contextmanager
def _account_store(config: Config) -> Iterator[AccountStore]:
    if config.cluster is None:
        yield FileAccountStore(config.state_dir, maybeDeferred)
        return
    with open_database(config) as database:
        from mtnd.storage.postgres.credentials import SharedAccountStore

        yield SharedAccountStore(database.slow)


def _ask(username: str) -> str:
    if not (sys.stdin and sys.stdin.isatty()):
        return checked(read_password_line())
    try:
        password = checked(getpass.getpass(f"EISEC password of {username}: ").strip())
        # A slip would cost one of the three logons.
        if getpass.getpass("Again: ").strip() != password:
            raise Failed("the two differ, so nothing was stored")
    except (EOFError, UnicodeError):
        raise Failed("no password was read") from None
    return password


async def _store(
    store: AccountStore, vault: Vault, password: str | None, temporary: bool
) -> Account:
    """With no password, the stored one is kept."""
    username = vault.settings.username
    if password:
        vault.ensure_key()
    while True:
        sealed, old = await store.load(), None
        try:
            old = await vault.unseal(sealed) if sealed is not None else None
        except StorageError:
            # A new password is how an operator recovers from a lost key or a damaged file.
            if password is None:
                raise
        if old and old.belongs_to(username):
            new = old.replaced(password, time.time()) if password else old.release()
        elif password:
            new, old = Account(username=username, password=password, changed=time.time()), None
        else:
            raise Failed(f"no password of {username} is stored, so there is none to keep")
        new = evolve(new, must_change=new.must_change or temporary)
        # No person knows a generated password.
        keep_old = old is None or (old.proven and old.password != new.password)
        if await store.replace(sealed, await vault.seal(new), keep_old):
            return new


def _node_is_running(config: Config) -> bool:
    try:
        return bool(NodeClient(config).get("/v1/status")["eisec"])
    except Failed:
        return False


async def _await_verdict(store: AccountStore, vault: Vault) -> Account:
    deadline = time.monotonic() + _VERDICT_SECONDS
    while True:
        account = await vault.unseal(await store.load() or b"")
        if account.verdict != UNTRIED or time.monotonic() >= deadline:
            return account
        time.sleep(_POLL_SECONDS)
