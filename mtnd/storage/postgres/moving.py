"""Moving a SQLite node into the database, copying the database out, and taking a node away."""

import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from mtnd.config import Config
from mtnd.dispatch.events import CLIENT_LOG, SERVER_LOG
from mtnd.storage.journal import Batch, OutcomeUnknown, StorageError
from mtnd.storage.postgres import credentials, journal, schema
from mtnd.storage.postgres.database import Connection, Database, Unusable
from mtnd.storage.postgres.lease import LAST_SEQ, lease_state, members
from mtnd.storage.sqlite import files
from mtnd.storage.sqlite.journal import SqliteJournal
from mtnd.storage.state_folder import ACCOUNT_FILE, StateFolder, write_private
from mtnd.storage.tokens import FIRST_TOKEN_NAME, NAMED_TOKENS_FILE, Tokens
from mtnd.threads import result_now

_PAGE = 2000


class Imported(NamedTuple):
    events: int
    incidents: int
    tokens: int
    # Where the files that were moved in now are.
    kept_in: Path | None


def join(db: Connection, config: Config, loss_is_reported: bool = False) -> None:
    """Make the database ready for this node. Raises Unusable."""
    left_behind = config.state_dir / files.JOURNAL_FILE
    if left_behind.exists() and _is_empty(db, config):
        raise Unusable(
            f"the database is empty, and {left_behind} has not been moved into it: run "
            "`mtnd cluster import`, or move the state folder aside to start with nothing"
        )
    had_journal = (config.state_dir / files.OWNER_FILE).exists()
    if had_journal and not loss_is_reported and _is_empty(db, config):
        raise Unusable(
            "the database is empty, but this node has had a journal: check cluster.database, "
            f"import a backup, or move {config.state_dir} aside to start with nothing"
        )
    schema.prepare(db, config.agency)


def remember_journal(config: Config) -> None:
    """So that a later start can tell a lost or wrong database from a new one. Raises OSError."""
    if not (file := config.state_dir / files.OWNER_FILE).exists():
        write_private(file, f"{config.agency}\n".encode())


def import_node(database: Database, config: Config) -> Imported:
    """In one transaction. The SQLite files are read, and only afterwards moved aside."""
    state = config.state_dir
    database.slow.read_now(lambda db: _require_empty(db, config))
    files.require_journal(state, config.agency)
    folder = StateFolder(state)
    folder.claim()
    try:
        # A copy, since an old format must be migrated, and a failure must leave it as it was.
        with tempfile.TemporaryDirectory(prefix=".journal.import-", dir=state) as scratch:
            files.check_pages(state / files.JOURNAL_FILE)
            files.copy_journal(state / files.JOURNAL_FILE, Path(scratch, files.JOURNAL_FILE))
            source = SqliteJournal(None, Path(scratch), config.agency)
            result_now(source.open())
            with closing(source):
                counts = database.slow.write_now(lambda db: _fill(db, database, config, source))
        # Left in place, they could later be taken for the present ones.
        return Imported(*counts, files.set_aside(state, NAMED_TOKENS_FILE, ACCOUNT_FILE))
    except OutcomeUnknown as error:
        raise StorageError(
            f"{error}. It holds everything or nothing: run this again, and if it is then not "
            "empty, the import is complete"
        ) from None
    finally:
        folder.release()


def export(database: Database, config: Config, folder: Path, secrets_to: Path) -> None:
    """Write the journal, as of one moment, as a single node would have it, and the secrets."""

    def copy(db: Connection) -> None:
        if not schema.format_of(db, config.agency):
            raise StorageError("the database holds no journal; is --config right?")
        copied = SqliteJournal(None, folder, config.agency)
        result_now(copied.open())
        with closing(copied), db.transaction():
            db.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            for batch in journal.contents(db, _PAGE):
                result_now(copied.commit(batch))
            named = [token for token in credentials.stored_tokens(db) if "@" not in token.name]
            Tokens(secrets_to).write_named(named)
            if sealed := credentials.stored_account(db):
                write_private(secrets_to / ACCOUNT_FILE, sealed)

    database.slow.write_now(copy)


def forget(db: Connection, node: str) -> None:
    """Retention no longer waits for its day logs, and its first token ends."""
    known = {member.name: member for member in members(db)}
    if node not in known:
        raise StorageError(f"there is no node named {node}; the nodes are {', '.join(known)}")
    if known[node].up:
        raise StorageError(f"node {node} is running; stop it first")
    query = "WITH gone AS (DELETE FROM nodes WHERE name = %s) DELETE FROM tokens WHERE name = %s"
    db.rows(query, node, credentials.first_token_name(node))


def _is_empty(db: Connection, config: Config) -> bool:
    return not schema.format_of(db, config.agency) or not db.value(LAST_SEQ)


def _require_empty(db: Connection, config: Config) -> None:
    if _is_empty(db, config):
        return
    advice = "import into a new database, before any node has started on it"
    if not (config.state_dir / files.JOURNAL_FILE).exists():
        advice = f"{config.state_dir} has no journal left to move in, so just start the node"
    raise StorageError(f"the database is not empty, so nothing was imported; {advice}")


def _fill(
    db: Connection, database: Database, config: Config, source: SqliteJournal
) -> tuple[int, int, int]:
    events = incidents = 0
    with db.transaction():
        schema.prepare(db, config.agency)
        db.rows("UPDATE lease SET holder = 'import', seconds = 0, epoch = epoch + 1")
        _require_empty(db, config)
        epoch = lease_state(db).epoch
        for batch in _contents(source):
            journal.store(db, batch, "import", epoch)
            events, incidents = events + len(batch.events), incidents + len(batch.incidents)
        for letter in (SERVER_LOG, CLIENT_LOG):
            position = result_now(source.log_position(letter))
            journal.save_log_position(db, database.node, letter, position)
        tokens = Tokens(config.state_dir).all()
        for token in tokens:
            first = token.name == FIRST_TOKEN_NAME
            name = credentials.first_token_name(database.node) if first else token.name
            db.rows("DELETE FROM tokens WHERE name = %s", name)
            credentials.add_token(db, token._replace(name=name))
        if (account := config.state_dir / ACCOUNT_FILE).exists():
            old = credentials.stored_account(db)
            credentials.replace_account(db, old, account.read_bytes(), keep_old=True)
        db.rows(f"UPDATE lease SET holder = NULL, announced = ({LAST_SEQ})")
        db.execute("ANALYZE events, incidents")
    return events, incidents, len(tokens)


def _contents(source: SqliteJournal) -> Iterator[Batch]:
    after = 0
    while events := result_now(source.events(after, _PAGE)):
        yield Batch(events)
        after = events[-1].seq
    for entries in files.incident_entries(source.path, _PAGE):
        yield Batch(incidents=entries)
    yield journal.batch_of(result_now(source.snapshot()))
