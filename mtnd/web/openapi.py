"""The OpenAPI 3.1 document, made from the routes that are served."""

import re
from collections.abc import Iterable
from typing import Any

from mtnd import __version__
from mtnd.config.api import ApiSettings
from mtnd.formatting import Json
from mtnd.web.problems import PROBLEM_TYPE
from mtnd.web.routing import JSON_TYPE, LARGEST_NUMBER, Access, Parameter, Route
from mtnd.web.schemas import INTEGER, TEXT, ref


def document(routes: Iterable[Route], schemas: dict[str, Json], api: ApiSettings | None) -> Json:
    paths: dict[str, Json] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route)
    titled: dict[str, Json] = {}
    paths, schemas = _by_title(paths, titled), _by_title(schemas, titled)
    return {
        "openapi": "3.1.0",
        "info": {"title": "mtnd", "version": __version__},
        "servers": [{"url": api.public_url.removesuffix("/") if api and api.public_url else "/"}],
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "schemas": schemas | titled,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _by_title(value: Any, titled: dict[str, Json]) -> Any:
    """Refer to each schema that has a title, so that a generated client has one type for it."""
    if isinstance(value, list):
        return [_by_title(each, titled) for each in value]
    if not isinstance(value, dict):
        return value
    inner = {key: _by_title(each, titled) for key, each in value.items()}
    if not isinstance(title := inner.get("title"), str):
        return inner
    titled[title] = inner
    return ref(title)


def _parameter(parameter: Parameter) -> Json:
    schema = parameter.schema
    if schema == INTEGER:
        schema = {**schema, "minimum": int(parameter.name == "limit"), "maximum": LARGEST_NUMBER}
    return {
        "name": parameter.name,
        "in": parameter.place,
        "description": parameter.description,
        "required": parameter.required,
        "schema": schema,
    }


def _operation(route: Route) -> Json:
    content = {
        kind: {"schema": route.answer if kind == JSON_TYPE else TEXT}
        for kind in route.content_types
    }
    responses: Json = {
        str(status): {"description": meaning, "content": content}
        for status, meaning in {route.status: route.summary, **route.other_statuses}.items()
    }
    for status, meaning in sorted(_problems(route).items()):
        problem = {PROBLEM_TYPE: {"schema": ref("Problem")}}
        responses[str(status)] = {"description": meaning, "content": problem}
    operation: Json = {
        "operationId": "_".join([route.method.lower(), *re.findall(r"\w+", route.path)]),
        "summary": route.summary,
        "parameters": [
            *(
                {"name": name, "in": "path", "required": True, "schema": {**TEXT, "minLength": 1}}
                for name in re.findall(r"{(\w+)}", route.path)
            ),
            *map(_parameter, route.parameters),
        ],
        "responses": responses,
    }
    if route.body:
        # An answer may gain members, but one that a request has no use for is refused.
        closed = {"additionalProperties": False} if "properties" in route.body else {}
        operation["requestBody"] = {
            "required": route.body.get("required") != [],
            "content": {JSON_TYPE: {"schema": route.body | closed}},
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
    if "{" in route.path:
        problems[400] = "The address is not UTF-8."
    if route.body:
        problems |= {400: "The body is not JSON.", 413: "The body is too large."}
    if route.body or route.parameters:
        problems[422] = "A value cannot be used; `field` names it."
    return problems | route.problems
