"""The tokens and the sealed EISEC account, where every node finds them."""

from pathlib import Path

from twisted.internet.defer import Deferred

from mtnd.storage.journal import AlreadyStored
from mtnd.storage.postgres.database import Connection, Session
from mtnd.storage.tokens import FIRST_TOKEN_NAME, Token, Tokens

_ACCOUNT = "eisec.account"


def first_token_name(node: str) -> str:
    """No other token's name has an @."""
    return f"{FIRST_TOKEN_NAME}@{node}"


def stored_tokens(db: Connection) -> list[Token]:
    return [Token(*row) for row in db.rows("SELECT * FROM tokens ORDER BY created, name")]


def add_token(db: Connection, token: Token) -> None:
    db.rows("INSERT INTO tokens VALUES (%s, %s, %s, %s)", *token)


class SharedTokens(Tokens):
    """Each node keeps its first token in its own file, and its digest here for the others."""

    def __init__(self, folder: Path, node: str, session: Session) -> None:
        super().__init__(folder)
        self._own_name = first_token_name(node)
        self._session = session
        self._read_before = False

    def all(self) -> list[Token]:
        """The first token of another node has that node's name after an @."""
        stored = self._session.read_now(stored_tokens)
        own = self._own_first()
        if [t.digest for t in own] != [t.digest for t in stored if t.name == self._own_name]:
            self._session.read_now(lambda db: self._publish(db, own))
        return own + [token for token in stored if token.name != self._own_name]

    def read(self) -> "Deferred[list[Token]]":
        """As a node's source of tokens."""
        return self._session.run(self._in_force)

    def _in_force(self) -> list[Token]:
        # The first read needs no database, so that `mtnd status` works while that is down.
        tokens = self.all() if self._read_before else self._own_first()
        self._read_before = True
        return [token._replace(name=token.name.partition("@")[0]) for token in tokens]

    def _own_first(self) -> list[Token]:
        with self._reading():
            return self._read_first()

    def _publish(self, db: Connection, own: list[Token]) -> None:
        if not own:
            db.rows("DELETE FROM tokens WHERE name = %s", self._own_name)
            return
        db.rows(
            "INSERT INTO tokens VALUES (%s, %s, %s, %s) ON CONFLICT (name) "
            "DO UPDATE SET digest = excluded.digest, created = excluded.created",
            *own[0]._replace(name=self._own_name),
        )

    def _add(self, token: Token) -> None:
        try:
            self._session.write_now(lambda db: add_token(db, token))
        except AlreadyStored:
            raise ValueError(f"there is already a token named {token.name}") from None

    def _remove(self, name: str) -> None:
        if node := name.partition("@")[2]:
            raise ValueError(
                f"that is in a file on node {node}: revoke {FIRST_TOKEN_NAME} there, or if the "
                f"node is gone for good, run `mtnd cluster forget {node}`"
            )
        self._session.read_now(lambda db: db.rows("DELETE FROM tokens WHERE name = %s", name))


def stored_account(db: Connection) -> bytes | None:
    sealed: bytes | None = db.value("SELECT sealed FROM secrets WHERE name = %s", _ACCOUNT)
    return sealed


def replace_account(db: Connection, old: bytes | None, new: bytes, keep_old: bool = False) -> bool:
    if old is None:
        query = "INSERT INTO secrets VALUES (%s, %s) ON CONFLICT DO NOTHING RETURNING 1"
        return bool(db.rows(query, _ACCOUNT, new))
    query = """WITH changed AS (
        UPDATE secrets SET sealed = %s WHERE name = %s AND sealed = %s RETURNING name
    ), kept AS (
        INSERT INTO secrets SELECT name || '.previous', %s FROM changed WHERE %s
        ON CONFLICT (name) DO UPDATE SET sealed = excluded.sealed
    ) SELECT 1 FROM changed"""
    return bool(db.rows(query, new, _ACCOUNT, old, old, keep_old))


class SharedAccountStore:
    """An `AccountStore`. The key that opens the account is never stored here."""

    def __init__(self, session: Session) -> None:
        self._session = session

    async def load(self) -> bytes | None:
        return await self._session.read(stored_account)

    async def replace(self, old: bytes | None, new: bytes, keep_old: bool = False) -> bool:
        return await self._session.write(lambda db: replace_account(db, old, new, keep_old))
