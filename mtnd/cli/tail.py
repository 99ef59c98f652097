"""Show a node's latest events, then follow it. While this runs it counts as a watcher."""

import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from mtnd.cli import options
from mtnd.cli.client import NodeClient, Refused
from mtnd.cli.errors import Failed, WrongUse
from mtnd.cli.output import local_time, print_json, say, warn
from mtnd.formatting import Json

_RETRY_SECONDS = 1


def configure(parser: ArgumentParser) -> None:
    start = parser.add_mutually_exclusive_group()
    start.add_argument("--after", type=int, metavar="SEQ", help="start after this event")
    start.add_argument(
        "--lines", "-n", type=int, default=10, metavar="N", help="start N events back (default: 10)"
    )
    parser.add_argument("--no-follow", action="store_true", help="stop at the latest event")
    options.add_config(parser)
    options.add_json(parser)


def run(arguments: Namespace) -> int:
    if min(arguments.lines, arguments.after or 0) < 0:
        raise WrongUse("--after and --lines take a number of 0 or more")
    node = NodeClient(options.config_of(arguments))
    latest = node.get("/v1/status")["seq"]
    after = max(latest - arguments.lines, 0) if arguments.after is None else arguments.after
    try:
        for event in (stored_events if arguments.no_follow else _followed)(node, after):
            if arguments.json:
                print_json(event)
            else:
                say(event_line(event))
    except KeyboardInterrupt:
        pass
    return 0


def stored_events(node: NodeClient, after: int) -> Iterator[Json]:
    while True:
        page = node.get(f"/v1/events?after={after}")
        yield from page["events"]
        if not page["more"]:
            return
        after = page["events"][-1]["seq"]


def _followed(node: NodeClient, after: int) -> Iterator[Json]:
    reported = False
    while True:
        try:
            for event in node.stream(after):
                after, reported = event["seq"], False
                yield event
        except Refused:
            raise
        except Failed as error:
            if not reported:
                warn(f"{error}; trying again")
            reported = True
            time.sleep(_RETRY_SECONDS)


def event_line(event: Json) -> str:
    if "packet" in event:
        way = {"in": "from", "out": "to"}.get(event.get("direction", ""), "with")
        text = f"{event['flag']} {way} {event['peer']} {event['packet']}"
        notes = [*event["warnings"], *([event["error"]] if "error" in event else [])]
        text += "".join(f"  [{note}]" for note in notes)
    elif "alert" in event:
        text = f"alert {event['state']}: {event['alert']['kind']}: {event['alert']['text']}"
    elif event["kind"] == "location":
        text = f"location {event.get('id')}: {event.get('status')}"
    else:
        text = ": ".join(event[name] for name in ("incident_id", "text") if name in event)
    by = f"  (by {event['by']})" if "by" in event else ""
    return f"{event['seq']:>6} {local_time(event['time'])} {text}{by}"
