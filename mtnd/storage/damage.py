"""Telling a damaged journal from one that is only out of reach."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from mtnd.storage.journal import StorageError

WAY_BACK = (
    "Nothing was changed. Put back a copy made by `mtnd backup` with `mtnd backup --restore "
    "COPY`, or move the whole state folder aside to start empty; the day logs still hold the "
    "traffic."
)


class Damaged(StorageError):
    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"{path} is damaged: {cause}. {WAY_BACK}")


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """A connection that cannot change the journal, whether or not a node is using it."""
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", 5, uri=True)) as db:
            yield db
    except (sqlite3.Error, ValueError) as error:
        raise explained(path, "read", error) from None


def check_pages(path: Path) -> None:
    """Read every page. Raises Damaged, or StorageError if it cannot be told."""
    with reading(path) as db:
        (verdict,) = db.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise Damaged(path, verdict.splitlines()[-1])


def explained(path: Path, verb: str, error: Exception) -> StorageError:
    """SQLite's classes of error do not quite tell a bad file from a bad moment."""
    if isinstance(error, sqlite3.OperationalError):
        damaged = str(error).startswith(("no such", "Could not decode", "unsupported file format"))
    else:
        damaged = not isinstance(error, OSError | sqlite3.IntegrityError | sqlite3.ProgrammingError)
    return Damaged(path, error) if damaged else StorageError(f"cannot {verb} {path}: {error}")
