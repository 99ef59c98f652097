"""Root's last job: give the node's files to the user that it is about to become.

That user may have had these folders already, so no link in them is followed. And a setting may
name a shared folder like /var/log, so only files with mtnd's names change hands.
"""

import fcntl
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from mtnd.config import Config
from mtnd.storage.journal import StorageError
from mtnd.storage.state_folder import LOCK_FILE

_STATE_NAMES = re.compile(
    r"\.?(lock|log|journal\..+|api\.token.*|tokens\.json.*|eisec\.(key|account).*)"
    r"|backup\.json|replaced-.+|.+\.sock(\.lock)?"
)
# Folders with a number for a name hold earlier years.
_LOG_NAMES = re.compile(r"\.?m[cs][0-9]{4}\.lo[gz](\..+)?|[0-9]{1,4}", re.IGNORECASE)
_FOLDER = os.O_RDONLY | os.O_DIRECTORY
_ENTRY = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK


class Owner(NamedTuple):
    uid: int
    gid: int


def hand_over(config: Config, owner: Owner, diagnostic_log: Path | None) -> None:
    """Raises StorageError."""
    with _opened(config.state_dir, owner, 0o700) as state:
        if state is not None:
            if _in_use(state):
                return
            _give_folder(state, _STATE_NAMES, owner)
    with _opened(config.log_folder, owner, 0o750) as logs:
        if logs is not None:
            _give_folder(logs, _LOG_NAMES, owner)
    if diagnostic_log:
        with _opened(diagnostic_log.parent, owner, 0o750) as folder:
            if folder is not None:
                _give_entry(folder, diagnostic_log.name, owner)


@contextmanager
def _opened(path: Path, owner: Owner, mode: int) -> Iterator[int | None]:
    """A folder's descriptor, made if need be. None if the way leads through a user's link."""
    folder: int | None = os.open("/", _FOLDER)
    try:
        for depth, name in enumerate(path.parts[1:], 2):
            if (parent := folder) is not None:
                _make(parent, name, owner, mode if depth == len(path.parts) else None)
                folder = _enter(parent, name)
                os.close(parent)
        yield folder
    except OSError as error:
        raise StorageError(f"cannot give {path} to user {owner.uid}: {error.strerror}") from None
    finally:
        if folder is not None:
            os.close(folder)


def _make(parent: int, name: str, owner: Owner, mode: int | None) -> None:
    """With no mode it is only on the way, and stays root's where its parent is."""
    try:
        os.mkdir(name, 0o700, dir_fd=parent)
    except FileExistsError:
        return
    with _opened_within(parent, name) as made:
        # Whoever may write in the parent could have put another folder in its place.
        if not os.listdir(made):  # noqa: PTH208
            os.fchmod(made, mode or 0o755)
            if mode or os.fstat(parent).st_uid == owner.uid:
                os.fchown(made, *owner)


def _enter(parent: int, name: str) -> int | None:
    entry = os.lstat(name, dir_fd=parent)
    if not stat.S_ISLNK(entry.st_mode):
        return os.open(name, _FOLDER | os.O_NOFOLLOW, dir_fd=parent)
    only_root_could = entry.st_uid == os.fstat(parent).st_uid == 0
    return os.open(name, _FOLDER, dir_fd=parent) if only_root_could else None


def _in_use(state: int) -> bool:
    try:
        lock = os.open(LOCK_FILE, _ENTRY, dir_fd=state)
    except FileNotFoundError:
        return False
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(lock)
    return False


def _give_folder(folder: int, names: re.Pattern[str], owner: Owner) -> None:
    entries = [name for name in os.listdir(folder) if name != "lost+found"]
    ours = [name for name in entries if names.fullmatch(name)]
    if ours == entries:
        _give(folder, owner)
    for name in ours:
        if not name.isdecimal():
            _give_entry(folder, name, owner)
        elif os.fstat(folder).st_uid == owner.uid:
            with suppress(NotADirectoryError), _opened_within(folder, name) as year:
                _give_folder(year, names, owner)


@contextmanager
def _opened_within(folder: int, name: str) -> Iterator[int]:
    inner = os.open(name, _FOLDER | os.O_NOFOLLOW, dir_fd=folder)
    try:
        yield inner
    finally:
        os.close(inner)


def _give_entry(folder: int, name: str, owner: Owner) -> None:
    """Only a plain file with one name: a second name may be that of a file of root's."""
    if not stat.S_ISREG(os.lstat(name, dir_fd=folder).st_mode):
        return
    file = os.open(name, _ENTRY, dir_fd=folder)
    try:
        if os.fstat(file).st_nlink == 1:
            _give(file, owner)
    finally:
        os.close(file)


def _give(descriptor: int, owner: Owner) -> None:
    """A group other than root's stays, since it may be how statisticians read the logs."""
    status = os.fstat(descriptor)
    if status.st_uid != owner.uid:
        os.fchown(descriptor, owner.uid, status.st_gid or owner.gid)
