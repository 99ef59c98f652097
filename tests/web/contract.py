"""Holds real answers to the OpenAPI document."""

import re

from jsonschema import Draft202012Validator


def _closed(schema):
    """The document allows members that later releases add, but this one must list its own."""
    if isinstance(schema, list):
        return [_closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    closed = {key: _closed(value) for key, value in schema.items()}
    if schema.get("type") == "object" and "properties" in schema:
        closed.setdefault("additionalProperties", False)
    return closed


class Contract:
    def __init__(self, document):
        self._document = _closed(document)
        self.unexercised = {
            (method.upper(), path) for path, item in document["paths"].items() for method in item
        }

    def check(self, method, target, status, content_type, body):
        path = target.partition("?")[0]
        routes = [
            (template, item[method.lower()])
            for template, item in self._document["paths"].items()
            if method.lower() in item and re.fullmatch(re.sub(r"{\w+}", ".+", template), path)
        ]
        if not routes:
            assert status in (400, 404, 405), f"{method} {path} is not documented"
            self.validate({"$ref": "#/components/schemas/Problem"}, body)
            return
        template, operation = max(routes, key=lambda route: len(route[0]))
        assert str(status) in operation["responses"], f"{method} {template} may not give {status}"
        content = operation["responses"][str(status)]["content"]
        kind = content_type.partition(";")[0]
        assert kind in {name.partition(";")[0] for name in content}, f"{template} gave {kind}"
        if "json" in kind:
            self.validate(content[kind]["schema"], body)
        if status < 300:
            self.unexercised.discard((method, template))

    def validate(self, schema, value):
        Draft202012Validator({**schema, "components": self._document["components"]}).validate(value)
