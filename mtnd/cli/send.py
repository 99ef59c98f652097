"""Send a message through a node, given as flags, as JSON or both.

For a request it waits for the acknowledgment, and the status is 1 if none comes. With no
configuration, a request goes to the no-config node as a call from SOT.
"""

import sys
import time
from argparse import ArgumentParser, Namespace
from contextlib import closing
from urllib.parse import quote

from mtnd.cli import options
from mtnd.cli.client import NodeClient
from mtnd.cli.direct_call import DirectCall, with_new_id
from mtnd.cli.errors import Failed, WrongUse
from mtnd.cli.json_input import read_input, read_objects
from mtnd.cli.message_flags import add_message_flags, with_flags
from mtnd.cli.output import print_json, say, warn
from mtnd.config import Config
from mtnd.config.addresses import HostPort
from mtnd.dispatch.events import DESK
from mtnd.formatting import Json
from mtnd.mtn import InvalidMessage, ProtocolError, encode, from_json, to_json
from mtnd.mtn.messages import CLIENT_SENDS, REQUEST_TYPES, SERVER_SENDS
from mtnd.mtn.packets import packet_text

# A tuple, since the type that is looked for in it may be any JSON value.
_ONLY_CLIENTS_SEND = tuple(CLIENT_SENDS - SERVER_SENDS)
_POLL_SECONDS = 0.05


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "message",
        metavar="MESSAGE",
        nargs="?",
        help='JSON, a file of it, or - for standard input: a message, or {"to", "message"}',
    )
    parser.add_argument("--to", metavar="AGENCY", type=str.upper)
    parser.add_argument("--location-id", metavar="ID", help="fill in from this EISEC answer")
    parser.add_argument("--idempotency-key", metavar="KEY", help="makes it safe to run again")
    waiting = parser.add_mutually_exclusive_group()
    waiting.add_argument("--wait", type=float, metavar="SECONDS", help="default: timers.reply")
    waiting.add_argument("--no-wait", dest="wait", action="store_const", const=0)
    parser.add_argument(
        "--call",
        type=options.host_port,
        metavar="HOST:PORT",
        help="for tests: call an MTN server with no node; this replaces any circuit from this host",
    )
    parser.add_argument(
        "--as", dest="caller", default="SOT", metavar="AGENCY", help="the caller in a new id"
    )
    options.add_config(parser)
    options.add_json(parser)
    add_message_flags(parser)


def run(arguments: Namespace) -> int:
    config = options.config_of(arguments)
    wait = config.timers.reply if arguments.wait is None else arguments.wait
    bodies = _bodies(arguments)
    if arguments.idempotency_key and len(bodies) > 1:
        raise WrongUse("--idempotency-key names one message, and there are several")
    for number, body in enumerate(bodies, 1):
        try:
            if server := arguments.call or _trial_server(config, body):
                _call(server, body["message"], config, arguments, wait)
            else:
                _post(NodeClient(config), body, arguments, wait)
        except (Failed, InvalidMessage) as error:
            which = f"message {number} of {len(bodies)}: " if len(bodies) > 1 else ""
            rest = ". Those after it were not sent" if number < len(bodies) else ""
            raise Failed(f"{which}{error}{rest}") from None
    return 0


def _bodies(arguments: Namespace) -> list[Json]:
    given = arguments.message
    if given is None and with_flags({}, arguments):
        return [_body({"type": "01"}, arguments)]
    if given is None and sys.stdin.isatty():
        raise WrongUse("give a message as flags or as JSON; --help lists the flags")
    if given and given.lstrip().startswith(("{", "[")):
        data = given.encode("utf-8", "surrogateescape")
    else:
        data = read_input(given)
    bodies = []
    for line, form in read_objects(data):
        if isinstance(form, str):
            raise Failed(f"line {line}: {form}; nothing was sent")
        bodies.append(_body(form, arguments))
    if not bodies:
        raise WrongUse("the input holds no message")
    return bodies


def _body(form: Json, arguments: Namespace) -> Json:
    body = dict(form) if "message" in form else {"message": form}
    body.pop("warnings", None)
    if not isinstance(body["message"], dict):
        raise Failed("message: must be an object")
    body["message"] = with_flags(body["message"], arguments)
    for name in ("to", "location_id"):
        if value := getattr(arguments, name):
            body[name] = value
    return body


def _trial_server(config: Config, body: Json) -> HostPort | None:
    """The no-config node calls nobody, so whoever tries it out has to be the caller."""
    if not config.trial or config.server.listen is None:
        return None
    to_it = body.get("to") == config.agency
    own = str(body["message"].get("incident_id")).startswith(config.agency)
    needs_caller = not ("to" in body or own) and body["message"].get("type") in _ONLY_CLIENTS_SEND
    return config.server.listen.from_this_host if to_it or needs_caller else None


def _post(node: NodeClient, body: Json, arguments: Namespace, wait: float) -> None:
    event = node.post("/v1/messages", body, arguments.idempotency_key)
    started = time.monotonic()
    _show_sent(event, event["peer"], arguments)
    message = event["message"]
    if message["type"] not in REQUEST_TYPES or event["role"] == DESK or not wait:
        return
    path = f"/v1/events?incident={quote(message['incident_id'], safe='')}&after={event['seq']}"
    while time.monotonic() - started < wait:
        for later in node.get(path)["events"]:
            if later.get("message", {}).get("type") == "02":
                _show_answer(later, event["peer"], started, arguments)
                return
        time.sleep(_POLL_SECONDS)
    raise Failed(f"{event['peer']} has not acknowledged in {wait:g} s: telephone them")


def _call(server: HostPort, form: Json, config: Config, arguments: Namespace, wait: float) -> None:
    message = with_new_id(from_json(form), arguments.caller.upper())
    packet, warnings = encode(message, config.codes)
    with closing(DirectCall(server, config.timers.reply)) as call:
        call.send(packet)
        started = time.monotonic()
        sent = {"message": to_json(message), "warnings": warnings, "packet": packet_text(packet)}
        _show_sent(sent, str(server), arguments)
        if message.type not in (*REQUEST_TYPES, "90") or not wait:
            return
        reply = call.answer(message, wait)
    if reply is None:
        raise Failed(f"{server} has not answered in {wait:g} s")
    if isinstance(reply, ProtocolError):
        raise Failed(f"{server} could not use the message: {reply.text}")
    _show_answer({"message": to_json(reply)}, str(server), started, arguments)


def _show_sent(event: Json, to: str, arguments: Namespace) -> None:
    if arguments.json:
        print_json(event)
        return
    for warning in event["warnings"]:
        warn(warning)
    to = "the eavesdroppers" if event["message"]["type"] == "20" else to
    done = "Recorded here" if event.get("role") == DESK else f"Sent to {to}"
    say(f"{done}: {event['packet']}")


def _show_answer(event: Json, by: str, started: float, arguments: Namespace) -> None:
    if arguments.json:
        print_json(event)
        return
    what = event["message"].get("incident_id", "the Type 90")
    say(f"{by} acknowledged {what} in {(time.monotonic() - started) * 1000:.0f} ms")
