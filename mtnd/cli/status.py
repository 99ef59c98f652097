"""Show a running node's CAD, circuits, EISEC links and alerts."""

from argparse import ArgumentParser, Namespace

from mtnd.cli import options
from mtnd.cli.client import NodeClient
from mtnd.cli.output import local_time, print_json, print_table, say


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    options.add_json(parser)


def run(arguments: Namespace) -> int:
    node = NodeClient(options.config_of(arguments))
    status = node.get("/v1/status") | node.get("/v1/alerts")
    if arguments.json:
        print_json(status)
        return 0
    say(f"{status['agency']}: mtnd {status['version']}, {status['cad_mode']} CAD {status['cad']}")
    tables: dict[tuple[str, ...], list[tuple[object, ...]]] = {
        ("Peer", "Our role", "State", "Since", "Address"): [
            (
                c["peer"],
                c["role"],
                "up" if c["up"] else "DOWN",
                local_time(c["since"]),
                c.get("address"),
            )
            for c in status["circuits"]
        ],
        ("EISEC server", "State", "Password", "Reason"): [
            (link["server"], link["state"], link.get("password"), link.get("reason"))
            for link in status["eisec"]
        ],
        ("Alert", "Kind", "Since", "Count", "Text"): [
            (a["id"], a["kind"], local_time(a["time"]), a["count"], a["text"])
            for a in status["alerts"]
        ],
    }
    for headings, rows in tables.items():
        if rows:
            print()
            print_table(headings, rows)
    if not status["alerts"]:
        print("\nNo alerts.")
    return 0
