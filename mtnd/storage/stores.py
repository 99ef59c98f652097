"""For a command: a node's own files, or with `[cluster]` the database."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

from mtnd.config import Config
from mtnd.storage.journal import StorageError
from mtnd.storage.tokens import Tokens

if TYPE_CHECKING:
    from mtnd.storage.postgres.database import Database


@contextmanager
def open_database(config: Config, prepared: bool = True) -> Iterator["Database"]:
    """Its Deferreds have their results at once. Raises StorageError."""
    if config.cluster is None:
        raise StorageError(f"{config.file or 'the no-config node'} has no [cluster] section")
    try:
        config.cluster.load_files()
    except ValueError as error:
        raise StorageError(f"{config.file}: cluster.{error}") from None
    from mtnd.storage.postgres.database import Database
    from mtnd.storage.postgres.moving import join

    with closing(Database(None, config)) as database:
        if prepared:
            database.slow.read_now(lambda db: join(db, config))
        yield database


@contextmanager
def open_tokens(config: Config) -> Iterator[Tokens]:
    if config.cluster is None:
        yield Tokens(config.state_dir)
        return
    with open_database(config) as database:
        from mtnd.storage.postgres.credentials import SharedTokens

        yield SharedTokens(config.state_dir, database.node, database.slow)
