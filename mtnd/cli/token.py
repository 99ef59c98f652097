"""Create, list and revoke the named tokens of a node, running or not. A change is immediate."""

import sys
import time
from argparse import ArgumentParser, Namespace

from mtnd.cli import options
from mtnd.cli.errors import Failed
from mtnd.cli.output import local_time, print_json, print_table, say
from mtnd.formatting import rfc3339
from mtnd.storage.stores import open_tokens
from mtnd.storage.tokens import FIRST_TOKEN_FILE, FIRST_TOKEN_NAME, FRESH_SECONDS, Tokens


def configure(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    create = actions.add_parser("create", help="print a new token, this once")
    create.add_argument("name", metavar="NAME", help="journalled with each of its actions")
    create.add_argument("--read-only", action="store_true", help="it may look but not act")
    listing = actions.add_parser("list", help="show the names")
    revoke = actions.add_parser("revoke", help="end a token, with its cookies and streams")
    revoke.add_argument("name", metavar="NAME")
    for action, job in ((create, _create), (listing, _list), (revoke, _revoke)):
        action.set_defaults(job=job)
        options.add_config(action)
        options.add_json(action)


def run(arguments: Namespace) -> int:
    try:
        with open_tokens(options.config_of(arguments)) as tokens:
            arguments.job(tokens, arguments)
    except ValueError as error:
        raise Failed(error) from None
    return 0


def _create(tokens: Tokens, arguments: Namespace) -> None:
    secret = tokens.create(arguments.name, arguments.read_only)
    if arguments.json:
        print_json({"name": arguments.name, "read_only": arguments.read_only, "token": secret})
    else:
        print("Keep this token: it cannot be shown again.", file=sys.stderr)
        print(secret)


def _list(tokens: Tokens, arguments: Namespace) -> None:
    if arguments.json:
        for t in tokens.all():
            print_json({"name": t.name, "read_only": t.read_only, "created": rfc3339(t.created)})
        return
    rows = [
        (t.name, "read-only" if t.read_only else "full", local_time(rfc3339(t.created)))
        for t in tokens.all()
    ]
    print_table(("Name", "Access", "Created"), rows)


def _revoke(tokens: Tokens, arguments: Namespace) -> None:
    tokens.revoke(arguments.name)
    # So that a running node has ended its streams by the time that this says so.
    time.sleep(2 * FRESH_SECONDS)
    if arguments.json:
        print_json({"name": arguments.name, "revoked": True})
    elif arguments.name == FIRST_TOKEN_NAME:
        say(f"Revoked {arguments.name}; its replacement is in {FIRST_TOKEN_FILE}")
    else:
        say(f"Revoked {arguments.name}")
