"""Show a running node's CAD, circuits, EISEC links and alerts."""

from argparse import ArgumentParser, Namespace

from mtnd.cli import options
from mtnd.cli.client import NodeClient
from mtnd.cli.output import local_time, print_json, print_table, say

_NODE_DETAILS = ("version", "logged_through", "problem")


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    options.add_json(parser)


def run(arguments: Namespace) -> int:
    node = NodeClient(options.config_of(arguments))
    status = node.get("/v1/status")
    cluster = status.get("cluster", {})
    standing_by = cluster.get("role") == "standby"
    status |= {"alerts": []} if standing_by else node.get("/v1/alerts")
    if arguments.json:
        print_json(status)
        return 0
    say(f"{status['agency']}: mtnd {status['version']}, {status['cad_mode']} CAD {status['cad']}")
    if cluster:
        active = f"; the active node is {cluster.get('active', 'not known')}" * standing_by
        say(f"Node {cluster['node']} is {cluster['role']}{active}")
    if "problem" in cluster:
        say(f"It has a problem: {cluster['problem']}")
    tables: dict[tuple[str, ...], list[tuple[object, ...]]] = {
        ("Node", "State", "Version", "Logged through", "Problem"): [
            (n["name"], "up" if n["up"] else "DOWN", *map(n.get, _NODE_DETAILS))
            for n in cluster.get("nodes", [])
        ],
        ("Peer", "Our role", "State", "Since", "Address"): [
            (
                c["peer"],
                c["role"],
                "up" if c["up"] else "DOWN",
                local_time(c["since"]),
                c.get("address"),
            )
            for c in ([] if standing_by else status["circuits"])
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
    if not (status["alerts"] or standing_by):
        print("\nNo alerts.")
    return 0
