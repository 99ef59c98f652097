"""What a program may rely on, in a form that the first release could give too."""

import inspect
from argparse import ArgumentParser, _SubParsersAction
from importlib import import_module

from mtnd import mpds, mtn
from mtnd.cli import COMMANDS


def commands():
    """Each command and action, alone and with each of its flags."""

    def walk(name, parser):
        yield name
        for action in parser._actions:
            yield from (f"{name} {flag}" for flag in action.option_strings)
            if isinstance(action, _SubParsersAction):
                for word, inner in action.choices.items():
                    yield from walk(f"{name} {word}", inner)

    for name in COMMANDS:
        parser = ArgumentParser()
        import_module(f"mtnd.cli.{name.replace('-', '_')}").configure(parser)
        yield from walk(name, parser)


def python_names():
    """Each public name, with its arguments and their places, and a class's members."""
    for module in (mtn, mpds):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            yield path
            yield from _arguments(path, value)
            for member, inner in vars(value).items() if inspect.isclass(value) else ():
                if not member.startswith("_"):
                    yield f"{path}.{member}"
                    yield from _arguments(f"{path}.{member}", inner)


def _arguments(path, value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return
    for place, parameter in enumerate(parameters):
        yield f"{path}({parameter.name})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{path}({parameter.name} at {place})"
        if parameter.default is not parameter.empty:
            yield f"{path}({parameter.name} optional)"


def routes(document):
    """Each route of an OpenAPI document, with its parameters, and each form's members."""
    for path, item in document["paths"].items():
        for method, operation in item.items():
            yield f"{method} {path}"
            yield from (f"{method} {path} {each['name']}" for each in operation["parameters"])
    schemas = document["components"]["schemas"]

    def members(name, schema):
        if "$ref" in schema:
            # A form that was written out in place may since have been given a name.
            schema = schemas[schema["$ref"].rpartition("/")[2]]
        for branch in schema.get("oneOf", ()) if name == "Event" else ():
            yield from members(name, schemas[branch["$ref"].rpartition("/")[2]])
        for branch in schema.get("anyOf", ()):
            yield from members(name, branch)
        yield from (f"{name} = {value}" for value in schema.get("enum", ()))
        if "const" in schema:
            yield f"{name} = {schema['const']}"
        if "items" in schema:
            yield from members(f"{name}[]", schema["items"])
        for member, inner in schema.get("properties", {}).items():
            yield f"{name}.{member}"
            yield from members(f"{name}.{member}", inner)

    for name, schema in schemas.items():
        yield from members(name, schema)
