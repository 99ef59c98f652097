"""Ask a running node where a 999 caller is."""

import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from mtnd.cli import options
from mtnd.cli.client import NodeClient
from mtnd.cli.output import local_time, print_json, say
from mtnd.formatting import Json

_POLL_SECONDS = 0.3
_UNITS = {
    **dict.fromkeys(("semi_major", "semi_minor", "altitude"), " m"),
    **dict.fromkeys(("angle", "direction"), " degrees"),
    "speed": " m/s",
    "confidence": "%",
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("number", metavar="NUMBER", nargs="+", help="spaces in it need no quotes")
    parser.add_argument(
        "--follow", "-f", action="store_true", help="print each better answer, until the last"
    )
    options.add_config(parser)
    options.add_json(parser)


def run(arguments: Namespace) -> None:
    node = NodeClient(options.config_of(arguments))
    first = node.post("/v1/locations", {"number": " ".join(arguments.number)})
    for location in _followed(node, first) if arguments.follow else [first]:
        if arguments.json:
            print_json(location)
            continue
        if location is not first:
            print()
        for label, value in _rows(location):
            say(f"{label:<14}{value}")
    if not (first["final"] or arguments.follow or arguments.json):
        print("A better answer may come; --follow waits for it.", file=sys.stderr)


def _followed(node: NodeClient, location: Json) -> Iterator[Json]:
    """By polling, since an open event stream would count as someone watching for requests."""
    yield location
    while not location["final"]:
        time.sleep(_POLL_SECONDS)
        earlier, location = location, node.get(f"/v1/locations/{location['id']}")
        if {**location, "time": None} != {**earlier, "time": None}:
            yield location


def _rows(form: Json) -> Iterator[tuple[str, str]]:
    for name, value in form.items():
        label = name.replace("_", " ").capitalize()
        if name in ("ellipse", "vehicle"):
            yield from _rows(value)
        elif name == "street":
            continue
        elif name == "time":
            yield label, local_time(value)
        elif isinstance(value, bool):
            yield label, "yes" if value else "no"
        elif isinstance(value, dict):
            yield label, ", ".join(map(str, value.values()))
        elif not isinstance(value, list):
            yield label, f"{value}{_UNITS.get(name, '')}"
        elif value:
            yield label, ", ".join(value)
