"""Write a plan, which may be a PDF, as a tidy CSV that gives the same answers."""

import os
import shlex
import shutil
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mtnd.cli.errors import Failed, WrongUse
from mtnd.cli.output import print_json, say, warn
from mtnd.cli.plan.shared import narrowed, plan_in, summarize, with_warnings
from mtnd.mpds.importing import (
    findings_csv,
    first_difference,
    pdf_findings,
    plan_from_pdf,
    tidy_csv,
)
from mtnd.mpds.plan import Plan
from mtnd.mpds.reading import content_of, kind_of, naming_file


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--output", "-o", metavar="OUT.csv", required=True, type=Path)
    parser.epilog = "For a PDF it also writes OUT.findings.csv, to check against the pages."


def run(arguments: Namespace) -> int:
    output: Path = arguments.output
    with naming_file(arguments.file):
        data = content_of(arguments.file)
    if output.exists() and output.samefile(arguments.file):
        raise WrongUse(f"{output} is the plan itself; write to another file")
    if kind_of(data) == "pdf":
        _import_pdf(data, arguments)
        return 0
    plan = with_warnings(plan_in(arguments.file, arguments, data=data), arguments.file)
    _write(output, _verified_csv(plan, arguments))
    if arguments.json:
        print_json({"file": str(output), "rows": len(plan.rows)})
    else:
        say(f"Wrote {len(plan.rows)} rows to {output}; `mtnd plan check` lists what was changed")
    return 0


def _import_pdf(data: bytes, arguments: Namespace) -> None:
    output: Path = arguments.output
    with naming_file(arguments.file):
        plan, pages = plan_from_pdf(data, arguments.code_column, arguments.header_line)
        plan = narrowed(plan, arguments.file, arguments)
    tidy, findings = _verified_csv(plan, arguments), pdf_findings(plan, pages)
    if output.exists() and not output.is_file():
        raise WrongUse(f"{output} is not a file, and a PDF's findings are written beside its plan")
    # The findings go first, so that the plan is never there without them.
    report = output.with_name(f"{output.stem}.findings.csv")
    _write(report, findings_csv(findings))
    _write(output, tidy)
    if arguments.json:
        listed = [{"page": page, **finding.to_json()} for page, finding in findings]
        written = {"file": str(output), "rows": len(plan.rows), "findings_file": str(report)}
        print_json({**written, "findings": listed})
    else:
        summarize([finding for _, finding in findings], str(report))
        say(f"Wrote {len(plan.rows)} rows to {output}, and the findings to {report}")
        say("Check the rows against the PDF before a node uses them")


def _verified_csv(plan: Plan, arguments: Namespace) -> bytes:
    tidy = tidy_csv(plan)
    if first_difference(plan, tidy, naming_columns=False):
        if difference := first_difference(plan, tidy, naming_columns=True):
            raise Failed(f"{arguments.file}: nothing was written, since {difference}")
        names = " ".join(f"--code-column {shlex.quote(h)}" for h in plan.code_headings)
        warn(f"{arguments.output} must be read with {names}")
    return tidy


def _write(output: Path, content: bytes) -> None:
    """A node that reloads meanwhile must never see half a plan."""
    if output.exists() and not output.is_file():
        output.write_bytes(content)
        return
    target = output.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with partial.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise Failed(f"{output}: {error.strerror}") from None
