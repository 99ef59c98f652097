"""The journal's search index: each incident's terms in one row, and FTS5 over those rows.

A batch is one statement, since a thread waits for Python's lock again after each.
"""

import json
import math
import sqlite3
from collections.abc import Sequence

from mtnd.storage.journal import IndexEntry, Search

TABLES = (
    "CREATE TABLE terms (ref INTEGER PRIMARY KEY, opened REAL, terms TEXT NOT NULL)",
    "CREATE INDEX terms_by_time ON terms (opened)",
    """CREATE VIRTUAL TABLE search USING fts5(
        terms, content = terms, content_rowid = ref, detail = none, columnsize = 0,
        tokenize = "ascii tokenchars '_'")""",
)
# FTS5 only marks a row as deleted. This mark stands until the words have left the file.
_PURGE_DUE = "search.purge"
_POSITION = "search.position"
_PAGES_PER_PURGE_STEP = 32

_AMONG = "FROM terms WHERE ref IN (SELECT value FROM json_each(?))"
_UNINDEX = f"INSERT INTO search (search, rowid, terms) SELECT 'delete', ref, terms {_AMONG}"
_STORE = """
INSERT INTO terms
SELECT ref, json_extract(value, '$[1]'), json_extract(value, '$[2]')
FROM json_each(?) CROSS JOIN incidents WHERE ref = json_extract(value, '$[0]')
ON CONFLICT (ref) DO UPDATE SET terms = excluded.terms
"""


def position(db: sqlite3.Connection) -> int:
    row = db.execute("SELECT value FROM marks WHERE name = ?", (_POSITION,)).fetchone()
    return int(row[0]) if row else 0


def add(db: sqlite3.Connection, entries: Sequence[IndexEntry], through: int) -> None:
    query = f"SELECT json_group_object(CAST(ref AS TEXT), terms) {_AMONG}"
    known = json.loads(db.execute(query, (json.dumps([e.ref for e in entries]),)).fetchone()[0])
    rows = []
    for ref, opened, terms in entries:
        old = known.get(str(ref), "").split()
        if new := terms.difference(old):
            rows.append((ref, opened, " ".join([*old, *new])))
    refs = (json.dumps([row[0] for row in rows]),)
    db.execute(_UNINDEX, refs)
    db.execute(_STORE, (json.dumps(rows),))
    db.execute(f"INSERT INTO search (rowid, terms) SELECT ref, terms {_AMONG}", refs)
    db.execute("REPLACE INTO marks VALUES (?, ?)", (_POSITION, str(through)))


def remove(db: sqlite3.Connection, candidates: Sequence[int]) -> None:
    """Of these incidents, forget those that the journal no longer has."""
    query = "SELECT json_group_array(value) FROM json_each(?) WHERE value NOT IN "
    gone = db.execute(f"{query} (SELECT ref FROM incidents)", (json.dumps(candidates),)).fetchone()
    db.execute(_UNINDEX, gone)
    db.execute(f"DELETE {_AMONG}", gone)
    db.execute("REPLACE INTO marks VALUES (?, 'true')", (_PURGE_DUE,))


def purge_a_little(db: sqlite3.Connection, first: bool) -> bool:
    """Merge the index into one piece, which drops what was removed. True while more is to do."""
    if not db.execute("SELECT 1 FROM marks WHERE name = ?", (_PURGE_DUE,)).fetchone():
        return False
    before = db.total_changes
    # A negative number begins a merge of everything, and a positive one carries it on.
    pages = -_PAGES_PER_PURGE_STEP if first else _PAGES_PER_PURGE_STEP
    db.execute("INSERT INTO search (search, rank) VALUES ('merge', ?)", (pages,))
    if db.total_changes - before >= 2:
        return True
    db.execute("DELETE FROM marks WHERE name = ?", (_PURGE_DUE,))
    return False


def find(db: sqlite3.Connection, wanted: Search) -> list[int]:
    phrases = [f'"{word}"' for word in wanted.words] + [f'"{p}"*' for p in wanted.prefixes]
    key = "search.rowid" if phrases else "terms.ref"
    first = last = None
    if wanted.since is not None or wanted.until is not None:
        # So that a common word is not followed through all the years outside the period.
        query = "SELECT min(ref), max(ref) FROM terms WHERE opened >= ? AND opened < ?"
        period = wanted.since or -math.inf, math.inf if wanted.until is None else wanted.until
        first, last = db.execute(query, period).fetchall()[0]
        if first is None:
            return []
    if wanted.after is not None and wanted.newest:
        last = min(last or wanted.after, wanted.after - 1)
    elif wanted.after is not None:
        first = max(first or 0, wanted.after)
    conditions = {
        "search MATCH ?": " ".join(phrases) or None,
        "+opened >= ?": wanted.since,
        "+opened < ?": wanted.until,
        "(closed IS NOT NULL) = ?": wanted.closed,
        f"{key} >= ?": first,
        f"{key} <= ?": last,
        f"{key} != ?": wanted.after,
    }
    given = {test: value for test, value in conditions.items() if value is not None}
    tables = "search CROSS JOIN terms ON terms.ref = search.rowid" if phrases else "terms"
    query = (
        f"SELECT {key} FROM {tables} CROSS JOIN incidents ON incidents.ref = {key} "
        f"WHERE {' AND '.join(given) or 'true'} "
        f"ORDER BY {key} {'DESC' if wanted.newest else ''} LIMIT ?"
    )
    return [ref for (ref,) in db.execute(query, (*given.values(), wanted.limit)).fetchall()]
