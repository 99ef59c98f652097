"""Summarise logs: response times, compliance with a contract, demand, and the network's health."""

import csv
import sys
import textwrap
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from datetime import tzinfo
from pathlib import Path
from typing import TypeVar

from mtnd.cli import options
from mtnd.cli.errors import Failed, WrongUse
from mtnd.cli.log import reading
from mtnd.cli.output import print_json, print_table, say, warn
from mtnd.mpds.limits import MAX_FILE_BYTES
from mtnd.mtn import CodeTables
from mtnd.reports.analysis import Analysis
from mtnd.reports.compliance import Call, Compliance
from mtnd.reports.contract import read_exemptions, read_standard
from mtnd.reports.figures import Figures
from mtnd.reports.period import local, parse_duration
from mtnd.reports.rows import DISPATCH, INTERVALS
from mtnd.reports.sections import sections
from mtnd.reports.summary import Summary, summarise
from mtnd.reports.tables import Section, Table
from mtnd.spreadsheets import csv_cell

_T = TypeVar("_T")
_MAX_LISTED = 10
_PROSE_WIDTH = 96


def configure(parser: ArgumentParser) -> None:
    reading.add_kept_by(parser)
    parser.add_argument(
        "--target",
        metavar="LEVEL=TIME",
        type=_targets,
        action="extend",
        default=[],
        help="a level's target from request to scene, as D=8:59, A=20m or E=480; may be repeated",
    )
    parser.add_argument("--html", metavar="FILE", type=Path, help="also write a page with charts")
    parser.add_argument("--title", default="Ambulance response report", help="the page's heading")
    parser.add_argument(
        "--standard", metavar="FILE", type=Path, help="a contract's zones, targets and share (TOML)"
    )
    parser.add_argument(
        "--exemptions",
        metavar="FILE",
        type=Path,
        action="append",
        default=[],
        help="calls that the standard excuses: a CSV of id and reason; may be repeated",
    )
    form = parser.add_mutually_exclusive_group()
    options.add_json(form)  # type: ignore[arg-type]
    form.add_argument(
        "--csv", action="store_true", help="print only the late calls, to fill in as exemptions"
    )


def run(arguments: Namespace) -> None:
    scope = reading.scope_of(arguments)
    targets = dict(arguments.target)
    if len(targets) < len(set(arguments.target)):
        raise WrongUse("--target gives one level two different times")
    if arguments.html:
        _check_destination(arguments.html)
    compliance = _compliance(arguments, scope.codes)
    with reading.open_logs(arguments) as logs:
        analysis, figures = Analysis(logs.sources, scope.period), Figures(scope.zone, targets)
        with reading.progress_bar("Analysing") as progress:
            for row, _ in analysis.incidents(logs.stretches(progress)):
                figures.add(row)
                if compliance:
                    compliance.add(row, figures.month)
    summary = summarise(logs, analysis, figures, compliance, scope.zone, scope.codes)
    if arguments.html:
        from mtnd.reports.page import page

        text = page(summary, arguments.title)
        arguments.html.write_text(text, encoding="utf-8", errors="backslashreplace")
    if arguments.json:
        print_json(summary.to_json())
    elif arguments.csv and compliance:
        _write_late_calls(compliance.late, scope.zone)
    else:
        _print(summary, arguments.title)
        return
    for caveat in summary.all_caveats():
        warn(caveat)


def _compliance(arguments: Namespace, codes: CodeTables) -> Compliance | None:
    if arguments.standard is None:
        if arguments.exemptions or arguments.csv:
            raise WrongUse(f"--{'csv' if arguments.csv else 'exemptions'} needs --standard")
        return None
    standard = _read(arguments.standard, read_standard)
    for doubt in standard.doubts(codes):
        warn(f"{arguments.standard}: {doubt}")
    exemptions = []
    for path in arguments.exemptions:
        found, assumptions = _read(path, read_exemptions)
        exemptions += found
        for assumption in assumptions:
            warn(f"{path}: {assumption}")
    return Compliance(standard, exemptions)


def _read(path: Path, reader: Callable[[bytes], _T]) -> _T:
    with path.open("rb") as stream:
        data = stream.read(MAX_FILE_BYTES + 1)
    try:
        if len(data) > MAX_FILE_BYTES:
            raise ValueError(f"larger than {MAX_FILE_BYTES >> 20} MiB")
        return reader(data)
    except ValueError as error:
        raise Failed(f"{path}: {error}") from None


def _write_late_calls(calls: list[Call], zone: tzinfo | None) -> None:
    plain = ("provider", "zone", "community", "level", "outcome", "units")
    times = [f"{name}_seconds" for name in ("target", "elapsed", DISPATCH, *INTERVALS)]
    writer = csv.writer(sys.stdout)
    writer.writerow(["id", "reason", "requested_local", *plain, *times])
    for call in calls:
        row, form = call.row, call.to_json()
        when = local(row.requested, zone).isoformat(" ")[:19]
        seconds = call.target, call.elapsed, row.seconds.get(DISPATCH)
        cells = row.id, "", when, *map(form.get, plain)
        writer.writerow([*map(csv_cell, cells), *seconds, *map(row.intervals.get, INTERVALS)])
    sys.stdout.flush()


def _check_destination(page: Path) -> None:
    """`--html *.log` is an easy slip, and would overwrite a log."""
    if not page.absolute().parent.is_dir() or page.is_dir():
        raise WrongUse(f"--html: cannot write a file at {page}")
    if page.is_file() and page.stat().st_size and page.suffix.lower() not in (".html", ".htm"):
        raise WrongUse(f"--html: will not overwrite {page}, which is not named as a web page")


def _print(summary: Summary, title: str) -> None:
    say(f"{title}: {summary.span}")
    for section in sections(summary):
        print()
        _print_section(section)


def _print_section(section: Section) -> None:
    say(section.title)
    print("=" * len(section.title))
    for paragraph in section.prose:
        for line in textwrap.wrap(paragraph, _PROSE_WIDTH, break_long_words=False):
            say(line)
    for table in map(Table.narrowed, section.tables):
        print()
        if table.caption:
            say(table.caption)
        shown = table.rows if table.total is None else table.rows[:_MAX_LISTED]
        print_table(table.headings, shown)
        if table.total and table.total > len(shown):
            print(f"... and {table.total - len(shown):,} more")


def _targets(given: str) -> list[tuple[str, int]]:
    targets = []
    for item in given.split(","):
        level, _, time = item.partition("=")
        if not level.strip() or not time:
            raise ArgumentTypeError(f"{item!r} is not a level and a time, like D=8:59")
        try:
            targets.append((level.strip().upper(), parse_duration(time)))
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from None
    return targets
