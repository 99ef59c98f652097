"""The keys that the settings' classes declare."""

from typing import get_args, get_origin

import attrs


def every_key(cls):
    return (name for name, _ in every_field(cls))


def every_field(cls, prefix=""):
    """With its dotted name, which has XXX for an agency."""
    for field in attrs.fields(cls):
        if not field.metadata:
            continue
        name = prefix + field.name
        inner = next((t for t in (field.type, *get_args(field.type)) if _is_section(t)), None)
        if inner is None:
            yield name, field
        else:
            yield from every_field(
                inner, name + (".XXX." if get_origin(field.type) is dict else ".")
            )


def _is_section(kind):
    is_attrs = get_origin(kind) is None and isinstance(kind, type) and attrs.has(kind)
    return is_attrs and any(field.metadata for field in attrs.fields(kind))
