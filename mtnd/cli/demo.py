"""Run a fire district, an ambulance provider, a sheriff's office and an EIDO neighbour here.

It all lives in a temporary folder, and Ctrl-C ends it.
"""

import math
import os
import signal
import tempfile
import time
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from mtnd.cli import options
from mtnd.cli.errors import WrongUse
from mtnd.cli.output import print_json, say
from mtnd.demo.county import AMBULANCE, FIRE, NEIGHBOUR, SHERIFF, County
from mtnd.demo.story import ASSIGNMENT_SECONDS, Story

_TITLES = {
    FIRE: "Fire district",
    AMBULANCE: "Ambulance provider",
    SHERIFF: "Sheriff's office",
    NEIGHBOUR: "EIDO neighbour",
}
_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_SPEEDS = (0.1, 100)


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=1, help="picks the calls (default: 1)")
    parser.add_argument("--speed", type=float, default=1, metavar="TIMES", help="default: 1")
    parser.add_argument(
        "--duration", type=float, default=math.inf, metavar="SECONDS", help="end after this long"
    )
    options.add_json(parser)


def run(arguments: Namespace) -> int:
    if not _SPEEDS[0] <= arguments.speed <= _SPEEDS[1]:
        raise WrongUse(f"--speed takes {_SPEEDS[0]} to {_SPEEDS[1]}")
    # That is some other node's token.
    os.environ.pop("MTND_TOKEN", None)
    for ending in _ENDINGS:
        signal.signal(ending, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="mtnd-demo-") as folder:
        county = County(Path(folder), ASSIGNMENT_SECONDS / arguments.speed)
        try:
            with suppress(KeyboardInterrupt):
                county.start()
                _introduce(county, arguments)
                _play(county, arguments)
        finally:
            # A second Ctrl-C must not cut the tidying short.
            for ending in _ENDINGS:
                signal.signal(ending, signal.SIG_IGN)
            county.stop()
    return 0


def _introduce(county: County, arguments: Namespace) -> None:
    if arguments.json:
        for code in _TITLES:
            node = {"agency": code, "link": county.link(code), "config": str(county.config(code))}
            # A program may expect `text` in every line after the third.
            print_json(node | {"text": _TITLES[code]} if code == NEIGHBOUR else node)
        return
    for code, title in _TITLES.items():
        say(f"{title:19} {county.link(code)}")
    print(flush=True)
    say("On the fire district's board, try Find a caller with 07700 900005 or 01632 960001.")
    say(f"For the mtnd command: export MTND_CONFIG={county.config(FIRE)}")
    say("Ctrl-C ends the demo.")
    print(flush=True)


def _play(county: County, arguments: Namespace) -> None:
    def tell(text: str) -> None:
        if arguments.json:
            print_json({"text": text})
        else:
            say(f"{time.strftime('%H:%M:%S')} {text}")

    started = time.monotonic()
    for due in Story(county, arguments.seed, tell).steps():
        time.sleep(max(started + due / arguments.speed - time.monotonic(), 0))
        if time.monotonic() - started >= arguments.duration:
            return
        county.check_running()
