"""The route that answers from the response plan."""

from collections.abc import Callable

from mtnd.config.plan import PlanSettings
from mtnd.formatting import Json, without_nulls
from mtnd.mpds.descriptions import descriptions
from mtnd.mpds.plan import Answer, no_answer
from mtnd.web.routing import Route
from mtnd.web.schemas import INTEGER, TEXT, array, choice, mapping, record, ref

PLAN_SCHEMAS: dict[str, Json] = {
    "Description": record({"table": TEXT, "text": TEXT}),
    "Incident": record({}, plan=ref("PlanAnswer"), descriptions=array(ref("Description"))),
    "PlanAnswer": record(
        {"code": TEXT, "match": choice("exact", "base", "ambiguous", "none")},
        row=mapping(TEXT),
        line=INTEGER,
        candidates=array(mapping(TEXT)),
        candidate_lines=array(INTEGER),
        equipment=TEXT,
        descriptions=array(ref("Description")),
    ),
}


def look_up(settings: PlanSettings | None, code: str) -> Answer:
    return settings.loaded.lookup(code) if settings and settings.loaded else no_answer(code)


def answer_form(settings: PlanSettings | None, code: str) -> Json:
    answer = look_up(settings, code)
    return answer.to_json() | without_nulls(
        equipment=settings.equipment_for(answer) if settings else None,
        descriptions=descriptions(code) or None,
    )


def plan_route(settings: Callable[[], PlanSettings | None]) -> Route:
    return Route(
        "GET",
        "/v1/plan/{code}",
        lambda call: answer_form(settings(), call.path["code"]),
        "What the response plan says for a code. With no plan, the match is none.",
        ref("PlanAnswer"),
    )
