"""Putting a backup's journal in place. Whatever else survived is newer, and stays."""

from pathlib import Path
from typing import NamedTuple

from mtnd.config import Config
from mtnd.storage import log_files, packing
from mtnd.storage.backup_files import LOG_FOLDER, copy_file, make_folder, verify
from mtnd.storage.journal import StorageError
from mtnd.storage.sqlite.files import JOURNAL_FILE, OWNER_FILE, replace_journal
from mtnd.storage.state_folder import StateFolder, sync_folder, write_private


class Restored(NamedTuple):
    time: float
    # Files besides the journal that were missing, by their paths in the backup.
    put_back: list[str]
    replaced: Path | None


def restore(config: Config, backup: Path) -> Restored:
    """Raises StorageError or OSError. After a failure it can be run again."""
    manifest = verify(backup, config.agency)
    if backup.resolve() == config.state_dir.resolve():
        raise StorageError(f"{backup} is the state folder itself; just start the node")
    make_folder(config.state_dir, 0o700, owner_of=backup)
    folder = StateFolder(config.state_dir)
    folder.claim()
    try:
        _claim_for(config)
        names = [name for name in manifest.files if name not in (JOURNAL_FILE, OWNER_FILE)]
        put_back = _put_back(config, backup, names)
        replaced = replace_journal(
            _draft(backup / JOURNAL_FILE, config.state_dir / JOURNAL_FILE, 0o600)
        )
    finally:
        folder.release()
    return Restored(manifest.time, put_back, replaced)


def _claim_for(config: Config) -> None:
    """With the owner's file there, no node starts empty after a restore that was cut short."""
    file = config.state_dir / OWNER_FILE
    owner = file.read_text(errors="replace").strip() if file.exists() else ""
    if owner.isalnum() and len(owner) == len(config.agency) and owner != config.agency:
        raise StorageError(f"{config.state_dir} belongs to agency {owner}, not {config.agency}")
    write_private(file, f"{config.agency}\n".encode())


def _put_back(config: Config, backup: Path, names: list[str]) -> list[str]:
    make_folder(config.log_folder, 0o750, owner_of=config.state_dir)
    packing.finish_interrupted(config.log_folder)
    zone = config.timezone
    # A day may have been packed, or moved to its year's folder, since the backup.
    days = {(p.name[:2], log_files.date_of(p, zone)) for p in log_files.logs_in(config.log_folder)}
    logs = set(log_files.logs_in(backup / LOG_FOLDER)) if (backup / LOG_FOLDER).is_dir() else ()
    put_back = []
    for name in names:
        source, place, mode = backup / name, config.state_dir / name, 0o600
        if source.is_relative_to(backup / LOG_FOLDER):
            place, mode = config.log_folder / source.relative_to(backup / LOG_FOLDER), 0o640
        if source in logs and (source.name[:2], log_files.date_of(source, zone)) in days:
            continue
        if not place.exists():
            _install(source, place, mode)
            put_back.append(name)
    return put_back


def _install(source: Path, place: Path, mode: int) -> None:
    _draft(source, place, mode).rename(place)
    sync_folder(place.parent)


def _draft(source: Path, place: Path, mode: int) -> Path:
    draft = place.with_name(f".restoring.{place.name}")
    draft.unlink(missing_ok=True)
    copy_file(source, draft, mode)
    return draft
