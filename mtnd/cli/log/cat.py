"""Show log records in order of time, with local times and with control characters spelled out."""

import json
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import chain
from pathlib import Path

from mtnd.cli import options
from mtnd.cli.log import reading
from mtnd.cli.output import warn
from mtnd.formatting import Json, rfc3339, visible
from mtnd.mtn import PacketError, decode, to_json
from mtnd.mtn.packets import packet_text
from mtnd.mtn.records import NOTE, RECEIVED, SENT, UNDELIVERABLE
from mtnd.reports.period import Period, stamp
from mtnd.reports.reader import Entry

_FLAGS = {SENT: "S to  ", RECEIVED: "R from", UNDELIVERABLE: "U with", NOTE: "N note"}


def configure(parser: ArgumentParser) -> None:
    for flag, metavar, reader, summary in (
        ("--incident", "ID", str.upper, "only this incident's messages"),
        ("--agency", "CODE", options.agency_code, "only messages to or from this other agency"),
        ("--type", "TYPE", _message_type, "only this type of message, as 01, or N for notes"),
    ):
        parser.add_argument(
            flag,
            metavar=metavar,
            type=partial(_listed, reader),
            action="extend",
            help=f"{summary}; may be a list with commas",
        )
    options.add_json(parser)


def run(arguments: Namespace) -> None:
    scope = reading.scope_of(arguments)
    when = lru_cache(1)(partial(stamp, zone=scope.zone))
    with reading.open_logs(arguments, partial(_is_wanted, arguments, scope.period)) as logs:
        with reading.progress_bar("Writing", while_printing=True) as progress:
            for entry in map(Entry._make, chain.from_iterable(logs.stretches(progress))):
                if arguments.json:
                    print(json.dumps(_to_json(entry, logs.sources[entry.source].path)))
                else:
                    text = visible(f"{entry.agency:3}  {packet_text(entry.body)}")
                    print(f"{when(entry.time)}  {_FLAGS[entry.flag]} {text}<EOT>")
        if logs.copies:
            warn(f"left out {logs.copies:,} record(s) that another of the files also holds")


def _is_wanted(arguments: Namespace, period: Period, entry: Entry) -> bool:
    kind = NOTE if entry.flag == NOTE else entry.body[2:4].decode("latin-1")
    return (
        period.has(entry.time)
        and (not arguments.agency or entry.agency in arguments.agency)
        and (not arguments.type or kind in arguments.type)
        and (not arguments.incident or _is_about(entry, arguments.incident))
    )


def _is_about(entry: Entry, incident_ids: list[str]) -> bool:
    """A note, a Type 99 or an unusable packet has no id of its own, but may quote one."""
    text = packet_text(entry.body).upper()
    if not any(incident_id in text for incident_id in incident_ids):
        return False
    try:
        own = (
            None if entry.flag == NOTE else getattr(decode(entry.body).message, "incident_id", None)
        )
    except PacketError:
        own = None
    return own is None or own.upper() in incident_ids


def _to_json(entry: Entry, path: Path) -> Json:
    form = {
        "time": rfc3339(entry.time),
        "flag": entry.flag,
        "file": str(path),
        "offset": entry.offset,
    }
    if entry.flag == NOTE:
        return form | {"text": packet_text(entry.body)}
    form |= {"agency": entry.agency, "packet": packet_text(entry.body)}
    try:
        return form | {"message": to_json(decode(entry.body).message)}
    except PacketError as error:
        return form | {"error": str(error)}


def _listed(reader: Callable[[str], str], given: str) -> list[str]:
    return [reader(item.strip()) for item in given.split(",")]


def _message_type(given: str) -> str:
    if given.upper() in (NOTE, "NOTE"):
        return NOTE
    if not (given.isascii() and given.isdigit() and len(given) <= 2):
        raise ArgumentTypeError(f"{given!r} is not a message type like 01, or N for notes")
    return given.zfill(2)
