"""The route that care-report software reads."""

from mtnd import nemsis
from mtnd.node.node import Node
from mtnd.web.problems import NO_INCIDENT, Problem
from mtnd.web.routing import Call, Reply, Route
from mtnd.web.schemas import TEXT


def nemsis_route(node: Node) -> Route:
    async def records(call: Call) -> Reply:
        incident = await node.incidents.fetch(call.path["id"])
        document = "".join(nemsis.data_set([incident], node.context.config.codes))
        if not document:
            why = "is a test" if incident.test else "has had no unit yet"
            raise Problem(409, f"{incident.id} {why}, so it has no NEMSIS record")
        return Reply(document.encode(), content_type=nemsis.MEDIA_TYPE)

    return Route(
        "GET",
        "/v1/incidents/{id}/nemsis",
        records,
        "A NEMSIS 3.4 CADDataSet, with a record for each unit's response.",
        TEXT,
        content_types=(nemsis.MEDIA_TYPE,),
        problems={**NO_INCIDENT, 409: "It is a test, or has had no unit."},
    )
