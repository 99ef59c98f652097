"""Times `mtnd log incidents` and `mtnd log report` on a year of a large county's logs.

Method: write invented day logs in a temporary folder, then run each command once as a process of
its own, with its output going to a file. Memory is that process's peak resident size. The
incident count and the sum of the on-scene times are checked against what was written.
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

from benchmarks.invented_logs import ZONE, write_logs

YEAR_INCIDENTS, YEAR_DAYS = 200_000, 365
TARGET_SECONDS, TARGET_MB = 60, 300


def measure(arguments, output):
    """Seconds on the clock, CPU seconds, and peak megabytes."""
    command = [sys.executable, "-m", "mtnd", "log", *map(str, arguments), "--timezone", ZONE.key]
    began = time.monotonic()
    with output.open("wb") as stream, tempfile.TemporaryFile() as warnings:
        process = subprocess.Popen(command, stdout=stream, stderr=warnings)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            warnings.seek(0)
            sys.exit(f"{' '.join(command)} failed:\n{warnings.read().decode()}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return time.monotonic() - began, usage.ru_utime + usage.ru_stime, peak


def check_incidents(output, written):
    count = seconds = 0
    with output.open() as lines:
        for line in lines:
            count += 1
            seconds += json.loads(line)["seconds"].get("on_scene", 0)
    return (count, seconds) == (written.incidents, written.on_scene_seconds)


def check_report(output, written):
    return f"{written.incidents:,} incidents, including" in output.read_text()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="the part of a year (default: 1)")
    parser.add_argument("--both-ends", action="store_true", help="add the requestors' logs")
    arguments = parser.parse_args()
    incidents, days = (max(round(n * arguments.scale), 1) for n in (YEAR_INCIDENTS, YEAR_DAYS))
    print(__doc__)
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} CPUs")
    with tempfile.TemporaryDirectory() as scratch:
        logs, output = Path(scratch, "logs"), Path(scratch, "output")
        written = write_logs(logs, incidents, days, arguments.both_ends)
        sizes = [file.stat().st_size for file in logs.rglob("*.log")]
        print(
            f"{incidents:,} incidents, {written.records:,} records, "
            f"{sum(sizes) / 1e6:.0f} MB in {len(sizes)} files\n"
        )
        page = ("--target", "E=8:00,D=8:59,C=12:00", "--html", Path(scratch, "report.html"))
        print(f"{'Command':22} {'Seconds':>8} {'CPU s':>8} {'Peak MB':>8}  Answer")
        right = True
        for name, options, check in (
            ("incidents", ("--json",), check_incidents),
            ("report", page, check_report),
        ):
            seconds, cpu, peak = measure((name, logs, *options), output)
            correct = check(output, written)
            right = right and correct
            answer = "right" if correct else "WRONG"
            print(f"log {name:18} {seconds:8.1f} {cpu:8.1f} {peak:8.0f}  {answer}", flush=True)
    print(f"\nThe target for one agency's whole year is {TARGET_SECONDS} s and {TARGET_MB} MB.")
    return 0 if right else 1


if __name__ == "__main__":
    sys.exit(main())
