"""Store the password, from standard input or a prompt, and lift a hold on logons."""

import getpass
import sys
import time
from argparse import SUPPRESS, ArgumentParser, Namespace

from mtnd.cli import options
from mtnd.cli.errors import Failed, WrongUse
from mtnd.cli.output import print_json, say, warn
from mtnd.eisec.account import MAX_FAILURES, Account
from mtnd.eisec.passwords import check_password
from mtnd.eisec.vault import Vault
from mtnd.storage.journal import StorageError
from mtnd.storage.state_folder import make_private_folder

_MAX_LINE = 1024
_LOCK_SECONDS = 10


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
    vault = Vault(config.state_dir, config.eisec)
    with vault.locked(_LOCK_SECONDS):
        if password is None:
            account = _released(vault, username)
        else:
            account = _replaced(vault, username, password, arguments.temporary)
        vault.write(account)
    if account.failures >= MAX_FAILURES:
        warn(f"{account.failures} logons in a row have failed, so one more may lock the account")
    if arguments.json:
        print_json({"username": username, "stored": True})
    else:
        say(f"The password of {username} is stored. `mtnd status` shows whether BT accepts it.")


def read_password_line() -> str:
    line = sys.stdin.buffer.readline(_MAX_LINE) if sys.stdin else b""
    return line.decode("utf-8-sig", "replace").strip()


def checked(password: str) -> str:
    try:
        return check_password(password)
    except ValueError as error:
        raise Failed(f"BT would not accept that: {error}") from None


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


def _stored(vault: Vault, username: str) -> Account | None:
    sealed = vault.read()
    account = None if sealed is None else vault.unseal(sealed)
    return account if account and account.belongs_to(username) else None


def _released(vault: Vault, username: str) -> Account:
    if account := _stored(vault, username):
        return account.released()
    raise Failed(f"no password of {username} is stored, so there is none to keep")


def _replaced(vault: Vault, username: str, password: str, temporary: bool) -> Account:
    vault.ensure_key()
    try:
        old = _stored(vault, username)
    except StorageError:
        # A new password is how an operator recovers from a lost key or a damaged file.
        old = None
    if old is None or old.proven:
        vault.set_aside()
    return Account(
        username=username,
        password=password,
        changed=time.time(),
        must_change=temporary,
        failures=old.failures if old else 0,
    )
