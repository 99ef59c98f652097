"""The `mtnd` command. Each command is a module with `configure(parser)` and `run(arguments)`."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from mtnd import __version__
from mtnd.cli.errors import Failed, WrongUse
from mtnd.config.schema import ConfigError
from mtnd.formatting import visible
from mtnd.storage import StorageError

COMMANDS = {
    "check-config": "check a configuration file and what it names",
    "status": "show a node's circuits, links and alerts",
    "send": "send a message",
    "tail": "follow a node's events",
    "token": "create, list and revoke API tokens",
    "decode": "turn raw MTN packets into JSON lines",
    "encode": "turn JSON lines into raw MTN packets",
    "eisec": "locate a 999 caller, manage the password, or simulate BT's server",
    "plan": "look up, check, import and compare response plans",
    "log": "read day logs and report on them",
    "probe": "check an MTN server against the specification",
    "backup": "copy a node's state, running or not",
    "cluster": "move a node into a cluster, take one away, or try a cluster out",
    "demo": "run an invented county on this host",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Status 0 is success, 1 a failed job and 2 wrong use."""
    argv = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = _parser(argv[0] if argv else None).parse_args(argv)
    try:
        status: int = arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # Or Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 130
    except WrongUse as error:
        return _complain(str(error), 2)
    except (Failed, ConfigError, StorageError) as error:
        return _complain(str(error), 1)
    except OSError as error:
        return _complain(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    return status


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mtnd", description="Tools for an mtnd node, which `twistd -n mtnd` runs."
    )
    parser.add_argument("--version", action="version", version=f"mtnd {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, allow_abbrev=False)
        # Only the chosen one is imported, since some need heavy libraries.
        if name == chosen:
            module = import_module(f"mtnd.cli.{name.replace('-', '_')}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.configure(command)
    return parser


def _complain(text: str, status: int) -> int:
    print(f"mtnd: {visible(text)}", file=sys.stderr)
    return status
