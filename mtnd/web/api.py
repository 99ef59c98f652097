"""All the routes of one node."""

from collections.abc import Callable
from copy import deepcopy

from mtnd.dispatch.incidents import Incident
from mtnd.formatting import Json
from mtnd.node.node import Node
from mtnd.storage.tokens import TokensInForce
from mtnd.web import openapi
from mtnd.web.access import Gate
from mtnd.web.board import BoardRoutes
from mtnd.web.desk import DeskRoutes
from mtnd.web.events import EventRoutes
from mtnd.web.incidents import IncidentRoutes
from mtnd.web.messages import MessageRoutes
from mtnd.web.nemsis import nemsis_route
from mtnd.web.routing import Route
from mtnd.web.schemas import SCHEMAS
from mtnd.web.shift_log import ShiftLog
from mtnd.web.state import StateRoutes


class Api:
    def __init__(self, node: Node, tokens: TokensInForce) -> None:
        self.tokens = tokens
        # Why a route is not served just now, as on a standby.
        self.refusal: Callable[[Route], str | None] = lambda route: None
        self.gate = Gate(tokens, node.context)
        self._state = StateRoutes(node)
        self._events = EventRoutes(node, tokens, self.gate)
        self._incidents = IncidentRoutes(node)
        self._schemas = deepcopy(SCHEMAS)
        self.routes = [
            *self._state.routes(),
            *MessageRoutes(node).routes(),
            *self._events.routes(),
            *self._incidents.routes(),
            *DeskRoutes(node, self._incidents.form).routes(),
            *ShiftLog(node).routes(),
            nemsis_route(node),
            *self.gate.routes(),
            *BoardRoutes(node).routes(),
            Route(
                "GET",
                "/v1/openapi.json",
                lambda call: openapi.document(self.routes, self._schemas, node.context.config.api),
                "This document.",
                {"type": "object"},
            ),
        ]

    def extend(
        self,
        routes: list[Route],
        schemas: dict[str, Json],
        status: Callable[[], Json],
        describe: Callable[[Incident], Json],
    ) -> None:
        """A schema under a name that is taken, such as Incident, adds its properties to that."""
        self.routes += routes
        for name, schema in schemas.items():
            if name in self._schemas:
                self._schemas[name]["properties"].update(schema["properties"])
            else:
                self._schemas[name] = schema
        self._state.status_sources.append(status)
        self._incidents.describers.append(describe)

    def stop(self) -> None:
        self._events.end_streams()
