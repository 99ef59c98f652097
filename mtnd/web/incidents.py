"""Routes for incidents."""

import heapq
from collections.abc import Callable

from twisted.logger import Logger

from mtnd.dispatch.incidents import Incident
from mtnd.formatting import Json, without_nulls
from mtnd.node.node import Node
from mtnd.web.problems import Problem, invalid
from mtnd.web.routing import Access, Call, Parameter, Route
from mtnd.web.schemas import INTEGER, array, choice, record, ref

_log = Logger()

_STATES = ("open", "closed", "all")
_UNKNOWN = {404: "There is no such incident."}


class IncidentRoutes:
    PAGE = 500
    LARGEST_PAGE = 1000

    def __init__(self, node: Node) -> None:
        self._node = node
        self.describers: list[Callable[[Incident], Json]] = []

    def routes(self) -> list[Route]:
        return [
            Route(
                "GET",
                "/v1/incidents",
                self._list,
                "Incidents, oldest first. `next` is there while more follow.",
                record({"incidents": array(ref("Incident"))}, next=INTEGER),
                parameters=(
                    Parameter("state", "By default the open ones.", choice(*_STATES)),
                    Parameter("after", "The `next` of the page before.", INTEGER),
                    Parameter(
                        "limit", f"{self.PAGE} by default, {self.LARGEST_PAGE} at most.", INTEGER
                    ),
                ),
            ),
            Route(
                "GET",
                "/v1/incidents/{id}",
                self._one,
                "One incident, open or closed.",
                ref("Incident"),
                problems=_UNKNOWN,
            ),
            Route(
                "POST",
                "/v1/incidents/{id}/close",
                self._close,
                "Close an incident here. Nothing is sent.",
                ref("Incident"),
                Access.WRITE,
                problems=_UNKNOWN,
            ),
        ]

    def _list(self, call: Call) -> Json:
        state = call.query("state") or "open"
        if state not in _STATES:
            raise invalid("state", f"must be one of {', '.join(_STATES)}")
        after = call.number("after", 0)
        limit = min(call.number("limit", self.PAGE, least=1), self.LARGEST_PAGE)
        incidents = self._node.incidents
        if state == "open":
            later = (incident for incident in incidents.open_incidents() if incident.ref > after)
            page = heapq.nsmallest(limit + 1, later, key=lambda incident: incident.ref)
        else:
            journal = self._node.work.journal
            page = incidents.replayed(journal.incident_refs(after, limit + 1, state == "closed"))
        return without_nulls(
            incidents=[self._form(incident) for incident in page[:limit]],
            next=page[limit - 1].ref if len(page) > limit else None,
        )

    def _one(self, call: Call) -> Json:
        return self._form(find_incident(self._node, call.path["id"]))

    async def _close(self, call: Call) -> Json:
        return self._form(await self._node.close_incident(call.path["id"], call.token.name))

    def _form(self, incident: Incident) -> Json:
        form = incident.to_json()
        for describe in self.describers:
            with _log.failuresHandled("Describing an incident failed, so it is shown without"):
                form.update(describe(incident))
        return form


def find_incident(node: Node, incident_id: str) -> Incident:
    incident = node.incidents.find(incident_id)
    if incident is None:
        raise Problem(404, f"there is no incident {incident_id}")
    return incident
