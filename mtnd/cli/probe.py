"""Call an MTN server and report each check as pass, fail or warning. Only TST incidents are sent.

Take care: a server knows an agency by its address, and a second circuit from that address may
replace the agency's live one, which cuts off its real requests. Probe from an address that is
kept for tests, and tell the server's dispatchers first.
"""

import ipaddress
import math
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from mtnd.cli import options
from mtnd.cli.errors import Failed, WrongUse
from mtnd.cli.output import print_json, print_table, say, warn
from mtnd.config.addresses import host_name
from mtnd.config.schema import BadKey
from mtnd.config.tls import TlsSettings
from mtnd.formatting import visible
from mtnd.probe.conversation import FAIL, PASS, SENT, SKIPPED, WARNING, Report
from mtnd.probe.link import LinkError
from mtnd.probe.script import Script, ScriptError, load_checks
from mtnd.probe.session import Session, Target

if TYPE_CHECKING:
    from mtnd.circuits.tls import Demand


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("server", metavar="HOST:PORT", nargs="?", type=options.host_port, help="the MTN port")
    add(
        "--agency",
        metavar="CODE",
        type=options.agency_code,
        default="SOT",
        help="the agency that the server takes us for (default: SOT, the County's test agency)",
    )
    add("--source", metavar="ADDRESS", type=_address, help="the local address to call from")
    add("--eavesdrop", metavar="HOST:PORT", type=options.host_port, help="check this echo port too")
    add(
        "--hand-off",
        action="store_true",
        help="check Type 06 too; its test incident stays the server's until it is closed there",
    )
    add(
        "--script",
        metavar="PATH",
        type=Path,
        action="append",
        default=[],
        help="add a script, or a folder of .mtn scripts (repeatable)",
    )
    add("--check", metavar="NAME", action="append", help="run only this check (repeatable)")
    add(
        "--wait",
        metavar="SECONDS",
        type=_seconds,
        default=math.inf,
        help="cut every longer wait to this, redials included; for a server on a test bench",
    )
    add("--list", action="store_true", help="read the scripts and list them; call nobody")
    options.add_json(parser)
    add = parser.add_argument_group("mutual TLS, on both ports").add_argument
    add("--tls-name", metavar="NAME", help="the name that the server's certificate must have")
    add("--tls-authority", metavar="FILE", type=Path, help="the certificates that may vouch for it")
    add("--tls-certificate", metavar="FILE", type=Path, help="ours, then any intermediates")
    add("--tls-key", metavar="FILE", type=Path, help="our key (default: in the certificate's file)")


def run(arguments: Namespace) -> int:
    checks = _chosen(arguments)
    if arguments.list:
        _list(checks, arguments.json)
        return 0
    if arguments.server is None:
        raise WrongUse("give the server as HOST:PORT, or --list")
    checks = _runnable(checks, arguments)
    if (polls := sum(check.types_sent.count("90") for check in checks)) > 1:
        warn(f"these checks send {polls} Type 90s; a server in service should get one a minute")
    session = Session(
        Target(
            arguments.server,
            arguments.agency,
            arguments.source,
            arguments.eavesdrop,
            arguments.wait,
            _tls(arguments),
        )
    )
    try:
        session.call()
    except LinkError as error:
        raise Failed(error) from None
    reports = []
    try:
        for check in checks:
            reports.append(session.run(check))
            _print(reports[-1], arguments.json)
    finally:
        _tell_of_incidents(*session.finish(), session.handed_off)
    return _sum_up(reports, arguments.json)


def _chosen(arguments: Namespace) -> list[Script]:
    try:
        checks = load_checks(arguments.script)
    except ScriptError as error:
        raise WrongUse(error) from None
    names = [check.name for check in checks]
    for name in arguments.check or ():
        if name not in names:
            raise WrongUse(f"no check is named {name}; there are {', '.join(names)}")
    return [check for check in checks if check.name in (arguments.check or names)]


def _runnable(checks: list[Script], arguments: Namespace) -> list[Script]:
    idle = [check.name for check in checks if check.eavesdrops and not arguments.eavesdrop]
    if idle and arguments.check:
        raise WrongUse(f"the check {idle[0]} needs --eavesdrop HOST:PORT")
    if idle:
        _remark(f"Not run without --eavesdrop: {', '.join(idle)}")
    if not (arguments.hand_off or arguments.check):
        unasked = [check.name for check in checks if check.needs_consent]
        _remark(f"Not run without --hand-off: {', '.join(unasked)}")
        idle += unasked
    return [check for check in checks if check.name not in idle]


def _tls(arguments: Namespace) -> "Demand | None":
    needed = {key: getattr(arguments, f"tls_{key}") for key in ("name", "authority", "certificate")}
    missing = [f"--tls-{key}" for key, given in needed.items() if given is None]
    if len(missing) == len(needed) and arguments.tls_key is None:
        return None
    if missing:
        raise WrongUse(f"TLS also needs {' and '.join(missing)}")
    from mtnd.circuits.tls import Demand, Trust

    files = TlsSettings(arguments.tls_certificate, arguments.tls_authority, arguments.tls_key)
    try:
        return Demand(host_name(arguments.tls_name, Path()), Trust(files))
    except BadKey as error:
        raise WrongUse(f"--tls-{error.key}: {error.reason}") from None
    except ValueError as error:
        raise WrongUse(f"--tls-name: {error}") from None


def _list(checks: list[Script], as_json: bool) -> None:
    if not as_json:
        print_table(("Check", "Title", "Section"), [(c.name, c.title, c.section) for c in checks])
        return
    for c in checks:
        print_json({"check": c.name, "title": c.title, "section": c.section, "file": str(c.path)})


def _print(report: Report, as_json: bool) -> None:
    if as_json:
        print_json(report.to_json())
    else:
        for line in (*report.lines(), ""):
            say(line)


def _tell_of_incidents(told: list[str], untold: list[str], handed_off: list[str]) -> None:
    if told:
        _remark(f"Asked the server to close these test incidents: {' '.join(told)}")
    if untold:
        _remark(f"These test incidents may also be open there: {' '.join(untold)}")
    if handed_off:
        _remark(f"Have the server's dispatchers close these test hand-offs: {' '.join(handed_off)}")


def _sum_up(reports: list[Report], as_json: bool) -> int:
    counts = Counter(report.result for report in reports)
    if not as_json:
        say(", ".join(f"{counts[result]} {result}" for result in (PASS, WARNING, FAIL, SKIPPED)))
    directions = {traffic.direction for report in reports for traffic in report.exchange}
    if counts[FAIL] and directions == {SENT}:
        _remark(
            "No answer came at all. Does the server know this address, and is its CAD up? "
            "If it expects TLS, give --tls-name."
        )
    return 1 if counts[FAIL] else 0


def _remark(text: str) -> None:
    print(visible(text), file=sys.stderr)


def _address(given: str) -> str:
    try:
        return str(ipaddress.ip_address(given))
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def _seconds(given: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", given) or not float(given):
        raise ArgumentTypeError(f"must be a number of seconds above 0, not {given!r}")
    return float(given)
