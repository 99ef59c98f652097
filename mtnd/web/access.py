"""Who is asking, whether they may, and logging a browser in."""

from typing import Any
from urllib.parse import urlsplit

from mtnd.formatting import Json
from mtnd.storage.tokens import Token, TokensInForce
from mtnd.web.problems import Problem, invalid
from mtnd.web.routing import Access, Call, Route
from mtnd.web.schemas import TEXT, record, ref


class Gate:
    # The longest that browsers keep a cookie. A wall screen must outlast a restart.
    COOKIE_SECONDS = 400 * 86400

    def __init__(self, tokens: TokensInForce, agency: str) -> None:
        self._tokens = tokens
        self._agency = agency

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
            refuse_other_origins(request)
        if access is Access.OPEN:
            return None
        token = await self._identify(request)
        if token is None:
            raise Problem(401, "send a known token, as in Authorization: Bearer TOKEN")
        if access is Access.WRITE:
            require_full(token)
        return token

    async def _identify(self, request: Any) -> Token | None:
        if authorization := request.getHeader(b"authorization"):
            scheme, _, secret = authorization.decode("latin-1").partition(" ")
            if scheme.lower() == "bearer":
                return await self._tokens.for_secret(secret.strip())
        cookie = request.getCookie(self._cookie_name(request))
        return await self._tokens.for_cookie(cookie) if cookie else None

    def _cookie_name(self, request: Any) -> bytes:
        """Cookies ignore ports, and one host may run several nodes."""
        return f"mtnd-{self._agency}-{getattr(request.getHost(), 'port', 0)}".encode()

    async def _log_in(self, call: Call) -> Json:
        secret = call.json(["token"]).get("token")
        if not isinstance(secret, str):
            raise invalid("token", "must be a string")
        token = await self._tokens.for_secret(secret.strip())
        if token is None:
            raise Problem(401, "that token is not known here")
        self._set_cookie(call.request, token.cookie, self.COOKIE_SECONDS)
        return _form(token)

    def _log_out(self, call: Call) -> Json:
        self._set_cookie(call.request, "", 0)
        return {}

    def _set_cookie(self, request: Any, value: str, seconds: int) -> None:
        request.addCookie(
            self._cookie_name(request),
            value,
            path="/",
            max_age=str(seconds),
            secure=request.isSecure(),
            httpOnly=True,
            sameSite="strict",
        )


def require_full(token: Token) -> None:
    if token.read_only:
        raise Problem(403, f"the token {token.name} is read-only")


def refuse_other_origins(request: Any) -> None:
    """Browsers say where a request comes from. Other programs say nothing, and pass."""
    site, origin = request.getHeader(b"sec-fetch-site"), request.getHeader(b"origin")
    if site is not None:
        foreign = site not in (b"same-origin", b"none")
    else:
        foreign = origin is not None and _host_of(origin) != request.getHeader(b"host")
    if foreign:
        raise Problem(403, "a page from another origin may not act here")


def _host_of(origin: bytes) -> bytes:
    try:
        return urlsplit(origin).netloc
    except ValueError:
        return b""


def _form(token: Token) -> Json:
    return {"name": token.name, "read_only": token.read_only}
