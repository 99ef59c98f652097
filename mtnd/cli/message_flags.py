"""A flag for each field of a message."""

from argparse import ArgumentParser, Namespace

from mtnd.formatting import Json
from mtnd.mtn import layout
from mtnd.mtn.layout import Column, Kind
from mtnd.mtn.messages import MESSAGE_TYPES

_SHORTER = {"address.name": "street", "address.type": "street_type"}


def _name(column: Column) -> str:
    if column.group == "reporting_party":
        return f"party_{column.name}"
    return _SHORTER.get(column.path, column.name)


_COLUMNS = {
    _name(column): column
    for cls in MESSAGE_TYPES.values()
    for column in layout.columns(cls)
    if not column.group.startswith("cross_streets")
}


def add_message_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("fields, which override those in MESSAGE")
    group.add_argument("--type", choices=MESSAGE_TYPES, metavar="NN", help="default: 01, a request")
    for name, column in _COLUMNS.items():
        count = column.slot.kind is Kind.COUNT
        group.add_argument(
            f"--{name.replace('_', '-')}",
            type=int if count else str,
            metavar="N" if count else "TEXT",
            help=column.path if column.group else None,
        )
    group.add_argument("--cross-street", action="append", metavar="NAME", help="up to twice")
    group.add_argument("--test", action="store_true", help="the same as --incident-code TST")


def with_flags(message: Json, arguments: Namespace) -> Json:
    """The message, with the fields that the flags give."""
    message = dict(message)
    for name, column in _COLUMNS.items():
        if (value := getattr(arguments, name)) is None:
            continue
        if not column.group:
            message[column.name] = value
        elif isinstance(group := message.get(column.group) or {}, dict):
            message[column.group] = group | {column.name: value}
    if arguments.cross_street:
        message["cross_streets"] = [{"name": name} for name in arguments.cross_street]
    if arguments.test:
        message["incident_code"] = "TST"
    if arguments.type:
        message["type"] = arguments.type
    return message
