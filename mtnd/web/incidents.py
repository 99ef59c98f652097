"""Routes for incidents."""

import heapq
from collections.abc import Callable

from twisted.logger import Logger

from mtnd.dispatch.incidents import Incident
from mtnd.formatting import Json, without_nulls
from mtnd.node.node import Node
from mtnd.web.problems import invalid
from mtnd.web.routing import Access, Call, Parameter, Route
from mtnd.web.schemas import INTEGER, array, choice, record, ref

_log = Logger()

_STATES = ("open", "closed", "all")
_HERE_ONLY = "MTN has no message for this, so it holds here only: tell the other agency"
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
            Route(
                "POST",
                "/v1/incidents/{id}/withdraw",
                self._withdraw,
                "No more units are needed. Nothing is sent, and `notice` says so.",
                ref("Incident"),
                Access.WRITE,
                problems=_UNKNOWN,
            ),
        ]

    async def _list(self, call: Call) -> Json:
        state = call.query("state") or "open"
        if state not in _STATES:
            raise invalid("state", f"must be one of {', '.join(_STATES)}")
        after = call.number("after", 0)
        limit = min(call.number("limit", self.PAGE, least=1), self.LARGEST_PAGE)
        if state == "open":
            later = (
                incident
                for incident in self._node.incidents.open_incidents()
                if incident.ref > after
            )
            page = heapq.nsmallest(limit + 1, later, key=lambda incident: incident.ref)
        else:
            work = self._node.work
            refs = await work.journal.incident_refs(after, limit + 1, state == "closed")
            page = await work.reader.replay(refs)
        return without_nulls(
            incidents=[self._form(incident) for incident in page[:limit]],
            next=page[limit - 1].ref if len(page) > limit else None,
        )

    async def _one(self, call: Call) -> Json:
        return self._form(await self._node.incidents.fetch(call.path["id"]))

    async def _withdraw(self, call: Call) -> Json:
        incident = await self._node.withdraw(call.path["id"], call.token.name)
        return self._form(incident) | {"notice": _HERE_ONLY}

    async def _close(self, call: Call) -> Json:
        return self._form(await self._node.close_incident(call.path["id"], call.token.name))

    def _form(self, incident: Incident) -> Json:
        form = incident.to_json()
        for describe in self.describers:
            with _log.failuresHandled("Describing an incident failed, so it is shown without"):
                form.update(describe(incident))
        return form
