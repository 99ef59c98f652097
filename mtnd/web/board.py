"""Serves the board's files, which hold no data, and the settings that only the board needs."""

from contextlib import suppress
from importlib.resources import files

from attrs import asdict

from mtnd.dispatch.units import CANNOT_SERVE, fitness, is_substitute
from mtnd.formatting import Json, without_nulls
from mtnd.node.node import Node
from mtnd.web.problems import Problem
from mtnd.web.routing import Access, Call, Reply, Route
from mtnd.web.schemas import INTEGER, TEXT, choice, mapping, record

PAGE, FILES = "/", "/static/{name}"

_TYPES = {
    "html": "text/html",
    "css": "text/css",
    "js": "text/javascript",
    "svg": "image/svg+xml",
}
_LEAFLET = ("leaflet-src.esm.js", "leaflet.css")


def content_security_policy(*image_sources: str) -> str:
    images = " ".join(["'self'", *image_sources])
    return (
        f"default-src 'none'; script-src 'self'; style-src 'self'; img-src {images}; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    )


class BoardRoutes:
    def __init__(self, node: Node) -> None:
        self._node = node
        served = list((files("mtnd.web") / "static").iterdir())
        # No reason for a node not to start: the board says that it has no map.
        with suppress(ModuleNotFoundError):
            served += [files("xstatic.pkg.leaflet") / "data" / name for name in _LEAFLET]
        # Read once, so that an upgrade on disk cannot mix two versions under a running node.
        self._files = {
            file.name: Reply(file.read_bytes(), content_type=f"{kind}; charset=utf-8")
            for file in served
            if (kind := _TYPES.get(file.name.rpartition(".")[2]))
        }

    def routes(self) -> list[Route]:
        return [
            Route(
                "GET",
                PAGE,
                self._page,
                "The board.",
                TEXT,
                Access.OPEN,
                content_types=(_TYPES["html"],),
            ),
            Route(
                "GET",
                FILES,
                self._file,
                "One of the board's files.",
                TEXT,
                Access.OPEN,
                content_types=tuple(_TYPES.values()),
                problems={404: "There is no such file."},
            ),
            Route(
                "GET",
                "/v1/board",
                self._settings,
                "The map's settings, and how each known unit's equipment meets each request.",
                record(
                    {"fitness": mapping(mapping(choice("suits", "substitute", "unfit")))},
                    map=record({"tiles": TEXT, "max_zoom": INTEGER}, attribution=TEXT),
                ),
            ),
        ]

    def _page(self, call: Call) -> Reply:
        if tiles := self._node.context.config.map:
            # Leaflet abandons a tile by giving it an empty image as data.
            policy = content_security_policy(tiles.origin, "data:")
            call.request.setHeader("Content-Security-Policy", policy)
        return self._files["index.html"]

    def _file(self, call: Call) -> Reply:
        if reply := self._files.get(call.path["name"]):
            return reply
        raise Problem(404, "the board has no such file")

    def _settings(self, call: Call) -> Json:
        config = self._node.context.config
        units = self._node.work.units.committed.values()
        kinds = {u.equipment for u in units if u.equipment and u.agency == config.agency}
        requests = config.codes.tables["requested_equipment"]
        return without_nulls(
            map=config.map and without_nulls(**asdict(config.map)),
            fitness={kind: {code: _fit(code, kind) for code in requests} for kind in kinds},
        )


def _fit(requested: str, dispatched: str) -> str:
    if fitness(requested, dispatched) == CANNOT_SERVE:
        return "unfit"
    return "substitute" if is_substitute(requested, dispatched) else "suits"
