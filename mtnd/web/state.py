"""Routes for the node's health, circuits, units, alerts and code tables."""

from collections.abc import Callable

from mtnd import __version__
from mtnd.formatting import Json, rfc3339
from mtnd.node.node import Node
from mtnd.web.problems import Problem, invalid
from mtnd.web.routing import Access, Call, Route
from mtnd.web.schemas import INTEGER, TEXT, array, choice, mapping, record, ref


class StateRoutes:
    def __init__(self, node: Node) -> None:
        self._node = node
        self.status_sources: list[Callable[[], Json]] = []

    def routes(self) -> list[Route]:
        return [
            Route(
                "GET",
                "/healthz",
                self._health,
                "Whether the node can store.",
                record({"status": choice("ok")}),
                Access.OPEN,
            ),
            Route(
                "GET",
                "/readyz",
                self._health,
                "Whether the node serves and can store. A standby does not serve.",
                record({"status": choice("ok")}),
                Access.OPEN,
            ),
            Route("GET", "/v1/status", self._status, "The CAD, circuits and links.", ref("Status")),
            Route(
                "GET",
                "/v1/units",
                self._units,
                "Every known unit.",
                record({"units": array(ref("Unit"))}),
            ),
            Route(
                "GET",
                "/v1/alerts",
                lambda call: {"alerts": [a.to_json() for a in self._node.alerting.standing()]},
                "The alerts that stand, oldest first.",
                record({"alerts": array(ref("Alert"))}),
            ),
            Route(
                "POST",
                "/v1/alerts/{id}/clear",
                self._clear,
                "Clear an alert.",
                ref("Alert"),
                Access.WRITE,
                problems={404: "No such alert stands."},
            ),
            Route(
                "POST",
                "/v1/alerts/clear",
                self._clear_several,
                "Clear several alerts. It gives those of them that stood.",
                record({"alerts": array(ref("Alert"))}),
                Access.WRITE,
                body=record({"ids": array(INTEGER)}),
            ),
            Route(
                "GET",
                "/v1/codes",
                lambda call: {"tables": self._node.context.config.codes.tables},
                "The code tables, with the site's additions.",
                record({"tables": mapping(mapping(TEXT))}),
            ),
        ]

    def _health(self, call: Call) -> Json:
        if self._node.work.failure:
            raise Problem(503, "the node cannot store; GET /v1/alerts gives the cause")
        return {"status": "ok"}

    def _status(self, call: Call) -> Json:
        node = self._node
        status: Json = {
            "agency": node.context.agency,
            "version": __version__,
            "time": rfc3339(node.context.now()),
            "seq": node.work.last_seq,
            "cad": "up" if node.cad.up else "down",
            "cad_mode": node.context.config.cad.mode,
            "circuits": node.circuits.status(),
            "eisec": [],
        }
        for source in self.status_sources:
            status.update(source())
        return status

    def _units(self, call: Call) -> Json:
        units = self._node.work.units.committed
        return {"units": [units[key].to_json() for key in sorted(units)]}

    async def _clear_several(self, call: Call) -> Json:
        ids, node = call.json(["ids"]).get("ids"), self._node
        if not isinstance(ids, list) or any(type(each) is not int for each in ids):
            raise invalid("ids", "must be a list of whole numbers")
        cleared = await node.work.run(
            lambda: node.alerting.clear_several(set(ids), call.token.name)
        )
        return {"alerts": [alert.to_json() for alert in cleared]}

    async def _clear(self, call: Call) -> Json:
        given = call.path["id"]
        if not (given.isascii() and given.isdigit() and len(given) < 20):
            raise Problem(404, f"no alert {given} stands")
        return (await self._node.clear_alert(int(given), call.token.name)).to_json()
