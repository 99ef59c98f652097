"""The layout of a backup: a state folder, with its logs in `log` and a list of checksums."""

import hashlib
import json
import os
import shutil
from pathlib import Path
from typing import NamedTuple

from mtnd.storage.journal import StorageError
from mtnd.storage.sqlite.files import JOURNAL_FILE
from mtnd.storage.state_folder import leave_to_owner, sync_folder, write_private

FORMAT = 1
MANIFEST_FILE = "backup.json"
MAX_MANIFEST = 16 << 20
LOG_FOLDER = "log"


class Manifest(NamedTuple):
    agency: str
    time: float
    # The SHA-256 of each file, by its path in the backup.
    files: dict[str, str]


def copy_file(source: Path, copy: Path, mode: int = 0o600) -> None:
    """Durably, with its time of last change. It follows no link and overwrites nothing."""
    with open(source, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NOFOLLOW)) as old:
        # Whoever may read a file may list its folder.
        make_folder(copy.parent, mode | 0o100 | (mode & 0o040) >> 2)
        with open(copy, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as new:
            shutil.copyfileobj(old, new, 1 << 20)
            new.flush()
            status = os.fstat(old.fileno())
            os.utime(new.fileno(), ns=(status.st_atime_ns, status.st_mtime_ns))
            leave_to_owner(new.fileno(), copy.parent)
            os.fsync(new.fileno())


def make_folder(folder: Path, mode: int, owner_of: Path | None = None) -> None:
    if not folder.is_dir():
        make_folder(folder.parent, 0o755 if owner_of else mode)
        folder.mkdir(mode)
        leave_to_owner(folder, owner_of or folder.parent)
        sync_folder(folder.parent)


def seal(backup: Path, agency: str, time: float, owner_of: Path) -> None:
    """Make everything private and durable, and list it."""
    files = {}
    for path in sorted(backup.rglob("*"), reverse=True):
        if path.is_file():
            files[str(path.relative_to(backup))] = _checksum(path)
        path.chmod(0o700 if path.is_dir() else 0o600)
        leave_to_owner(path, owner_of)
        sync_folder(path)
    leave_to_owner(backup, owner_of)
    stored = {"format": FORMAT, **Manifest(agency, time, dict(sorted(files.items())))._asdict()}
    write_private(backup / MANIFEST_FILE, json.dumps(stored, indent=1).encode())
    sync_folder(backup.absolute().parent)


def verify(backup: Path, agency: str) -> Manifest:
    """Raises StorageError unless this is a whole backup of that agency's node."""
    manifest = _read_manifest(backup)
    if manifest.agency != agency:
        raise StorageError(f"{backup} is a backup of agency {manifest.agency}, not {agency}")
    for name, checksum in manifest.files.items():
        if not (backup / name).is_file() or _checksum(backup / name) != checksum:
            raise StorageError(f"{backup / name} is missing or has changed; use another backup")
    return manifest


def _read_manifest(backup: Path) -> Manifest:
    try:
        with (backup / MANIFEST_FILE).open("rb") as stream:
            stored = json.loads(stream.read(MAX_MANIFEST))
        if stored["format"] > FORMAT:
            raise StorageError(f"{backup} has format {stored['format']}, which needs a later mtnd")
        manifest = Manifest(stored["agency"], float(stored["time"]), dict(stored["files"]))
        inside = all(
            not Path(n).is_absolute() and ".." not in Path(n).parts for n in manifest.files
        )
        if not inside or JOURNAL_FILE not in manifest.files:
            raise ValueError("its list of files is wrong")
    except (FileNotFoundError, NotADirectoryError):
        raise StorageError(f"{backup} is not a finished backup: no {MANIFEST_FILE}") from None
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise StorageError(f"{backup / MANIFEST_FILE} is damaged: {error}") from None
    return manifest


def _checksum(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        while block := stream.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
