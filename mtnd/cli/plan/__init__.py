"""Look up, check, import and compare response plans, given as CSV, TSV or xlsx."""

from argparse import ArgumentParser, Namespace

from mtnd.cli import options
from mtnd.cli.errors import Failed
from mtnd.cli.plan import check, diff, import_, lookup
from mtnd.cli.plan.source import add_reading_options
from mtnd.mpds.findings import PlanError

_ACTIONS = {"lookup": lookup, "check": check, "import": import_, "diff": diff}


def configure(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    for name, module in _ACTIONS.items():
        action = actions.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        action.set_defaults(job=module.run)
        module.configure(action)
        options.add_json(action)
        add_reading_options(action)


def run(arguments: Namespace) -> int:
    try:
        status: int = arguments.job(arguments)
    except PlanError as error:
        raise Failed(error) from None
    return status
