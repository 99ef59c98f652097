"""List the incidents in logs, each once, with the time from the request to each step."""

import csv
import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from datetime import tzinfo
from itertools import islice
from operator import itemgetter

from mtnd.cli import options
from mtnd.cli.errors import Failed
from mtnd.cli.log import reading
from mtnd.cli.output import warn
from mtnd.dispatch.incidents import Incident
from mtnd.formatting import visible
from mtnd.mtn import CodeTables
from mtnd.reports.analysis import Analysis, caveats
from mtnd.reports.period import duration, local, stamp
from mtnd.reports.rows import INTERVALS, MEASURES, Row
from mtnd.spreadsheets import csv_cell

# Widths are fixed, so that a year of rows can be printed as they come.
_LINE = "{:13}  {:23}  {:4} {:4} {:5} {:9} {:>7} {:>8} {:>8} {:>11}  {}"
_HEADINGS = ("Incident", "Requested", "From", "To", "Level", "Community")
_TIME_HEADINGS = ("Ack", "Dispatch", "On scene", "At hospital")
_PLAIN_COLUMNS = (
    "requestor",
    "provider",
    "response_code",
    "community",
    "incident_code",
    "determinant",
    "state",
    "hand_off",
    "transported",
    "called_off",
    "units",
    "missing",
    "duplicates",
    "clock",
    "warnings",
    "via",
    "never_sent",
)


def configure(parser: ArgumentParser) -> None:
    reading.add_kept_by(parser)
    parser.add_argument("--missing", action="store_true", help="only those with a missing time")
    form = parser.add_mutually_exclusive_group()
    options.add_json(form)  # type: ignore[arg-type]
    form.add_argument("--csv", action="store_true", help="print CSV that is safe in a spreadsheet")
    form.add_argument("--nemsis", action="store_true", help="print each unit's NEMSIS CAD record")


def run(arguments: Namespace) -> None:
    scope = reading.scope_of(arguments)
    write = _write_json if arguments.json else _write_csv if arguments.csv else _write_table
    with reading.open_logs(arguments) as logs:
        analysis = Analysis(logs.sources, scope.period, whole_requests=arguments.nemsis)
        with reading.progress_bar("Analysing", while_printing=True) as progress:
            found = analysis.incidents(logs.stretches(progress))
            if arguments.missing:
                found = (each for each in found if each[0].missing)
            if arguments.nemsis:
                _write_nemsis((analysis.replayed(*each) for each in found), scope.codes)
            else:
                write(map(itemgetter(0), found), scope.zone)
        sys.stdout.flush()
        for caveat in caveats(logs, analysis):
            warn(caveat)


def _write_nemsis(incidents: Iterable[Incident], codes: CodeTables) -> None:
    from mtnd.nemsis import data_set

    pieces = data_set(incidents, codes)
    if (start := next(pieces, None)) is None:
        raise Failed("no unit responded to an incident in these logs, so there is no NEMSIS record")
    sys.stdout.write(start)
    sys.stdout.writelines(pieces)


def _write_json(rows: Iterable[Row], zone: tzinfo | None) -> None:
    """A hundred are encoded at once. A string's own quotation marks are escaped, so none is cut."""
    forms, encode = map(Row.to_json, rows), json.JSONEncoder(check_circular=False).encode
    while some := list(islice(forms, 100)):
        sys.stdout.write(encode(some)[1:-1].replace('}, {"id": ', '}\n{"id": ') + "\n")


def _write_csv(rows: Iterable[Row], zone: tzinfo | None) -> None:
    writer = csv.writer(sys.stdout)
    times = [f"{measure}_seconds" for measure in MEASURES]
    intervals = [f"{interval}_seconds" for interval in INTERVALS]
    writer.writerow(["id", "requested", "requested_local", *times, *_PLAIN_COLUMNS, *intervals])
    for row in rows:
        form = row.to_json()
        writer.writerow(
            [
                csv_cell(row.id),
                form["requested"],
                local(row.requested, zone).isoformat(" ")[:19],
                *map(row.seconds.get, MEASURES),
                *map(csv_cell, map(form.get, _PLAIN_COLUMNS)),
                *map(row.intervals.get, INTERVALS),
            ]
        )


def _write_table(rows: Iterable[Row], zone: tzinfo | None) -> None:
    print(_LINE.format(*_HEADINGS, *_TIME_HEADINGS, "Remarks"))
    for row in rows:
        remarks = ["hand-off"] * row.hand_off + ["undelivered"] * (row.state == "undelivered")
        remarks += ["called off"] * row.called_off
        remarks += [f"{row.never_sent} unit(s) never sent"] * bool(row.never_sent)
        remarks += [f"{row.duplicates} duplicate request(s)"] * bool(row.duplicates) + row.warnings
        times = ("missing" if m in row.missing else duration(row.seconds.get(m)) for m in MEASURES)
        line = _LINE.format(
            row.id,
            stamp(row.requested, zone),
            row.requestor,
            row.provider,
            row.response_code or "-",
            row.community or "-",
            *times,
            "; ".join(remarks),
        )
        print(visible(line).rstrip())
