"""Locate a 999 caller through BT's EISEC, manage its password, or simulate its server."""

from argparse import ArgumentParser, Namespace

from mtnd.cli import options
from mtnd.cli.eisec import change_password, locate, set_password, simulate

_ACTIONS = {
    "locate": locate,
    "set-password": set_password,
    "change-password": change_password,
    "simulate": simulate,
}


def configure(parser: ArgumentParser) -> None:
    options.add_actions(parser, _ACTIONS)


def run(arguments: Namespace) -> int:
    arguments.job(arguments)
    return 0
