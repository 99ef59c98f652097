"""The journal's formats. Each is made from the one before, and a released one never changes."""

import json
import re
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any

from twisted.logger import Logger

from mtnd.storage.journal import StorageError
from mtnd.storage.sqlite import search
from mtnd.storage.sqlite.files import PREFIX, copy_journal
from mtnd.storage.state_folder import sync_folder

_log = Logger()

APPLICATION_ID = int.from_bytes(b"mtnd", "big")
# Time before agency, so that a commit writes one page of the index and not one for each agency.
ID_KEY = "substr(id, 4) || substr(id, 1, 3)"


def migrate(db: sqlite3.Connection, path: Path, version: int) -> None:
    """In one transaction, so that a crash leaves the journal in its old format or the latest."""
    if version > len(MIGRATIONS):
        raise StorageError(
            f"{path} has format {version}, and this mtnd reads up to {len(MIGRATIONS)}; "
            "upgrade mtnd"
        )
    if version == len(MIGRATIONS):
        return
    kept = _keep_copy(path, version) if version else None
    db.execute("BEGIN IMMEDIATE")
    for migration in MIGRATIONS[version:]:
        migration(db)
    db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
    db.execute("COMMIT")
    if kept:
        _log.warn(
            "The journal was brought from format {old} to {new}. To go back, stop the node, remove "
            "{path}*, and give {kept} that name. Otherwise remove it: it holds patients' details",
            old=version,
            new=len(MIGRATIONS),
            path=str(path),
            kept=str(kept),
        )


def _keep_copy(path: Path, version: int) -> Path:
    kept = path.with_name(f"{PREFIX}format-{version}.sqlite3")
    draft = path.with_name(f".{kept.name}")
    for stale in path.parent.glob(f"{draft.name}*"):
        stale.unlink()
    draft.touch(0o600)
    try:
        copy_journal(path, draft)
        # Marked as a backup, so that a release which starts from it uses no number twice.
        with closing(sqlite3.connect(draft)) as db, db:
            db.execute("REPLACE INTO marks VALUES ('backup', ?)", (json.dumps(time.time()),))
        draft.rename(kept)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)
    return kept


def _run(db: sqlite3.Connection, script: str) -> None:
    """`executescript` would end the transaction."""
    for statement in script.split(";"):
        db.execute(statement)


def _format_1(db: sqlite3.Connection) -> None:
    _run(
        db,
        f"""
CREATE TABLE events (
    seq INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, logs TEXT NOT NULL,
    role TEXT, flag TEXT, direction TEXT, peer TEXT, packet BLOB,
    incident_ref INTEGER, idempotency_key TEXT, detail TEXT
);
CREATE INDEX events_by_incident ON events (incident_ref) WHERE incident_ref IS NOT NULL;
CREATE UNIQUE INDEX events_by_key ON events (idempotency_key) WHERE idempotency_key IS NOT NULL;
CREATE TABLE incidents (
    ref INTEGER PRIMARY KEY, id TEXT NOT NULL, live INTEGER NOT NULL, closed REAL
);
CREATE UNIQUE INDEX incidents_by_id ON incidents ({ID_KEY});
CREATE INDEX live_incidents ON incidents (ref) WHERE live;
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, peer TEXT, incident_id TEXT, topic TEXT NOT NULL,
    text TEXT NOT NULL, time REAL NOT NULL, last_time REAL NOT NULL, count INTEGER NOT NULL
);
CREATE TABLE units (
    key TEXT PRIMARY KEY, agency TEXT NOT NULL, unit_id TEXT NOT NULL, updated REAL NOT NULL,
    equipment TEXT, service TEXT NOT NULL, status TEXT, incident_id TEXT
) WITHOUT ROWID;
CREATE TABLE marks (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID}""",
    )


def _format_2(db: sqlite3.Connection) -> None:
    """Typed events and state, a cause for each alert, and incidents as format 1 had left them."""
    _type_events(db)
    _carry_incidents_over(db)
    alerts = db.execute("SELECT * FROM alerts").fetchall()
    _run(
        db,
        """DROP TABLE alerts;
CREATE TABLE alerts (id INTEGER PRIMARY KEY, incident_id TEXT, alert TEXT NOT NULL);
CREATE TABLE peers (agency TEXT PRIMARY KEY, state TEXT NOT NULL) WITHOUT ROWID""",
    )
    for number, kind, peer, incident_id, topic, text, *rest in alerts:
        key = _alert_key(kind, peer, incident_id, topic, text)
        names = ("id", "key", "text", "time", "last_time", "times_raised")
        alert = json.dumps(dict(zip(names, (number, key, text, *rest), strict=True)))
        db.execute("INSERT INTO alerts VALUES (?, ?, ?)", (number, incident_id, alert))
    _type_marks(db)
    _forget_guessed_statuses(db)
    # A node fills the index once it is serving.
    for statement in search.TABLES:
        db.execute(statement)


_RENAMED = {"_held": "adopted", "_digest": "digest"}
_ACTIONS = {"closed_as": "closed", "_wait": "overdue", "_gap": "gap", "_taken_over": "taken-over"}


def _type_events(db: sqlite3.Connection) -> None:
    query = "SELECT seq, kind, detail FROM events WHERE seq > ? AND detail NOT NULL LIMIT 5000"
    page = [(0, "", "")]
    while page := db.execute(query, page[-1][:1]).fetchall():
        typed = [(json.dumps(_typed(kind, json.loads(old))), seq, old) for seq, kind, old in page]
        changed = [(new, seq) for new, seq, old in typed if new != old]
        db.executemany("UPDATE events SET detail = ? WHERE seq = ?", changed)


def _typed(kind: str, old: dict[str, Any]) -> dict[str, Any]:
    new = {_RENAMED.get(k, k): v for k, v in old.items() if k in _RENAMED or k[0] != "_"}
    if kind == "incident":
        new["action"] = next(action for key, action in _ACTIONS.items() if key in old)
    if "_wait" in old:
        new["timer"] = old["_wait"][0]
    if "_gap" in old:
        new["gap"] = old["_gap"]
    if "gap" in old:
        new["gap"] = [_seconds(old["gap"][end]) for end in ("from", "to")]
    if alert := old.get("alert"):
        key = _alert_key(
            alert["kind"], alert.get("peer"), alert.get("incident_id"), "", alert["text"]
        )
        times = _seconds(alert["time"]), _seconds(alert["last_time"])
        new["alert"] = [alert["id"], key, alert["text"], *times, alert["count"]]
    return new


def _seconds(rfc3339: str) -> float:
    return datetime.fromisoformat(rfc3339.replace("Z", "+00:00")).timestamp()


# The first that matches "kind|peer|topic|text" gives the cause. An event kept no topic.
_CAUSES = {
    "sent-twice": r"duplicate-request\|\w*\|\w*\|We sent",
    "received-twice": "duplicate-request",
    "unknown-request": r"unknown-incident.*telephone them$",
    "unknown-traffic": "unknown-incident",
    "cad-packet-refused": r"undeliverable\|\|",
    "request-unanswered": r"undeliverable\|\w*\|(02\||\w*\|(A Type 02|The circuit))",
    "unsent": r"undeliverable\|\w*\|\w*\|A Type (?!0[16])",
    "request-undelivered": "undeliverable",
    "pager-failed": r"operational-message\|\|[^|]*\|Nobody was paged",
    "reload-failed": r"operational-message\|\|\w*\|The settings",
    "certificate-expiring": r"operational-message\|\|",
    "type-10": "operational-message",
    "type-99": r"protocol-error\|\w*\|\w*\|\w+ could not use",
    "unusable-packet": r"protocol-error\|\w*\|\w*\|\w+ sent a packet",
    "unreadable-echo": r"protocol-error\|\w*\|\w*\|\w+'s eavesdrop",
    "torn-packet": "protocol-error",
    "eisec-link-down": r"circuit-down\|\|",
    "day-logs-behind": r"storage\|\|\w*\|The day logs",
    "packets-lost": r"storage\|\|\w*\|\d+ packets",
    "fault": r"storage\|\|\w*\|A fault",
    "restored": r"storage\|\|\w*\|This node was restored",
    "retention-failed": r"storage\|\|\w*\|Old data",
    "journal-damaged": r"storage\|\|\w*\|mtnd will not",
    "journal-failing": "storage",
    "eisec-account": "eisec-logon",
}
_WITH_TOPICS = ("unsent", "type-10", "circuit-down", "eisec-link-down", "eisec-account")


def _alert_key(kind: str, peer: Any, incident_id: Any, topic: str, text: str) -> list[Any]:
    subject = f"{kind}|{peer or ''}|{topic}|{text}"
    matching = (cause for cause, sign in _CAUSES.items() if re.match(sign, subject, re.DOTALL))
    cause = next(matching, kind)
    kept = cause in _WITH_TOPICS or topic == "overflow"
    return [cause, peer, incident_id, topic.removeprefix("eisec ") if kept else ""]


def _carry_incidents_over(db: sqlite3.Connection) -> None:
    query = "SELECT seq, time, detail FROM events WHERE incident_ref = ? ORDER BY seq"
    for ref, closed in db.execute("SELECT ref, closed FROM incidents"):
        closed_as = None
        for seq, when, text in db.execute(query, (ref,)):  # noqa: B007 (the last one is marked)
            detail = json.loads(text) if text else {}
            closed_as = detail.get("closed_as", closed_as) if when == closed else closed_as
        marked = json.dumps({**detail, "carried_over": [closed, closed_as]})
        db.execute("UPDATE events SET detail = ? WHERE seq = ?", (marked, seq))
    db.execute("UPDATE incidents SET live = 0 WHERE live AND closed NOT NULL")


def _type_marks(db: sqlite3.Connection) -> None:
    """Only the day logs' positions stay as they were."""
    of_node = {
        "running": "running",
        "last_incident_time": "last_incident_time",
        "last_roll_call": "last_status_repeat",
        "cad.missed_from": "cad_missed_from",
        "backup": "backup_time",
    }
    of_peer = {"called": "has_called", "heard": "last_overheard"}
    node, peers = {}, dict[str, Any]()
    for name, value in db.execute("SELECT * FROM marks WHERE name NOT LIKE 'log._'"):
        family, _, peer = name.partition(".")
        if name in of_node:
            node[of_node[name]] = json.loads(value)
        elif peer:
            peers.setdefault(peer, {})[of_peer.get(family, family)] = json.loads(value)
    db.execute("DELETE FROM marks WHERE name NOT LIKE 'log._'")
    db.execute("INSERT INTO marks VALUES ('node', ?)", (json.dumps(node),))
    db.executemany(
        "INSERT INTO peers VALUES (?, ?)", [(p, json.dumps(s)) for p, s in peers.items()]
    )


def _forget_guessed_statuses(db: sqlite3.Connection) -> None:
    """Format 1 stored `I` for a unit that had sent no Type 20."""
    query = """SELECT DISTINCT packet FROM events WHERE substr(packet, 1, 4) = CAST('MI20' AS BLOB)
        AND coalesce(detail, '') NOT LIKE '%"repeat": true%'"""
    reported = {
        re.split(b"[\x1c\x1e]", packet[4:])[0].strip().upper() for (packet,) in db.execute(query)
    }
    in_service = db.execute("SELECT key, unit_id FROM units WHERE service = 'I'").fetchall()
    guessed = [(key,) for key, unit_id in in_service if unit_id.upper().encode() not in reported]
    db.executemany("UPDATE units SET service = '' WHERE key = ?", guessed)


MIGRATIONS: tuple[Callable[[sqlite3.Connection], None], ...] = (_format_1, _format_2)
