"""Who is asking, whether they may, and logging a browser in."""

from collections.abc import Callable
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from twisted.logger import Logger

from mtnd.config.api import ApiSettings
from mtnd.formatting import Json
from mtnd.node.context import NodeContext
from mtnd.storage.tokens import Token, TokensInForce
from mtnd.web.problems import Problem, invalid
from mtnd.web.proxy import client_address, is_foreign, location
from mtnd.web.routing import Access, Call, Route
from mtnd.web.schemas import TEXT, record, ref

_log = Logger()


class Board(NamedTuple):
    """One page in a browser. It names its present stream in every request, if it is new enough."""

    token: str
    address: str
    stream: bytes | None


class Gate:
    # The longest that browsers keep a cookie. A wall screen must outlast a restart.
    COOKIE_SECONDS = 400 * 86400
    MOST_COOKIES = 20

    def __init__(self, tokens: TokensInForce, context: NodeContext) -> None:
        self._tokens = tokens
        self._context = context
        self.on_board_request: Callable[[Board], None] = lambda board: None

    def routes(self) -> list[Route]:
        session = ref("Session")
        return [
            Route("GET", "/v1/session", lambda call: _form(call.token), "Who is asking.", session),
            Route(
                "POST",
                "/v1/session",
                self._log_in,
                "Exchange a token for the board's cookie.",
                session,
                Access.OPEN,
                body=record({"token": TEXT}),
                problems={401: "The token is unknown."},
            ),
            Route(
                "DELETE",
                "/v1/session",
                self._log_out,
                "Remove the cookie.",
                record({}),
                Access.OPEN,
            ),
        ]

    async def admit(self, request: Any, access: Access) -> Token | None:
        if request.method not in (b"GET", b"HEAD"):
            self.refuse_other_origins(request)
        if access is Access.OPEN:
            return None
        if (secret := _bearer(request)) is not None:
            token = await self._tokens.for_secret(secret)
        else:
            cookies = self._cookies(request).values()
            token = await self._tokens.for_cookie(*cookies) if cookies else None
        if token is None:
            raise Problem(401, "send a known token, as in Authorization: Bearer TOKEN")
        if board := self.board(request, token):
            self.on_board_request(board)
        if access is Access.WRITE:
            require_full(token)
        return token

    def board(self, request: Any, token: Token) -> Board | None:
        """None for a program, which comes with no cookie."""
        if _bearer(request) is not None:
            return None
        address = client_address(request, self._settings)
        return Board(token.name, address, request.getHeader(b"mtnd-stream"))

    def refuse_other_origins(self, request: Any) -> None:
        if is_foreign(request, self._settings):
            raise Problem(403, "a page from another origin may not act here")

    @property
    def _settings(self) -> ApiSettings:
        return self._context.config.api or ApiSettings()

    def _cookies(self, request: Any) -> dict[bytes, bytes]:
        """Ours, and those of this agency's other nodes on the same host."""
        prefix = self._cookie_name("")
        named = (each for each in request.received_cookies.items() if each[0].startswith(prefix))
        return dict(list(named)[-self.MOST_COOKIES :])

    def _cookie_name(self, suffix: object) -> bytes:
        return f"mtnd-{self._context.agency}-{suffix}".encode()

    async def _log_in(self, call: Call) -> Json:
        secret, request = call.json(["token"]).get("token"), call.request
        if not isinstance(secret, str):
            raise invalid("token", "must be a string")
        token = await self._tokens.for_secret(secret.strip())
        if token is None:
            raise Problem(401, "that token is not known here")
        # Named after the token, since cookies ignore ports and one host may show several nodes.
        # The nodes of a cluster share their tokens, and so a board outlasts a failover.
        name = self._cookie_name(token.cookie[:8])
        self._set_cookie(request, name, token.cookie, self.COOKIE_SECONDS)
        await self._remove_cookies(request, but=name)
        address = client_address(request, self._settings)
        _log.info("{name} logged in from {address}", name=token.name, address=address)
        return _form(token)

    async def _log_out(self, call: Call) -> Json:
        await self._remove_cookies(call.request)
        return {}

    async def _remove_cookies(self, request: Any, but: bytes | None = None) -> None:
        for name, value in self._cookies(request).items():
            if name != but and await self._tokens.for_cookie(value):
                # It may be from before `public_url` was set.
                for path in {"/", urlsplit(self._settings.public_url or "/").path}:
                    self._set_cookie(request, name, "", 0, path)

    def _set_cookie(
        self, request: Any, name: bytes, value: str, seconds: int, path: str | None = None
    ) -> None:
        seen = location(request, self._settings)
        request.addCookie(
            name,
            value,
            path=path or seen.path,
            max_age=str(seconds),
            secure=seen.secure,
            httpOnly=True,
            sameSite="strict",
        )


def require_full(token: Token) -> None:
    if token.read_only:
        raise Problem(403, f"the token {token.name} is read-only")


def _bearer(request: Any) -> str | None:
    """Any other scheme is a proxy's own."""
    header: str = (request.getHeader(b"authorization") or b"").decode("latin-1")
    scheme, _, secret = header.partition(" ")
    return secret.strip() if scheme.lower() == "bearer" else None


def _form(token: Token) -> Json:
    return {"name": token.name, "read_only": token.read_only}
