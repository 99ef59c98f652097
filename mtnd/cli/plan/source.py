"""The options that say how a plan's file is read."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mtnd.cli.output import warn
from mtnd.mpds.checking import pressing
from mtnd.mpds.plan import Plan
from mtnd.mpds.reading import read_plan


def add_reading_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("reading a plan (default: found from the content)")
    group.add_argument(
        "--code-column",
        metavar="NAME",
        action="append",
        default=[],
        help="a heading, or a position from 1; for a split code give it for the protocol, "
        "level, number and suffix in turn",
    )
    group.add_argument("--header-line", metavar="N", type=int, help="the line with the headings")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--encoding", metavar="NAME", help="such as cp850 or mac-roman")


def plan_in(file: str | Path, arguments: Namespace) -> Plan:
    return read_plan(
        file,
        code_columns=arguments.code_column,
        header_line=arguments.header_line,
        sheet=arguments.sheet,
        encoding=arguments.encoding,
    )


def plan_with_warnings(file: str | Path, arguments: Namespace) -> Plan:
    plan = plan_in(file, arguments)
    for text in pressing(plan):
        warn(f"{file}: {text}")
    return plan
