"""Show what changes for each code between two plans."""

import shlex
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Sequence

from mtnd.cli.output import print_json, say, warn
from mtnd.cli.plan.shared import plan_in, with_warnings
from mtnd.mpds.comparing import Cells, Change, RowChange, columns_only_in, compare
from mtnd.mpds.plan import Answer, Plan, Row

_MANY_ROWS = 20


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("old", metavar="OLD")
    parser.add_argument("new", metavar="NEW")
    parser.add_argument(
        "--ignore",
        metavar="COLUMN",
        action="append",
        default=[],
        help="do not compare this column; may be repeated",
    )


def run(arguments: Namespace) -> int:
    old, new = (with_warnings(plan_in(f, arguments), f) for f in (arguments.old, arguments.new))
    for file, plan, other in ((arguments.old, old, new), (arguments.new, new, old)):
        ignored = set(map(plan.heading_named, arguments.ignore))
        if headings := [h for h in columns_only_in(plan, other) if h not in ignored]:
            warn(f"only {file} has these columns, which are not compared: {', '.join(headings)}")
    changes = list(compare(old, new, arguments.ignore))
    for change in changes:
        if arguments.json:
            print_json(change.to_json())
            continue
        say(f"{change.new.code}: {change.kind}: {_details(change, old, new)}")
        for row in change.rows:
            say(f"  {_row_details(row, change)}")
    if not arguments.json:
        counts = Counter(change.kind for change in changes)
        say(", ".join(f"{n} {kind}" for kind, n in sorted(counts.items())) or "No code changes")
    _point_out_versions(changes, new)
    return 0


def _point_out_versions(changes: list[Change], plan: Plan) -> None:
    """A column such as a version or a date, which buries the changes that matter."""
    differences = [cells for it in changes for cells in (it.cells, *(r.cells for r in it.rows))]
    for heading, count in Counter(h for cells in differences for h in cells).items():
        if count >= max(_MANY_ROWS, 0.8 * len(plan.rows)):
            warn(
                f"{heading} differs in {count} rows; --ignore {shlex.quote(heading)} leaves it out"
            )


def _details(change: Change, old: Plan, new: Plan) -> str:
    if change.cells:
        return _differences(change.cells)
    sides = ((change.old, old), (change.new, new))
    return " -> ".join(_summary(answer, plan) for answer, plan in sides if answer.match != "none")


def _row_details(change: RowChange, whole: Change) -> str:
    row = change.new or change.old
    assert row is not None
    if not change.cells:
        # What all the code's rows have in common would only hide what is this row's own.
        common = (whole.new if change.new else whole.old).common or {}
        return f"{change.kind}: {_response(row, [h for h in row.cells if h not in common])}"
    return f"changed: {', '.join([*change.when.values(), row.place])}: {_differences(change.cells)}"


def _differences(cells: Cells) -> str:
    return "; ".join(f'{heading}: "{a}" -> "{b}"' for heading, (a, b) in cells.items())


def _summary(answer: Answer, plan: Plan) -> str:
    if answer.row is None:
        return f"ambiguous (lines {', '.join(str(row.line) for row in answer.candidates)})"
    return _response(answer.row, plan.response_headings)


def _response(row: Row, headings: Sequence[str]) -> str:
    cells = filter(None, (row.cells[heading] for heading in headings))
    return f"{' | '.join(cells)} ({row.place})"
