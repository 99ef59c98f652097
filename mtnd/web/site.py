"""Serves the routes over HTTP, within limits."""

import json
import re
from io import BytesIO
from typing import Any
from urllib.parse import unquote

from klein import Klein
from twisted.internet.defer import CancelledError, maybeDeferred
from twisted.logger import Logger
from twisted.protocols.policies import WrappingFactory
from twisted.python.failure import Failure
from twisted.web import server
from werkzeug.exceptions import HTTPException
from werkzeug.routing import PathConverter

from mtnd.mtn import InvalidMessage
from mtnd.node.unit_of_work import Conflict, NotFound
from mtnd.storage.journal import StorageError
from mtnd.web.api import Api
from mtnd.web.board import FILES, PAGE, content_security_policy
from mtnd.web.problems import PROBLEM_TYPE, Problem, invalid
from mtnd.web.routing import Call, Reply, Route

_log = Logger()

_HEADERS = {
    "Server": "mtnd",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Content-Security-Policy": content_security_policy(),
}


class LimitedRequest(server.Request):
    MAX_BODY = 64 << 10
    # A body up to this is read and thrown away, so that its sender gets to read the refusal.
    MAX_DISCARDED = 16 << 20

    channel: Any
    content: Any
    _size = 0
    _hung_up = False

    def gotLength(self, length: int | None) -> None:
        self.content = BytesIO()
        if length is not None and length > self.MAX_DISCARDED:
            self._hang_up()

    def handleContentChunk(self, data: bytes) -> None:
        self._size += len(data)
        if self._size <= self.MAX_BODY:
            self.content.write(data)
        elif self._size > self.MAX_DISCARDED:
            self._hang_up()

    def render(self, resrc: Any) -> None:
        for name, value in _HEADERS.items():
            self.setHeader(name, value)
        if self._size > self.MAX_BODY:
            self._refuse(self._too_large())
        elif not _is_text(b"".join([*self.postpath, self.getRequestHostname(), self.method])):  # type: ignore[misc]
            self._refuse(Problem(400, "the address is not UTF-8"))
        else:
            # Klein joins the segments again, and must not take an id's slash for a separator.
            self.postpath = [
                part.replace(b"%", b"%25").replace(b"/", b"%2F") for part in self.postpath or ()
            ]
            super().render(resrc)  # type: ignore[no-untyped-call]

    def _refuse(self, problem: Problem) -> None:
        self.write(_refusal(self, problem))
        self.finish()

    def _too_large(self) -> Problem:
        return Problem(413, f"the body is larger than {self.MAX_BODY} bytes")

    def _hang_up(self) -> None:
        if not self._hung_up:
            self._hung_up = True
            body = json.dumps(self._too_large().to_json())
            self.channel.transport.write(
                f"HTTP/1.1 413 Content Too Large\r\nContent-Type: {PROBLEM_TYPE}\r\n"
                f"Content-Length: {len(body)}\r\nConnection: close\r\n\r\n{body}".encode()
            )
            self.channel.loseConnection()


class _Site(server.Site):
    noisy = False

    def log(self, request: Any) -> None:
        """No access log: the journal has every action, and a stranger must not fill the disk."""


class WebFactory(WrappingFactory):
    # So that the API cannot use up the descriptors that circuits need.
    MAX_CONNECTIONS = 500
    IDLE_SECONDS = 60

    noisy = False

    def __init__(self, reactor: Any, api: Api) -> None:
        site = _Site(
            _application(api).resource(),
            LimitedRequest,
            parsePOSTFormSubmission=False,
            timeout=self.IDLE_SECONDS,
            reactor=reactor,
        )
        super().__init__(site)  # type: ignore[no-untyped-call]

    def serve(self, api: Api) -> None:
        """From the next request on, also on the connections that are open."""
        self.wrappedFactory.resource = _application(api).resource()

    def buildProtocol(self, addr: Any) -> Any:
        return super().buildProtocol(addr) if len(self.protocols) < self.MAX_CONNECTIONS else None


class _Opaque(PathConverter):
    """An incident id may hold a slash, even as its first character, and even unescaped."""

    regex = ".+?"
    part_isolating = False

    def to_python(self, value: str) -> str:
        return unquote(value)


def _application(api: Api) -> Klein:
    application = Klein()
    application.url_map.merge_slashes = False
    application.url_map.converters["opaque"] = _Opaque
    for route in api.routes:
        rule = re.sub(r"{(\w+)}", r"<opaque:\1>", route.path)
        name = f"{route.method} {route.path}"

        def serve(request: Any, route: Route = route, **path: str) -> Any:
            return _serve(api, route, request, path)

        application.route(rule, methods=[route.method], endpoint=name)(serve)
    application.handle_errors(Exception)(_explain)
    return application


async def _serve(api: Api, route: Route, request: Any, path: dict[str, str]) -> bytes | None:
    # A browser still gets the board, which says why it is not live and waits until it is.
    why = api.refusal(route)
    browsing = route.path == PAGE and b"text/html" in (request.getHeader(b"Accept") or b"")
    if why and not browsing and route.path != FILES:
        raise Problem(503, why)
    call = Call(request, await api.gate.admit(request, route.access), path)
    answer = await maybeDeferred(route.handler, call)
    if answer is None:
        return None
    assert isinstance(answer, Reply | dict)
    reply = answer if isinstance(answer, Reply) else Reply(answer)
    return _write(request, reply._replace(status=503) if why and browsing else reply)


def _write(request: Any, reply: Reply) -> bytes:
    body = reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode() + b"\n"
    request.setResponseCode(reply.status)
    request.setHeader("Content-Type", reply.content_type)
    request.setHeader("Content-Length", str(len(body)))
    return body


def _refusal(request: Any, problem: Problem) -> bytes:
    if problem.status == 401:
        request.setHeader("WWW-Authenticate", 'Bearer realm="mtnd"')
    return _write(request, Reply(problem.to_json(), problem.status, PROBLEM_TYPE))


def _explain(request: Any, failure: Failure) -> bytes:
    error = failure.value
    if isinstance(error, Problem):
        problem = error
    elif isinstance(error, InvalidMessage):
        problem = invalid(error.field, error.reason)
    elif isinstance(error, Conflict):
        problem = Problem(409, str(error), incident_id=error.incident_id)
    elif isinstance(error, NotFound):
        problem = Problem(404, str(error))
    elif isinstance(error, StorageError | CancelledError):
        problem = Problem(503, f"nothing was done: {error}")
    elif isinstance(error, HTTPException) and error.code == 405:
        allowed = ", ".join(sorted(getattr(error, "valid_methods", [])))
        request.setHeader("Allow", allowed)
        problem = Problem(405, f"this route takes {allowed}")
    elif isinstance(error, HTTPException):
        problem = Problem(404, "there is no such route; /v1/openapi.json lists them")
    else:
        _log.failure("A request failed", failure)
        problem = Problem(500, "a fault in mtnd; its diagnostic log has the details")
    return _refusal(request, problem)


def _is_text(data: bytes) -> bool:
    return data.decode("utf-8", "ignore").encode() == data
