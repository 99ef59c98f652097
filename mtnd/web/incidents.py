"""Routes for reading and finding incidents."""

import heapq
from collections.abc import Callable

from twisted.logger import Logger

from mtnd.dispatch.incidents import Incident
from mtnd.formatting import Json, without_nulls
from mtnd.node.node import Node
from mtnd.storage.journal import Search
from mtnd.storage.terms import query_terms, unit_term
from mtnd.web.problems import NO_INCIDENT, invalid
from mtnd.web.routing import PERIOD, Call, Parameter, Route
from mtnd.web.schemas import FLAG, INTEGER, array, choice, record, ref

_log = Logger()

_STATES = ("open", "closed", "all")
_ORDERS = ("oldest", "newest")
_FILTERS = ("q", "unit", "since", "until")


class IncidentRoutes:
    PAGE = 500
    SEARCH_PAGE = 100
    LARGEST_PAGE = 1000
    MOST_WORDS = 20

    def __init__(self, node: Node) -> None:
        self._node = node
        self.describers: list[Callable[[Incident], Json]] = []

    def routes(self) -> list[Route]:
        return [
            Route(
                "GET",
                "/v1/incidents",
                self._list,
                "Incidents. `next` is there while more follow, and `incomplete` while the search "
                "index is catching up.",
                record({"incidents": array(ref("Incident"))}, next=INTEGER, incomplete=FLAG),
                parameters=(
                    Parameter("state", "By default the open ones.", choice(*_STATES)),
                    Parameter("q", "Words, each of which is in some text of the incident."),
                    Parameter("unit", "A unit that reported on it."),
                    *PERIOD,
                    Parameter("order", "By default the oldest first.", choice(*_ORDERS)),
                    Parameter("after", "The `next` of the page before.", INTEGER),
                    Parameter(
                        "limit",
                        f"{self.PAGE} by default, or {self.SEARCH_PAGE} in a search; "
                        f"{self.LARGEST_PAGE} at most.",
                        INTEGER,
                    ),
                ),
            ),
            Route(
                "GET",
                "/v1/incidents/{id}",
                self._one,
                "One incident, open or closed.",
                ref("Incident"),
                problems=NO_INCIDENT,
            ),
        ]

    async def _list(self, call: Call) -> Json:
        state = call.choice("state", _STATES)
        searching = any(call.query(name) for name in _FILTERS) or call.choice("order", _ORDERS)
        default = self.SEARCH_PAGE if searching else self.PAGE
        limit = min(call.number("limit", default, least=1), self.LARGEST_PAGE)
        after, whole = call.number("after", 0), True
        if searching:
            refs, whole = await self._search(call, state, after, limit + 1)
        elif state in (None, "open"):
            later = (each for each in self._node.incidents.open_incidents() if each.ref > after)
            page = heapq.nsmallest(limit + 1, later, key=lambda incident: incident.ref)
            return without_nulls(
                incidents=[self.form(incident) for incident in page[:limit]],
                next=page[limit - 1].ref if len(page) > limit else None,
            )
        else:
            refs = await self._node.work.journal.incident_refs(after, limit + 1, state == "closed")
        return without_nulls(
            incidents=[self.form(each) async for each in self._node.search.incidents(refs[:limit])],
            next=refs[limit - 1] if len(refs) > limit else None,
            incomplete=None if whole else True,
        )

    async def _search(
        self, call: Call, state: str | None, after: int, limit: int
    ) -> tuple[list[int], bool]:
        text, unit = (call.query("q") or "").strip(), (call.query("unit") or "").strip()
        words, prefixes = query_terms(text)
        if len(words) + len(prefixes) > self.MOST_WORDS:
            raise invalid("q", f"may have at most {self.MOST_WORDS} words")
        since, until = call.period(self._node.context.config.timezone)
        newest = call.choice("order", _ORDERS) == "newest"
        if text and not (words or prefixes):
            return [], True
        words |= {unit_term(unit)} if unit else set()
        closed = None if state == "all" else state == "closed"
        wanted = Search(words, prefixes, since, until, closed, newest, after or None, limit)
        return await self._node.search.find(wanted)

    async def _one(self, call: Call) -> Json:
        return self.form(await self._node.incidents.fetch(call.path["id"]))

    def form(self, incident: Incident) -> Json:
        form = incident.to_json()
        for describe in self.describers:
            with _log.failuresHandled("Describing an incident failed, so it is shown without"):
                form.update(describe(incident))
        return form
