"""Turn JSON messages, bare or as `decode` prints them, into raw MTN packets."""

import sys
from argparse import ArgumentParser, Namespace

from mtnd.cli import options
from mtnd.cli.json_input import read_input, read_objects
from mtnd.cli.output import warn
from mtnd.formatting import Json, visible
from mtnd.mtn import CodeTables, InvalidMessage, encode, from_json


def configure(parser: ArgumentParser) -> None:
    options.add_input(parser)
    options.add_config(parser)


def run(arguments: Namespace) -> int:
    codes = options.config_of(arguments).codes
    failed = False
    for line, form in read_objects(read_input(arguments.file)):
        if fault := form if isinstance(form, str) else _write(line, form, codes):
            print(f"mtnd: line {line}: {visible(fault)}", file=sys.stderr)
            failed = True
    return int(failed)


def _write(line: int, form: Json, codes: CodeTables) -> str | None:
    if "error" in form and "type" not in form:
        return f"no message, only the error: {form['error']}"
    try:
        packet, warnings = encode(from_json(form.get("message", form)), codes)
    except InvalidMessage as error:
        return str(error)
    sys.stdout.buffer.write(packet)
    for warning in warnings:
        warn(f"line {line}: {warning}")
    return None
