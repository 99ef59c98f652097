"""Stand in for BT's servers, on this host only. It takes a password on standard input."""

import ipaddress
import select
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import suppress
from typing import Any

from twisted.internet.error import CannotListenError

from mtnd.cli import options
from mtnd.cli.eisec.set_password import checked, read_password_line
from mtnd.cli.errors import Failed, WrongUse
from mtnd.cli.output import print_json, say
from mtnd.config.addresses import HostPort
from mtnd.config.eisec import check_username
from mtnd.eisec.simulator import DEFAULT_PASSWORD, DEFAULT_USERNAME, Simulator, load_callers
from mtnd.eisec.simulator.server import ACCEPT, CHANGE_OUTCOMES

_DEFAULT_ADDRESS = HostPort("127.0.0.1", 5278)
_MAX_DELAY = 60
# A standard input that was merely inherited may never end.
_PASSWORD_SECONDS = 2


def configure(parser: ArgumentParser) -> None:
    parser.epilog = f"With nothing on standard input, the password is {DEFAULT_PASSWORD}."
    parser.add_argument(
        "--listen",
        metavar="HOST:PORT",
        type=_loopback,
        action="append",
        help=f"repeat it for servers that share the account (default: {_DEFAULT_ADDRESS})",
    )
    parser.add_argument(
        "--silent",
        metavar="HOST:PORT",
        type=_loopback,
        action="append",
        default=[],
        help="a server that counts each logon but answers nothing; may be repeated",
    )
    parser.add_argument("--callers", metavar="FILE", help="default: built-in samples")
    parser.add_argument(
        "--username", metavar="NAME", default=DEFAULT_USERNAME, help="default: %(default)s"
    )
    parser.add_argument(
        "--expired", action="store_true", help="start with a password that must be changed"
    )
    parser.add_argument(
        "--delay", metavar="SECONDS", type=float, default=0, help="hold back every answer"
    )
    parser.add_argument(
        "--logon-delay", metavar="SECONDS", type=float, default=0, help="hold back a logon's answer"
    )
    parser.add_argument(
        "--grace-logons",
        metavar="N",
        type=int,
        choices=range(10),
        default=Simulator.GRACE_LOGONS,
        help="how many an expired password has (default: %(default)s)",
    )
    parser.add_argument(
        "--changes",
        choices=CHANGE_OUTCOMES,
        default=ACCEPT,
        help="what becomes of a change of password (default: %(default)s)",
    )
    options.add_json(parser)


def run(arguments: Namespace) -> None:
    from twisted.internet import reactor

    try:
        check_username(arguments.username)
    except ValueError as error:
        raise WrongUse(f"--username {error}") from None
    for flag, seconds in (("--delay", arguments.delay), ("--logon-delay", arguments.logon_delay)):
        if not 0 <= seconds <= _MAX_DELAY:
            raise WrongUse(f"{flag} takes 0 to {_MAX_DELAY} seconds")
    _serve(reactor, arguments)


def _serve(reactor: Any, arguments: Namespace) -> None:
    def report(what: str) -> None:
        failed, locked = simulator.failed_logons, simulator.locked
        # The service must not depend on anyone reading about it.
        with suppress(OSError):
            if arguments.json:
                print_json({"event": what, "failed_logons": failed, "locked": locked})
            else:
                say(f"{what} (failed logons: {failed}{', locked' if locked else ''})")

    callers = load_callers(arguments.callers) if arguments.callers else load_callers()
    password = _given_password()
    simulator = Simulator(
        reactor,
        arguments.username,
        password or DEFAULT_PASSWORD,
        callers,
        expired=arguments.expired,
        grace_logons=arguments.grace_logons,
        delay=arguments.delay,
        logon_delay=arguments.logon_delay,
        changes=arguments.changes,
        report=report,
    )
    addresses = dict.fromkeys([*(arguments.listen or [_DEFAULT_ADDRESS]), *arguments.silent])
    for address in addresses:
        server = simulator.server(silent=address in arguments.silent)
        try:
            reactor.listenTCP(address.port, server, interface=address.host)
        except CannotListenError as error:
            raise Failed(f"cannot listen on {address}: {error.socketError}") from None
    reactor.callWhenRunning(
        report,
        f"ready on {', '.join(map(str, addresses))} for {arguments.username}, with "
        f"{len(callers)} callers and the {'given' if password else 'default'} password",
    )
    reactor.run()


def _given_password() -> str | None:
    if not sys.stdin or sys.stdin.isatty():
        return None
    ready, _, _ = select.select([sys.stdin], [], [], _PASSWORD_SECONDS)
    line = read_password_line() if ready else ""
    return checked(line) if line else None


def _loopback(given: str) -> HostPort:
    host, port = options.host_port(given)
    host = "127.0.0.1" if host == "localhost" else host
    with suppress(ValueError):
        if ipaddress.ip_address(host).is_loopback:
            return HostPort(host, port)
    raise ArgumentTypeError(f"must be a loopback address, as in {_DEFAULT_ADDRESS}")
