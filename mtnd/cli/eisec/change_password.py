"""Have a running node change its password at BT to a generated one."""

from argparse import ArgumentParser, Namespace

from mtnd.cli import options
from mtnd.cli.client import NodeClient
from mtnd.cli.output import print_json, say


def configure(parser: ArgumentParser) -> None:
    options.add_config(parser)
    options.add_json(parser)


def run(arguments: Namespace) -> None:
    answer = NodeClient(options.config_of(arguments)).post("/v1/eisec/change-password")
    if arguments.json:
        print_json(answer)
    else:
        say("The password was changed. Make a new backup: earlier ones hold the old password.")
