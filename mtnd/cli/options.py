"""Arguments that several commands share."""

import os
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from mtnd.config import Config, load_config, schema
from mtnd.config.addresses import HostPort, parse_host_port


def add_config(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        "-c",
        metavar="FILE",
        default=os.environ.get("MTND_CONFIG") or None,
        help="the node's configuration (default: $MTND_CONFIG, else the no-config node)",
    )


def config_of(arguments: Namespace) -> Config:
    return load_config(arguments.config, named_files=False)


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")


def add_actions(parser: ArgumentParser, modules: Mapping[str, ModuleType]) -> list[ArgumentParser]:
    """Each module is like a command's. The chosen one's `run` becomes the argument `job`."""
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    for name, module in modules.items():
        action = actions.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        action.set_defaults(job=module.run)
        module.configure(action)
    return list(actions.choices.values())


def add_input(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", nargs="?", help="default: standard input")


def open_input(file: str | None) -> AbstractContextManager[BinaryIO]:
    return nullcontext(sys.stdin.buffer) if file in (None, "-") else Path(str(file)).open("rb")


def agency_code(given: str) -> str:
    try:
        return schema.agency_code(given, Path())
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def host_port(given: str) -> HostPort:
    try:
        return parse_host_port(given)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None
