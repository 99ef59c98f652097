"""Turn raw MTN packets into JSON lines. The status is 1 if any packet could not be read."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

from mtnd.cli import options
from mtnd.cli.output import print_json
from mtnd.formatting import Json
from mtnd.mtn import CodeTables, Oversized, PacketError, decode, packet_framer, to_json
from mtnd.mtn.decoding import TOO_LONG
from mtnd.mtn.packets import packet_text

_DOS_END_OF_FILE = b"\x1a"


def configure(parser: ArgumentParser) -> None:
    options.add_input(parser)
    options.add_config(parser)
    parser.add_argument("--json", action="store_true", help="the output is JSON in any case")


def run(arguments: Namespace) -> int:
    codes = options.config_of(arguments).codes
    failed = False
    with options.open_input(arguments.file) as stream:
        for line in _lines(stream, codes):
            print_json(line)
            failed = failed or "error" in line
    return int(failed)


def _lines(stream: Any, codes: CodeTables) -> Iterator[Json]:
    framer = packet_framer()
    while data := stream.read1():
        for frame in framer.feed(data):
            yield _read(frame, codes)
    if framer.unfinished.strip(_DOS_END_OF_FILE):
        yield {"error": "the input ends before EOT", "packet": packet_text(framer.unfinished)}


def _read(frame: bytes | Oversized, codes: CodeTables) -> Json:
    if isinstance(frame, Oversized):
        return {"error": TOO_LONG}
    try:
        message, warnings = decode(frame, codes)
    except PacketError as error:
        return {"error": str(error), "packet": packet_text(frame)}
    return {"message": to_json(message), "warnings": list(warnings)}
