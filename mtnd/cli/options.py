"""Arguments that several commands share."""

import os
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import BinaryIO

from mtnd.config import Config, load_config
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


def add_input(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", nargs="?", help="default: standard input")


def open_input(file: str | None) -> AbstractContextManager[BinaryIO]:
    return nullcontext(sys.stdin.buffer) if file in (None, "-") else Path(str(file)).open("rb")


def host_port(given: str) -> HostPort:
    try:
        return parse_host_port(given)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None
