"""Fuzz each target in a process of its own. An input that fails is saved in fuzz/findings/."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["mtnd"]):
    from fuzz.targets import TARGETS

from fuzz.seeds import SEEDS

FINDINGS = Path(__file__).parent / "findings"
SLOW_SECONDS = 10


def fuzz(name, seconds, corpus):
    for number, seed in enumerate(SEEDS[name]):
        Path(corpus, f"seed-{number}").write_bytes(seed)
    FINDINGS.mkdir(exist_ok=True)
    flags = [
        f"-max_total_time={seconds}",
        f"-timeout={SLOW_SECONDS}",
        f"-artifact_prefix={FINDINGS}/{name}-",
        "-max_len=8192",
        "-seed=1",
        "-verbosity=0",
        "-print_final_stats=1",
    ]
    atheris.Setup([sys.argv[0], *flags, corpus], TARGETS[name])
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(prog="python -m fuzz", description=__doc__)
    parser.add_argument("--only", choices=TARGETS, action="append")
    parser.add_argument("--seconds", type=int, default=180, help="for each (default: 180)")
    parser.add_argument("--corpus", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.corpus:
        fuzz(arguments.only[0], arguments.seconds, arguments.corpus)
    failed = []
    for name in arguments.only or TARGETS:
        print(f"Fuzzing {name} for {arguments.seconds} s", flush=True)
        # libFuzzer ends its process itself, so the folder is this one's to remove.
        with tempfile.TemporaryDirectory() as corpus:
            flags = [f"--only={name}", f"--seconds={arguments.seconds}", f"--corpus={corpus}"]
            if subprocess.run([sys.executable, "-m", "fuzz", *flags]).returncode:
                failed.append(name)
    sys.exit(f"Faults found in: {', '.join(failed)}" if failed else 0)


main()
