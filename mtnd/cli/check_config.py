"""Check a configuration file, and the plan and certificates that it names. Nothing is started."""

from argparse import ArgumentParser, Namespace

from mtnd.cli import options
from mtnd.cli.output import print_json, say, warn
from mtnd.config import config_warnings, load_config


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", nargs="?", help="the same as --config")
    options.add_config(parser)
    options.add_json(parser)


def run(arguments: Namespace) -> int:
    file = arguments.file or arguments.config
    config = load_config(file)
    warnings = list(config_warnings(config))
    if arguments.json:
        print_json({"agency": config.agency, "peers": list(config.peers), "warnings": warnings})
        return 0
    for warning in warnings:
        warn(warning)
    peers = ", ".join(config.peers) or "none"
    say(f"{file or 'The no-config node'} is good: agency {config.agency}, peers {peers}")
    return 0
