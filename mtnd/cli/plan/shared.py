"""What the actions share: the options that say how a plan is read, and a summary of findings."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from pathlib import Path

from mtnd.cli.errors import WrongUse
from mtnd.cli.output import say, warn
from mtnd.mpds.checking import by_cause, pressing
from mtnd.mpds.findings import Finding, Kind
from mtnd.mpds.plan import Plan, Where, parse_where
from mtnd.mpds.reading import naming_file, read_plan

# With the headings of its groups, a summary then stays under 100 lines.
_MOST_SHOWN = 50
_CAUSES_OF_A_KIND = 4
_MEANINGS = {
    Kind.CONFLICT: "rows that differ cover one code, and no condition tells them apart",
    Kind.UNREADABLE: "a code is missing, struck out or not understood",
    Kind.ASSUMED: "a reading to confirm",
    Kind.DOUBTFUL: "a code that may be meant otherwise",
    Kind.OVERLAP: "rows that agree cover one code",
    Kind.REPAIRED: "a damaged code",
    Kind.REMARK: "words after a code",
}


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
    group.add_argument(
        "--where",
        metavar="COLUMN=VALUE",
        action="append",
        default=[],
        help="keep the rows that have this value, or none, in the column; may be repeated",
    )


def plan_in(
    file: str | Path, arguments: Namespace, *, data: bytes | None = None, where: Where | None = None
) -> Plan:
    """`data` is the file's content, if it has been read. `where` applies before the option."""
    with naming_file(str(file)):
        plan = read_plan(
            file if data is None else data,
            code_columns=arguments.code_column,
            header_line=arguments.header_line,
            sheet=arguments.sheet,
            encoding=arguments.encoding,
        )
        return narrowed(plan.narrowed(where or {}), file, arguments)


def narrowed(plan: Plan, file: str | Path, arguments: Namespace) -> Plan:
    try:
        where = parse_where(arguments.where)
    except ValueError as error:
        raise WrongUse(f"--where {error}") from None
    for text in plan.unmatched(where):
        warn(f"{file}: {text}")
    return plan.narrowed(where)


def with_warnings(plan: Plan, file: str | Path) -> Plan:
    for text in pressing(plan):
        warn(f"{file}: {text}")
    return plan


def summarize(findings: list[Finding], rest_are_in: str | None) -> None:
    """By cause. If there is somewhere to see the rest, a long list is cut to its first few."""
    groups: list[tuple[str, list[Finding]]] = []
    causes: Counter[Kind] = Counter()
    for group in by_cause(findings):
        kind = group[0].kind
        causes[kind] += 1
        if causes[kind] > _CAUSES_OF_A_KIND and rest_are_in:
            groups[-1] = (f"{kind.value}: other causes", groups[-1][1] + group)
        else:
            groups.append((f"{kind.value}: {group[0].cause or _MEANINGS[kind]}", group))
    each = _MOST_SHOWN if rest_are_in else len(findings)
    while rest_are_in and each > 1 and sum(min(len(g), each) for _, g in groups) > _MOST_SHOWN:
        each -= 1
    for title, group in groups:
        shown = f"the first {each} of " * (len(group) > each)
        say(f"{title} ({shown}{len(group)})")
        for finding in group[:each]:
            say(f"  {finding}")
    if any(len(group) > each for _, group in groups):
        say(f"{rest_are_in} lists every finding")
    counts = Counter(finding.kind for finding in findings)
    say(", ".join(f"{counts[k]} {k.value}" for k in Kind if counts[k]) or "Nothing to report")
