"""A consistent copy of a state folder and its day logs, taken while a node runs or not."""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from shutil import rmtree
from typing import Any, NamedTuple

from mtnd.config import Config
from mtnd.dispatch.events import CLIENT_LOG, SERVER_LOG
from mtnd.mtn.packets import EOT
from mtnd.storage import log_files, packing
from mtnd.storage.backup_files import (
    LOG_FOLDER,
    MANIFEST_FILE,
    REPLACED_PREFIX,
    copy_file,
    seal,
    verify,
)
from mtnd.storage.damage import check_pages, reading
from mtnd.storage.day_log import DayLog
from mtnd.storage.journal import Batch, StorageError
from mtnd.storage.sqlite_journal import JOURNAL_FILE, OWNER_FILE, SUSPECT_FILE, SqliteJournal
from mtnd.storage.state_folder import LOCK_FILE, write_private

# In a copy's journal only. It holds the copy's time, and tells a node that it was restored.
BACKUP_MARK = "backup"

_NOT_COPIED = (JOURNAL_FILE, OWNER_FILE, SUSPECT_FILE, LOCK_FILE, MANIFEST_FILE)


class Backup(NamedTuple):
    time: float
    last_seq: int
    files: int
    size: int
    links_left_out: list[Path]


def back_up(config: Config, destination: Path) -> Backup:
    """Raises StorageError or OSError, and then leaves nothing behind."""
    journal = SqliteJournal(config.state_dir, config.agency)
    journal.check_owner()
    if not journal.path.exists():
        raise StorageError(f"there is no journal in {config.state_dir}; is --config right?")
    _check_destination(config, destination)
    existed = destination.exists()
    destination.mkdir(mode=0o700, parents=True, exist_ok=True)
    destination.chmod(0o700)
    # Only one of two backups to one place can make this.
    (destination / LOG_FOLDER).mkdir(mode=0o700)
    try:
        return _fill(config, destination)
    except BaseException:
        for made in destination.iterdir():
            rmtree(made) if made.is_dir() else made.unlink()
        if not existed:
            destination.rmdir()
        raise


def _check_destination(config: Config, destination: Path) -> None:
    if destination.exists() and (not destination.is_dir() or any(destination.iterdir())):
        raise StorageError(f"{destination} already exists; name a new or empty folder")
    for source in (config.state_dir, config.log_folder):
        if destination.resolve().is_relative_to(source.resolve()):
            raise StorageError(f"{destination} is inside {source}, which is being copied")


def _fill(config: Config, destination: Path) -> Backup:
    # The journal gets its name last, so no node starts from an unfinished copy.
    write_private(destination / OWNER_FILE, f"{config.agency}\n".encode())
    workshop = destination / ".unfinished"
    workshop.mkdir(mode=0o700)
    taken = time.time()
    marks = _copy_journal(config.state_dir / JOURNAL_FILE, workshop / JOURNAL_FILE)
    if config.log_folder.is_dir():
        with packing.holding_still(config.log_folder, to_change=False):
            _copy_logs(config.log_folder, destination / LOG_FOLDER, taken)
    last_seq = _reconcile(config, workshop, destination / LOG_FOLDER, marks, taken)
    links = []
    for file in _other_files(config.state_dir, config.log_folder):
        if file.is_symlink():
            links.append(file)
        else:
            with suppress(FileNotFoundError):
                copy_file(file, destination / file.relative_to(config.state_dir))
    check_pages(workshop / JOURNAL_FILE)
    (workshop / JOURNAL_FILE).rename(destination / JOURNAL_FILE)
    rmtree(workshop)
    seal(destination, config.agency, taken, owner_of=config.state_dir)
    files = verify(destination, config.agency).files
    size = sum((destination / name).stat().st_size for name in files)
    return Backup(taken, last_seq, len(files), size, links)


def _copy_journal(source: Path, copy: Path) -> dict[str, Any]:
    """Give the source's marks as they are afterwards."""
    with reading(source) as db:
        try:
            db.execute("VACUUM INTO ?", (str(copy.absolute()),))
        except sqlite3.OperationalError as error:
            raise StorageError(f"cannot copy {source} to {copy.parent.parent}: {error}") from None
        return {name: json.loads(value) for name, value in db.execute("SELECT * FROM marks")}


def _copy_logs(source: Path, copy: Path, since: float) -> None:
    # Year folders are listed last, since the year rule may move a file into one meanwhile.
    _copy_log_files(source, copy, since)
    for folder in log_files.log_folders(source)[1:]:
        _copy_log_files(folder, copy / folder.relative_to(source), since)
    packing.finish_interrupted(copy)


def _copy_log_files(source: Path, copy: Path, since: float) -> None:
    for pattern in ("[mM][csCS][0-9][0-9][0-9][0-9].*", ".m[cs]????.log.*"):
        for file in source.glob(pattern):
            with suppress(FileNotFoundError):
                if file.is_file() and not file.is_symlink() and packing.is_finished(file):
                    copy_file(file, copy / file.name)
                    if file.suffix == ".log" and file.stat().st_mtime >= since - 1:
                        _cut_torn_record(copy / file.name)


def _cut_torn_record(log: Path) -> None:
    """The node may have been half way through a write."""
    with log.open("r+b") as stream:
        start = stream.seek(max(log.stat().st_size - log_files.TAIL_BYTES, 0))
        tail = stream.read()
        if EOT in tail and not tail.rstrip().endswith(EOT):
            stream.truncate(start + tail.rindex(EOT) + 1)


def _reconcile(
    config: Config, folder: Path, logs: Path, marks: dict[str, Any], taken: float
) -> int:
    """Complete the copied logs, so that the copied journal owes nothing to any log folder."""
    with closing(SqliteJournal(folder, config.agency)) as journal:
        last_seq = journal.open().last_seq
        for letter in (SERVER_LOG, CLIENT_LOG):
            with closing(DayLog(logs, letter, config.timezone, journal)) as log:
                log.resume(marks.get(log.mark_name))
                log.settle()
            journal.commit(Batch(marks=[(log.mark_name, {"seq": last_seq})]))
        journal.commit(Batch(marks=[(BACKUP_MARK, taken)]))
    return last_seq


def _other_files(folder: Path, logs: Path) -> Iterator[Path]:
    """Tokens, secrets and whatever else is kept there, but for sockets and drafts."""
    for path in sorted(folder.iterdir()):
        ours = path.name in _NOT_COPIED or path.name.startswith(f"{JOURNAL_FILE}-")
        if ours or path.name.startswith((".", REPLACED_PREFIX)) or path.resolve() == logs.resolve():
            continue
        if path.is_symlink():
            # Twisted locks a socket with a link that leads nowhere.
            yield from [path] if path.exists() else []
        elif path.is_file():
            yield path
        elif path.is_dir() and path.name != LOG_FOLDER:
            yield from _other_files(path, logs)
