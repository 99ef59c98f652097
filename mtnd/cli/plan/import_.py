"""Write a plan as a tidy CSV that gives the same answers."""

import os
import shlex
import shutil
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mtnd.cli.errors import Failed, WrongUse
from mtnd.cli.output import print_json, say, warn
from mtnd.cli.plan.source import plan_with_warnings
from mtnd.mpds.tidy import first_difference, tidy_csv


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--output", "-o", metavar="OUT.csv", required=True, type=Path)


def run(arguments: Namespace) -> int:
    plan = plan_with_warnings(arguments.file, arguments)
    output: Path = arguments.output
    if output.exists() and output.samefile(arguments.file):
        raise WrongUse(f"{output} is the plan itself; write to another file")
    tidy = tidy_csv(plan)
    if first_difference(plan, tidy, naming_columns=False):
        if difference := first_difference(plan, tidy, naming_columns=True):
            raise Failed(f"{arguments.file}: nothing was written, since {difference}")
        names = " ".join(f"--code-column {shlex.quote(h)}" for h in plan.code_headings)
        warn(f"{output} must be read with {names}")
    _write(output, tidy)
    if arguments.json:
        print_json({"file": str(output), "rows": len(plan.rows)})
    else:
        say(f"Wrote {len(plan.rows)} rows to {output}; `mtnd plan check` lists what was changed")
    return 0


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
