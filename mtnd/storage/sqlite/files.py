"""The journal's files: checking them, copying them and putting a copy in their place."""

import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from mtnd.storage.journal import Damaged, IncidentEntry, LogPosition, StorageError
from mtnd.storage.rows import from_text
from mtnd.storage.state_folder import leave_to_owner, sync_folder

# The names of all the journal's files begin so.
PREFIX = "journal."
JOURNAL_FILE = "journal.sqlite3"
# Tells a lost journal from one that never was.
OWNER_FILE = "journal.owner"
# While this is there, a start checks the journal whatever its size.
SUSPECT_FILE = "journal.suspect"
# Names the folder in which a restore keeps the journal that it replaced.
REPLACED_PREFIX = "replaced-"

_RECOVERY_ADVICE = (
    "Nothing was changed. Put back a copy made by `mtnd backup` with `mtnd backup --restore "
    "COPY`, or move the whole state folder aside to start empty; the day logs still hold the "
    "traffic."
)


def check_owner(folder: Path, agency: str) -> None:
    """Raises StorageError if the journal is lost, or is another agency's."""
    path, owner_file = folder / JOURNAL_FILE, folder / OWNER_FILE
    if not owner_file.exists():
        return
    if not path.exists() or not path.stat().st_size:
        raise StorageError(f"{path} is missing or empty. {_RECOVERY_ADVICE}")
    owner = owner_file.read_text(errors="replace").strip()
    if owner != agency:
        raise StorageError(
            f"{path} belongs to agency {owner}, not {agency}; give each agency its own state_dir"
        )


def require_journal(folder: Path, agency: str) -> None:
    check_owner(folder, agency)
    if not (folder / JOURNAL_FILE).exists():
        raise StorageError(f"there is no journal in {folder}; is --config right?")


def check_pages(path: Path) -> None:
    """Read every page. Raises Damaged, or StorageError if it cannot be told."""
    with _reading(path) as db:
        (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise damaged(path, verdict.splitlines()[-1])


def copy_journal(source: Path, copy: Path) -> None:
    """As of one moment, whether or not a node is using it."""
    with _reading(source) as db:
        try:
            db.execute("VACUUM INTO ?", (str(copy.absolute()),))
        except sqlite3.OperationalError as error:
            raise StorageError(f"cannot copy {source} to {copy.parent}: {error}") from None


def log_position(path: Path, letter: str) -> LogPosition:
    """From a journal of any format."""
    with _reading(path) as db:
        row = db.execute("SELECT value FROM marks WHERE name = ?", (f"log.{letter}",)).fetchone()
        return from_text(LogPosition, row[0]) if row else LogPosition()


def incident_entries(path: Path, page: int) -> Iterator[list[IncidentEntry]]:
    with _reading(path) as db:
        cursor = db.execute("SELECT * FROM incidents")
        while rows := cursor.fetchmany(page):
            yield [IncidentEntry(*row) for row in rows]


def replace_journal(draft: Path) -> Path | None:
    """Make this file its folder's journal. Give the folder that now holds the earlier one."""
    state = draft.parent
    replaced = set_aside(state)
    draft.rename(state / JOURNAL_FILE)
    (state / SUSPECT_FILE).unlink(missing_ok=True)
    sync_folder(state)
    return replaced


def set_aside(state: Path, *others: str) -> Path | None:
    """Move the journal, and any of these files, to a new folder. None if there is no journal."""
    # The file before its write-ahead log, without which it would pass for a whole journal.
    if not (old := sorted(state.glob(f"{JOURNAL_FILE}*"))):
        return None
    stamp = time.strftime("%Y%m%dT%H%M%SZ-", time.gmtime())
    folder = Path(tempfile.mkdtemp(prefix=REPLACED_PREFIX + stamp, dir=state))
    leave_to_owner(folder, state)
    for file in [*old, *(state / name for name in others if (state / name).exists())]:
        file.rename(folder / file.name)
    sync_folder(folder)
    sync_folder(state)
    return folder


def damaged(path: Path, cause: object) -> Damaged:
    return Damaged(f"{path} is damaged: {cause}. {_RECOVERY_ADVICE}")


@contextmanager
def explaining(path: Path, verb: str) -> Iterator[None]:
    """SQLite's classes of error do not quite tell a bad file from a bad moment."""
    try:
        yield
    except (OSError, sqlite3.Error, ValueError, TypeError, LookupError) as error:
        if isinstance(error, sqlite3.OperationalError):
            bad = str(error).startswith(("no such", "Could not decode", "unsupported file format"))
        else:
            bad = not isinstance(error, OSError | sqlite3.IntegrityError | sqlite3.ProgrammingError)
        raise (
            damaged(path, error) if bad else StorageError(f"cannot {verb} {path}: {error}")
        ) from None


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection that cannot change the journal."""
    uri = f"{path.absolute().as_uri()}?mode=ro"
    with explaining(path, "read"), closing(sqlite3.connect(uri, 5, uri=True)) as db:
        yield db
