"""Locate a 999 caller through BT's EISEC, manage its password, or simulate its server."""

from argparse import ArgumentParser, Namespace

from mtnd.cli.eisec import change_password, locate, set_password, simulate

_ACTIONS = {
    "locate": locate,
    "set-password": set_password,
    "change-password": change_password,
    "simulate": simulate,
}


def configure(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    for name, module in _ACTIONS.items():
        action = actions.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        action.set_defaults(job=module.run)
        module.configure(action)


def run(arguments: Namespace) -> int:
    arguments.job(arguments)
    return 0
