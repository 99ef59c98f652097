"""A consistent copy of a state folder and its day logs, taken while a node runs or not."""

import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from shutil import rmtree
from typing import NamedTuple

from mtnd.config import Config
from mtnd.dispatch.events import CLIENT_LOG, SERVER_LOG, Event
from mtnd.mtn.packets import EOT
from mtnd.storage import log_files, packing
from mtnd.storage.backup_files import (
    LOG_FOLDER,
    MANIFEST_FILE,
    copy_file,
    seal,
    verify,
)
from mtnd.storage.day_log import DayLog
from mtnd.storage.journal import Batch, LogPosition, StorageError
from mtnd.storage.sqlite import files as journal_files
from mtnd.storage.sqlite.files import JOURNAL_FILE, OWNER_FILE
from mtnd.storage.sqlite.journal import SqliteJournal
from mtnd.storage.state_folder import LOCK_FILE, write_private
from mtnd.storage.stores import open_database
from mtnd.threads import result_now

_PAGE = 2000
# The beginnings of the names that are not copied as they are.
_NOT_COPIED = (".", journal_files.PREFIX, journal_files.REPLACED_PREFIX)


class Backup(NamedTuple):
    time: float
    last_seq: int
    files: int
    size: int
    links_left_out: list[Path]


def back_up(config: Config, destination: Path) -> Backup:
    """Raises StorageError or OSError, and then leaves nothing behind."""
    if config.cluster is None:
        journal_files.require_journal(config.state_dir, config.agency)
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
    unfinished = destination / ".unfinished"
    unfinished.mkdir(mode=0o700)
    taken = time.time()
    marks = _copy_store(config, unfinished, destination)
    if config.log_folder.is_dir():
        with packing.folder_lock(config.log_folder, to_change=False):
            _copy_logs(config.log_folder, destination / LOG_FOLDER, taken)
    last_seq = _reconcile(config, unfinished, destination / LOG_FOLDER, marks, taken)
    links = []
    for file in _other_files(config.state_dir, config.log_folder):
        if file.is_symlink():
            links.append(file)
        elif not (copy := destination / file.relative_to(config.state_dir)).exists():
            with suppress(FileNotFoundError):
                copy_file(file, copy)
    journal_files.check_pages(unfinished / JOURNAL_FILE)
    (unfinished / JOURNAL_FILE).rename(destination / JOURNAL_FILE)
    rmtree(unfinished)
    seal(destination, config.agency, taken, owner_of=config.state_dir)
    files = verify(destination, config.agency).files
    size = sum((destination / name).stat().st_size for name in files)
    return Backup(taken, last_seq, len(files), size, links)


def _copy_store(config: Config, folder: Path, destination: Path) -> dict[str, LogPosition]:
    """Give the day logs' marks as they are afterwards, since a log may have turned to a new day."""
    logs = SERVER_LOG, CLIENT_LOG
    if config.cluster is None:
        source = config.state_dir / JOURNAL_FILE
        journal_files.copy_journal(source, folder / JOURNAL_FILE)
        return {letter: journal_files.log_position(source, letter) for letter in logs}
    with open_database(config, prepared=False) as database:
        from mtnd.storage.postgres.journal import PostgresJournal
        from mtnd.storage.postgres.moving import export

        export(database, config, folder, destination)
        journal = PostgresJournal(database, None)
        return {letter: result_now(journal.log_position(letter)) for letter in logs}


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
    config: Config, folder: Path, logs: Path, marks: dict[str, LogPosition], taken: float
) -> int:
    """Complete the copied logs, so that the copied journal owes nothing to any log folder."""
    journal = SqliteJournal(None, folder, config.agency)

    def read(after: int) -> list[Event]:
        return result_now(journal.events(after, _PAGE))

    result_now(journal.open())
    with closing(journal):
        snapshot = result_now(journal.snapshot())
        for letter, mark in marks.items():
            with closing(DayLog(logs, letter, config.timezone, read, lambda _: None)) as log:
                log.resume(mark)
                log.settle()
            result_now(journal.save_log_position(letter, LogPosition(snapshot.last_seq)))
        result_now(journal.commit(Batch(state=snapshot.state._replace(backup_time=taken))))
    return snapshot.last_seq


def _other_files(folder: Path, logs: Path) -> Iterator[Path]:
    """Tokens, secrets and whatever else is kept there, but for sockets and drafts."""
    for path in sorted(folder.iterdir()):
        ours = path.name in (LOCK_FILE, MANIFEST_FILE) or path.name.startswith(_NOT_COPIED)
        if ours or path.resolve() == logs.resolve():
            continue
        if path.is_symlink():
            # Twisted locks a socket with a link that leads nowhere.
            yield from [path] if path.exists() else []
        elif path.is_file():
            yield path
        elif path.is_dir() and path.name != LOG_FOLDER:
            yield from _other_files(path, logs)
