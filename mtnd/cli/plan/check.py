"""List every repair, skipped line, conflict, uncovered suffix and blank cell."""

from argparse import ArgumentParser, Namespace
from collections import Counter

from mtnd.cli.output import print_json, say
from mtnd.cli.plan.source import plan_in
from mtnd.mpds.checking import check
from mtnd.mpds.findings import FAULTS, Kind


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.epilog = "The status is 1 if rows conflict or a code is unreadable."


def run(arguments: Namespace) -> int:
    plan = plan_in(arguments.file, arguments)
    findings = check(plan)
    counts = Counter(finding.kind for finding in findings)
    if arguments.json:
        for finding in findings:
            print_json({"line": finding.line, "kind": finding.kind.value, "text": finding.text})
    else:
        for finding in findings:
            say(str(finding))
        say(f"{arguments.file}: {len(plan.rows)} rows; code in {', '.join(plan.code_headings)}")
        say(", ".join(f"{counts[k]} {k.value}" for k in Kind if counts[k]) or "Nothing to report")
    return 1 if FAULTS & counts.keys() else 0
