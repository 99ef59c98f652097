"""The keys that the settings' classes declare."""

from typing import get_args, get_origin

import attrs


def every_key(cls, prefix=""):
    """Dotted names, with XXX for an agency."""
    for field in attrs.fields(cls):
        if not field.metadata:
            continue
        name = prefix + field.name
        inner = next((t for t in (field.type, *get_args(field.type)) if _is_section(t)), None)
        if inner is None:
            yield name
        else:
            yield from every_key(inner, name + (".XXX." if get_origin(field.type) is dict else "."))


def _is_section(kind):
    is_attrs = get_origin(kind) is None and isinstance(kind, type) and attrs.has(kind)
    return is_attrs and any(field.metadata for field in attrs.fields(kind))
