"""Read day logs, whichever program wrote them, and report on them."""

import gc
from argparse import ArgumentParser, Namespace

from mtnd.cli import options
from mtnd.cli.log import cat, incidents, reading, report

_ACTIONS = {"cat": cat, "incidents": incidents, "report": report}


def configure(parser: ArgumentParser) -> None:
    for action in options.add_actions(parser, _ACTIONS):
        reading.configure(action)


def run(arguments: Namespace) -> int:
    # Millions of records come and go with no cycles among them, and looking for some is slow.
    usual = gc.get_threshold()
    gc.set_threshold(1_000_000)
    try:
        arguments.job(arguments)
    finally:
        gc.set_threshold(*usual)
    return 0
