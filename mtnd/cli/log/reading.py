"""What the three actions share: their paths and times, the progress bar, and the warnings."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import tzinfo
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from mtnd.cli import options
from mtnd.cli.errors import Failed, WrongUse
from mtnd.cli.output import warn
from mtnd.mtn import CodeTables
from mtnd.reports.files import find_files, scratch_file
from mtnd.reports.logs import Logs, Progress, no_progress
from mtnd.reports.period import Period, parse_moment
from mtnd.reports.reader import Entry


class Scope(NamedTuple):
    zone: tzinfo | None
    period: Period
    codes: CodeTables


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        metavar="PATH",
        nargs="+",
        help="a log, plain or compressed; a folder, with all below it; or - for standard input",
    )
    parser.add_argument("--since", metavar="TIME", help="as 2025-01-24 or 2025-01-24T12:30")
    parser.add_argument("--until", metavar="TIME", help="before this time, or through this date")
    parser.add_argument(
        "--timezone",
        metavar="ZONE",
        type=_zone,
        help="as America/Los_Angeles (default: the configuration's, else this host's)",
    )
    options.add_config(parser)


def add_kept_by(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--kept-by",
        metavar="AGENCY[=PATH]",
        type=_author,
        action="append",
        default=[],
        help="the agency that kept the logs, or those at PATH; may be repeated",
    )


def scope_of(arguments: Namespace) -> Scope:
    config = options.config_of(arguments)
    zone = arguments.timezone or config.timezone
    period = Period()
    try:
        if arguments.since:
            period = period._replace(since=parse_moment(arguments.since, zone))
        if arguments.until:
            period = period._replace(until=parse_moment(arguments.until, zone, end_of_day=True))
    except ValueError as error:
        raise WrongUse(error) from None
    if period.since >= period.until:
        raise WrongUse("--since must come before --until")
    return Scope(zone, period, config.codes)


@contextmanager
def open_logs(
    arguments: Namespace, wanted: Callable[[Entry], bool] | None = None
) -> Iterator[Logs]:
    files = find_files(Path("/dev/stdin" if path == "-" else path) for path in arguments.paths)
    by_path, otherwise = _named_authors(getattr(arguments, "kept_by", []), files)
    with scratch_file() as scratch:
        logs = Logs(scratch, wanted)
        with progress_bar("Reading") as progress:
            logs.read(files, progress)
        for problem in logs.problems:
            warn(str(problem))
        if not logs.records and (logs.damaged or not logs.sources):
            raise Failed(
                f"no log records in {', '.join(arguments.paths)}: a record is S, R, U or N, "
                "ten digits of time, and the rest, and ends with the byte EOT (4)"
            )
        if not logs.records:
            warn("the logs are empty")
        logs.name_authors(by_path, otherwise)
        yield logs


@contextmanager
def progress_bar(doing: str, *, while_printing: bool = False) -> Iterator[Progress]:
    """Drawn only on a terminal, and not on one that the results are streaming to."""
    if not sys.stderr.isatty() or (while_printing and sys.stdout.isatty()):
        yield no_progress
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    with progress.Progress(console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(doing, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None)


def _named_authors(
    named: list[tuple[str, Path | None]], files: list[Path]
) -> tuple[dict[Path, str], str | None]:
    bare = {agency for agency, path in named if path is None}
    if len(bare) > 1:
        raise WrongUse("to name several agencies, say whose logs are where: --kept-by AGENCY=PATH")
    by_path = {path.resolve(): agency for agency, path in named if path}
    if by_path:
        places = {place.resolve() for f in files for place in (f, *f.absolute().parents)}
        if unread := by_path.keys() - places:
            raise WrongUse(f"--kept-by names {min(unread)}, where none of these logs is")
    return by_path, min(bare, default=None)


def _author(given: str) -> tuple[str, Path | None]:
    agency, _, path = given.partition("=")
    return options.agency_code(agency), Path(path).expanduser() if path else None


def _zone(given: str) -> ZoneInfo:
    try:
        return ZoneInfo(given)
    except (ZoneInfoNotFoundError, OSError, ValueError):
        raise ArgumentTypeError(f"{given!r} is not a time zone like America/Los_Angeles") from None
