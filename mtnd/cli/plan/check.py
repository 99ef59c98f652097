"""Report conflicts, repairs, skipped lines, uncovered suffixes and blank cells, by cause."""

from argparse import ArgumentParser, Namespace

from mtnd.cli.output import print_json, say
from mtnd.cli.plan.shared import plan_in, summarize
from mtnd.mpds.checking import check
from mtnd.mpds.findings import FAULTS


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--all", action="store_true", help="list every finding, as --json does")
    parser.epilog = "The status is 1 if rows conflict or a code is unreadable."


def run(arguments: Namespace) -> int:
    plan = plan_in(arguments.file, arguments)
    findings = check(plan)
    if arguments.json:
        for finding in findings:
            print_json(finding.to_json())
    else:
        say(f"{arguments.file}: {len(plan.rows)} rows; code in {', '.join(plan.code_headings)}")
        summarize(findings, None if arguments.all else "--all")
    return int(any(finding.kind in FAULTS for finding in findings))
