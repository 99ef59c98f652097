"""The OpenAPI 3.1 document, made from the routes that are served."""

import re
from collections.abc import Iterable

from mtnd import __version__
from mtnd.formatting import Json
from mtnd.web.problems import PROBLEM_TYPE
from mtnd.web.routing import JSON_TYPE, Access, Route
from mtnd.web.schemas import TEXT, ref


def document(routes: Iterable[Route], schemas: dict[str, Json]) -> Json:
    paths: dict[str, Json] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route)
    return {
        "openapi": "3.1.0",
        "info": {"title": "mtnd", "version": __version__},
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route) -> Json:
    content = {
        kind: {"schema": route.answer if kind == JSON_TYPE else TEXT}
        for kind in route.content_types
    }
    responses: Json = {str(route.status): {"description": route.summary, "content": content}}
    for status, meaning in sorted(_problems(route).items()):
        problem = {PROBLEM_TYPE: {"schema": ref("Problem")}}
        responses[str(status)] = {"description": meaning, "content": problem}
    operation: Json = {
        "operationId": "_".join([route.method.lower(), *re.findall(r"\w+", route.path)]),
        "summary": route.summary,
        "parameters": [
            *(
                {"name": name, "in": "path", "required": True, "schema": TEXT}
                for name in re.findall(r"{(\w+)}", route.path)
            ),
            *(
                {"name": p.name, "in": p.place, "description": p.description, "schema": p.schema}
                for p in route.parameters
            ),
        ],
        "responses": responses,
    }
    if route.body:
        operation["requestBody"] = {
            "required": True,
            "content": {JSON_TYPE: {"schema": route.body}},
        }
    if route.access is Access.OPEN:
        operation["security"] = []
    return operation


def _problems(route: Route) -> dict[int, str]:
    problems = {503: "The node cannot store or read."}
    if route.access is not Access.OPEN:
        problems[401] = "The token is missing or unknown."
    if route.method != "GET":
        problems[403] = "The token is read-only, or the request came from another origin."
    if route.body:
        problems |= {400: "The body is not JSON.", 413: "The body is too large."}
    if route.body or route.parameters:
        problems[422] = "A value cannot be used; `field` names it."
    return problems | route.problems
