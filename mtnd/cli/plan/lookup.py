"""Say what a plan sends for each code."""

from argparse import ArgumentParser, Namespace

from mtnd.cli import options
from mtnd.cli.errors import WrongUse
from mtnd.cli.output import print_json, print_table, say
from mtnd.cli.plan.shared import plan_in, with_warnings
from mtnd.mpds.descriptions import descriptions
from mtnd.mpds.plan import Answer, Plan

_MOST_CANDIDATES_SHOWN = 20


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("codes", metavar="CODE", nargs="+", help="such as 17B01G or 17-B-1G")
    parser.add_argument("--plan", metavar="FILE", help="default: the plan in the configuration")
    options.add_config(parser)


def run(arguments: Namespace) -> int:
    file = arguments.plan
    plan = with_warnings(plan_in(file, arguments), file) if file else _node_plan(arguments)
    for index, answer in enumerate(map(plan.lookup, arguments.codes)):
        if arguments.json:
            described = descriptions(answer.code)
            print_json(answer.to_json() | ({"descriptions": described} if described else {}))
        else:
            print(end="\n" if index else "")
            _show(answer, plan)
    return 0


def _node_plan(arguments: Namespace) -> Plan:
    settings = options.config_of(arguments).plan
    if settings is None:
        raise WrongUse("give --plan FILE, or a --config that has a [plan] section")
    arguments.code_column = arguments.code_column or settings.code_columns
    for name in ("header_line", "sheet", "encoding"):
        setattr(arguments, name, getattr(arguments, name) or getattr(settings, name))
    return with_warnings(plan_in(settings.file, arguments, where=settings.where), settings.file)


def _show(answer: Answer, plan: Plan) -> None:
    meanings = {
        "exact": "one row covers it",
        "base": "no row names this suffix, so this is the row for the code without one",
        "ambiguous": "the plan does not settle this; choose among these rows",
        "none": "the plan has no row for it",
    }
    say(f"{answer.code}: {answer.match} ({meanings[answer.match]})")
    rows = [answer.row] if answer.row else answer.candidates[:_MOST_CANDIDATES_SHOWN]
    if rows:
        print_table(
            ("Column", *(f"L{row.place[1:]}" for row in rows)),
            ((h, *(" ".join(row.cells[h].split()) for row in rows)) for h in plan.headings),
        )
    if answer.depends_on:
        say(f"The choice depends on {', '.join(answer.depends_on)}; --where COLUMN=VALUE makes it")
    if len(answer.candidates) > len(rows):
        say(f"--json gives all {len(answer.candidates)} rows")
    for description in descriptions(answer.code):
        say(f"In {description['table']}: {description['text']}")
