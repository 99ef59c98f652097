"""The private folder that one node owns."""

import fcntl
import os
import tempfile
from pathlib import Path

from mtnd.storage import StorageError

LOCK_FILE = "lock"
ACCOUNT_FILE = "eisec.account"


class StateFolder:
    """The lock is the kernel's, so it ends with the process however that ends."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock: int | None = None

    def claim(self) -> None:
        try:
            make_private_folder(self.path)
            lock = os.open(self.path / LOCK_FILE, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o600)
            leave_to_owner(lock, self.path)
        except OSError as error:
            raise StorageError(f"cannot use the state folder {self.path}: {error}") from None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(lock)
            raise StorageError(f"the state folder {self.path} is in use by another mtnd") from None
        self._lock = lock

    def release(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None


def make_private_folder(path: Path) -> None:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)


def write_private(path: Path, data: bytes) -> None:
    """Replace a file whole and durably, with mode 0600. Root leaves it to the folder's owner."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
    try:
        with os.fdopen(descriptor, "wb") as stream:
            leave_to_owner(descriptor, path.parent)
            stream.write(data)
            stream.flush()
            os.fsync(descriptor)
        Path(draft).replace(path)
    except OSError:
        Path(draft).unlink(missing_ok=True)
        raise
    sync_folder(path.parent)


def leave_to_owner(made: int | Path, folder: Path) -> None:
    """What root makes belongs to the owner of `folder`, or the node could not use it."""
    if os.geteuid() == 0:
        owner = folder.stat()
        os.chown(made, owner.st_uid, owner.st_gid, follow_symlinks=isinstance(made, int))


def sync_folder(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
