"""Summarise logs: response times by provider, level and community, and the network's health."""

import textwrap
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from mtnd.cli import options
from mtnd.cli.errors import WrongUse
from mtnd.cli.log import reading
from mtnd.cli.output import print_json, print_table, say, warn
from mtnd.reports.analysis import Analysis
from mtnd.reports.figures import Figures
from mtnd.reports.page import page
from mtnd.reports.period import parse_duration
from mtnd.reports.sections import sections
from mtnd.reports.summary import Summary, summarise
from mtnd.reports.tables import Section, Table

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
    options.add_json(parser)


def run(arguments: Namespace) -> None:
    setting = reading.setting_of(arguments)
    targets = dict(arguments.target)
    if len(targets) < len(set(arguments.target)):
        raise WrongUse("--target gives one level two different times")
    if arguments.html:
        _check_destination(arguments.html)
    with reading.open_logs(arguments) as logs:
        analysis, figures = Analysis(logs.sources, setting.period), Figures(setting.zone)
        with reading.progress_bar("Analysing") as progress:
            for row in analysis.rows(logs.entries(progress)):
                figures.add(row)
    summary = summarise(logs, analysis, figures, targets, setting.zone, setting.codes)
    if arguments.html:
        text = page(summary, arguments.title)
        arguments.html.write_text(text, encoding="utf-8", errors="backslashreplace")
    if arguments.json:
        print_json(summary.to_json())
        for caveat in summary.caveats:
            warn(caveat)
    else:
        _print(summary, arguments.title)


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
