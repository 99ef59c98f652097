"""Serves the board's files. They hold no data: the page gets that from the API."""

from importlib.resources import files

from mtnd.web.problems import Problem
from mtnd.web.routing import Access, Call, Reply, Route
from mtnd.web.schemas import TEXT

_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}


class BoardRoutes:
    def __init__(self) -> None:
        # Read once, so that an upgrade on disk cannot mix two versions under a running node.
        self._files = {
            file.name: Reply(file.read_bytes(), content_type=f"{kind}; charset=utf-8")
            for file in (files("mtnd.web") / "static").iterdir()
            if (kind := _TYPES.get(file.name.rpartition(".")[2]))
        }

    def routes(self) -> list[Route]:
        return [
            Route(
                "GET",
                "/",
                lambda call: self._files["index.html"],
                "The board.",
                TEXT,
                Access.OPEN,
                content_types=(_TYPES["html"],),
            ),
            Route(
                "GET",
                "/static/{name}",
                self._file,
                "One of the board's files.",
                TEXT,
                Access.OPEN,
                content_types=tuple(_TYPES.values()),
                problems={404: "There is no such file."},
            ),
        ]

    def _file(self, call: Call) -> Reply:
        if reply := self._files.get(call.path["name"]):
            return reply
        raise Problem(404, "the board has no such file")
