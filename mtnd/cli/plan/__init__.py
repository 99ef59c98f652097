"""Look up, check, import and compare response plans, given as CSV, TSV or a workbook."""

from argparse import ArgumentParser, Namespace

from mtnd.cli import options
from mtnd.cli.errors import Failed
from mtnd.cli.plan import check, diff, import_, lookup
from mtnd.cli.plan.shared import add_reading_options
from mtnd.mpds.findings import PlanError

_ACTIONS = {"lookup": lookup, "check": check, "import": import_, "diff": diff}


def configure(parser: ArgumentParser) -> None:
    for action in options.add_actions(parser, _ACTIONS):
        options.add_json(action)
        add_reading_options(action)


def run(arguments: Namespace) -> int:
    try:
        status: int = arguments.job(arguments)
    except PlanError as error:
        raise Failed(error) from None
    return status
