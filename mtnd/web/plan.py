"""The routes that answer from the response plan."""

from collections.abc import Callable
from itertools import islice

from mtnd.config.plan import PlanSettings
from mtnd.formatting import Json, without_nulls
from mtnd.mpds.descriptions import descriptions
from mtnd.mpds.findings import PlanError
from mtnd.mpds.plan import Answer, Where, no_answer, parse_where
from mtnd.web.problems import invalid
from mtnd.web.routing import Call, Parameter, Route
from mtnd.web.schemas import INTEGER, TEXT, array, choice, mapping, record, ref

MOST_QUERY_CHARACTERS = 200
MOST_ANSWERS = 100
USUAL_ANSWERS = 20

PLAN_SCHEMAS: dict[str, Json] = {
    "Description": record({"table": TEXT, "text": TEXT}),
    "Incident": record({}, plan=ref("PlanAnswer"), descriptions=array(ref("Description"))),
    "PlanAnswer": record(
        {"code": TEXT, "match": choice("exact", "base", "ambiguous", "none")},
        row=mapping(TEXT),
        line=INTEGER,
        sheet=TEXT,
        candidates=array(mapping(TEXT)),
        candidate_lines=array(INTEGER),
        candidate_sheets=array(TEXT),
        common=mapping(TEXT),
        depends_on=array(TEXT),
        choices=array(
            record({"line": INTEGER, "values": mapping(TEXT)}, sheet=TEXT, equipment=TEXT)
        ),
        equipment=TEXT,
        descriptions=array(ref("Description")),
    ),
}
_WHERE = Parameter(
    "where",
    "COLUMN=VALUE keeps the rows that have that value, or none, in the column. May be repeated.",
    array({**TEXT, "pattern": "^[^=]+="}),
)


def look_up(settings: PlanSettings | None, code: str, where: Where | None = None) -> Answer:
    return settings.loaded.lookup(code, where) if settings and settings.loaded else no_answer(code)


def answer_form(settings: PlanSettings | None, answer: Answer) -> Json:
    form = answer.to_json() | without_nulls(descriptions=descriptions(answer.code) or None)
    if settings:
        form |= without_nulls(equipment=settings.equipment_for(answer))
        for option, row in zip(form.get("choices", ()), answer.candidates, strict=False):
            option |= without_nulls(equipment=settings.equipment_of(row))
    return form


def plan_routes(settings: Callable[[], PlanSettings | None]) -> list[Route]:
    return [
        Route(
            "GET",
            "/v1/plan",
            lambda call: _search(settings(), call),
            "The answers for the codes whose rows have all these words, best first.",
            record({"answers": array(ref("PlanAnswer"))}),
            parameters=(
                Parameter(
                    "q",
                    "Words, the starts of words, or a code.",
                    {**TEXT, "maxLength": MOST_QUERY_CHARACTERS},
                    required=True,
                ),
                Parameter(
                    "limit", f"{USUAL_ANSWERS} unless given; {MOST_ANSWERS} at most.", INTEGER
                ),
                _WHERE,
            ),
            problems={422: "A parameter is missing or wrong."},
        ),
        Route(
            "GET",
            "/v1/plan/{code}",
            lambda call: _answer(settings(), call),
            "What the response plan says for a code. With no plan, the match is none.",
            ref("PlanAnswer"),
            parameters=(_WHERE,),
            problems={422: "`where` is not COLUMN=VALUE, or names no column of the plan."},
        ),
    ]


def _answer(settings: PlanSettings | None, call: Call) -> Json:
    return answer_form(settings, look_up(settings, call.path["code"], _where(settings, call)))


def _search(settings: PlanSettings | None, call: Call) -> Json:
    query = call.query("q")
    if query is None or len(query) > MOST_QUERY_CHARACTERS:
        raise invalid("q", f"must be given, with {MOST_QUERY_CHARACTERS} characters at most")
    limit = min(call.number("limit", USUAL_ANSWERS, least=1), MOST_ANSWERS)
    where = _where(settings, call)
    found = settings.index.search(query, where) if settings and settings.index else iter(())
    return {"answers": [answer_form(settings, answer) for answer in islice(found, limit)]}


def _where(settings: PlanSettings | None, call: Call) -> Where:
    terms = (term.decode("utf-8", "replace") for term in call.request.args.get(b"where", ()))
    try:
        where = parse_where(terms)
        if settings and settings.loaded:
            for name in where:
                settings.loaded.required_heading(name)
    except (ValueError, PlanError) as error:
        raise invalid("where", str(error)) from None
    return where
