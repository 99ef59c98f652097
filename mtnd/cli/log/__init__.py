"""Read day logs, whichever program wrote them, and report on them."""

import gc
from argparse import ArgumentParser, Namespace

from mtnd.cli.log import cat, incidents, reading, report


def configure(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    for name, module, summary in (
        ("cat", cat, "show the records in order of time"),
        ("incidents", incidents, "list the incidents with their response times"),
        ("report", report, "summarise response times and the network's health"),
    ):
        action = actions.add_parser(
            name, help=summary, description=module.__doc__, allow_abbrev=False
        )
        action.set_defaults(job=module.run)
        reading.configure(action)
        module.configure(action)


def run(arguments: Namespace) -> int:
    # Millions of records come and go with no cycles among them, and looking for some is slow.
    usual = gc.get_threshold()
    gc.set_threshold(1_000_000)
    try:
        arguments.job(arguments)
    finally:
        gc.set_threshold(*usual)
    return 0
