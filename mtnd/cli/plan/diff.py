"""Show what changes for each code between two plans."""

from argparse import ArgumentParser, Namespace
from collections import Counter

from mtnd.cli.output import print_json, say, warn
from mtnd.cli.plan.source import plan_with_warnings
from mtnd.mpds.comparing import Change, columns_only_in, compare
from mtnd.mpds.plan import Answer, Plan


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("old", metavar="OLD")
    parser.add_argument("new", metavar="NEW")


def run(arguments: Namespace) -> int:
    old, new = (plan_with_warnings(file, arguments) for file in (arguments.old, arguments.new))
    for file, plan, other in ((arguments.old, old, new), (arguments.new, new, old)):
        if headings := columns_only_in(plan, other):
            warn(f"only {file} has these columns, which are not compared: {', '.join(headings)}")
    counts: Counter[str] = Counter()
    for change in compare(old, new):
        counts[change.kind] += 1
        if arguments.json:
            print_json(change.to_json())
        else:
            say(f"{change.new.code}: {change.kind}: {_details(change, old, new)}")
    if not arguments.json:
        say(", ".join(f"{n} {kind}" for kind, n in sorted(counts.items())) or "No code changes")
    return 0


def _details(change: Change, old: Plan, new: Plan) -> str:
    if change.cells:
        return "; ".join(f'{h}: "{a}" -> "{b}"' for h, (a, b) in change.cells.items())
    sides = ((change.old, old), (change.new, new))
    return " -> ".join(_summary(answer, plan) for answer, plan in sides if answer.match != "none")


def _summary(answer: Answer, plan: Plan) -> str:
    if answer.row is None:
        return f"ambiguous (lines {', '.join(str(row.line) for row in answer.candidates)})"
    cells = filter(None, (answer.row.cells[heading] for heading in plan.response_headings))
    return f"{' | '.join(cells)} (line {answer.row.line})"
