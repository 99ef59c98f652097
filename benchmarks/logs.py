"""Times `mtnd log incidents` and `mtnd log report` on a large county's logs, and on a tenth.

Method: write invented day logs in a temporary folder, then run each command as a process of its
own, with its output going to a file. Memory is that process's peak resident size. The incident
count and the sum of the on-scene times are checked against what was written. An older checkout is
run in turn with this one, by the same Python on the same files, and must give the same times.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.invented_logs import ZONE, write_logs

YEAR_INCIDENTS, YEAR_DAYS = 200_000, 365
THIS = Path(__file__).resolve().parents[1]
COMMANDS = {
    "incidents": ("--json",),
    "report": ("--target", "E=8:00,D=8:59,C=12:00", "--html", "report.html", "--json"),
}
GROUPS = ("seconds", "by_provider", "by_level", "by_community", "by_date")


class Cost(NamedTuple):
    seconds: float
    cpu: float
    megabytes: float


def measure(checkout, name, folder):
    """It runs in the logs' folder, so that only PYTHONPATH decides which code it is."""
    arguments = [name, "logs", *COMMANDS[name], "--timezone", ZONE.key]
    command = [sys.executable, "-m", "mtnd", "log", *arguments]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    began = time.monotonic()
    with (folder / "output").open("wb") as output, tempfile.TemporaryFile() as warnings:
        process = subprocess.Popen(
            command, stdout=output, stderr=warnings, cwd=folder, env=environment
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            warnings.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{warnings.read().decode()}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return Cost(time.monotonic() - began, usage.ru_utime + usage.ru_stime, peak)


def answer(name, folder, written):
    """Whether the output agrees with what was written, and a hash of its times."""
    with (folder / "output").open() as lines:
        if name == "report":
            report = json.load(lines)
            times = json.dumps([report[group] for group in GROUPS], sort_keys=True)
            return report["incidents"] == written.incidents, hash(times)
        count = on_scene = times = 0
        for row in map(json.loads, lines):
            count, on_scene = count + 1, on_scene + row["seconds"].get("on_scene", 0)
            times = hash((times, row["id"], row["requested"], *sorted(row["seconds"].items())))
        return (count, on_scene) == (written.incidents, written.on_scene_seconds), times


def compare(scale, checkouts, arguments):
    """The least cost of each command in each checkout, and whether all answers were right."""
    incidents, days = (max(round(n * scale), 1) for n in (YEAR_INCIDENTS, YEAR_DAYS))
    costs, all_right = {}, True
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        written = write_logs(
            folder / "logs", incidents, days, arguments.both_ends, arguments.varied
        )
        sizes = [file.stat().st_size for file in folder.rglob("*.log")]
        print(
            f"\n{incidents:,} incidents, {written.records:,} records, "
            f"{sum(sizes) / 1e6:.0f} MB in {len(sizes)} files\n"
            f"{'Command':22} {'Seconds':>8} {'CPU s':>8} {'Peak MB':>8}  Answer"
        )
        for name in COMMANDS:
            runs, answers = {label: [] for label in checkouts}, set()
            for _ in range(arguments.runs):
                for label, checkout in checkouts.items():
                    runs[label].append(measure(checkout, name, folder))
                    answers.add(answer(name, folder, written))
            right = len(answers) == 1 and min(answers)[0]
            all_right = all_right and right
            for label, own in runs.items():
                cost = costs[name, label] = Cost(*map(min, zip(*own, strict=True)))
                figures = "{:8.1f} {:8.1f} {:8.0f}".format(*cost)
                print(f"log {name:10} {label:7} {figures}  {'right' if right else 'WRONG'}")
    return costs, all_right


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.logs", description=__doc__)
    parser.add_argument("older", nargs="?", type=Path, help="an older checkout, to compare with")
    parser.add_argument("--scale", type=float, default=1, help="the part of a year (default: 1)")
    parser.add_argument("--runs", type=int, default=1, help="take the best of so many (default: 1)")
    parser.add_argument("--both-ends", action="store_true", help="add the requestors' logs")
    parser.add_argument(
        "--varied", action="store_true", help="add updates, further units and many determinants"
    )
    arguments = parser.parse_args()
    checkouts = {"this": THIS}
    if arguments.older:
        if not (arguments.older / "mtnd/__main__.py").is_file():
            parser.error(f"{arguments.older} is not a checkout of mtnd")
        checkouts["older"] = arguments.older.resolve()
    print(__doc__)
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} CPUs")
    tenth, tenth_right = compare(arguments.scale / 10, {"this": THIS}, arguments)
    whole, whole_right = compare(arguments.scale, checkouts, arguments)
    for name in COMMANDS:
        this = whole[name, "this"]
        growth = this.cpu / tenth[name, "this"].cpu
        print(f"\nlog {name}: ten times the logs took {growth:.1f} times the CPU.")
        if older := whole.get((name, "older")):
            print(
                f"It is {older.seconds / this.seconds:.2f} times as fast as the older one "
                f"({older.cpu / this.cpu:.2f} by CPU), "
                f"in {this.megabytes / older.megabytes:.2f} times the memory."
            )
    return 0 if tenth_right and whole_right else 1


if __name__ == "__main__":
    sys.exit(main())
