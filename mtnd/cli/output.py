"""Printing for people and for programs. Whatever a peer wrote stays plain text."""

import json
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime

from mtnd.formatting import Json, visible

# Wide enough that no cell is folded when the output goes to a file or a pipe.
_UNBOUNDED = 10_000


def print_json(form: Json) -> None:
    print(json.dumps(form), flush=True)


def say(text: str) -> None:
    print(visible(text), flush=True)


def warn(text: str) -> None:
    print(f"warning: {visible(text)}", file=sys.stderr)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        table.add_column(Text(visible(heading)), overflow="fold")
    for row in rows:
        table.add_row(*(Text("" if cell is None else visible(str(cell))) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else _UNBOUNDED)
    with console.capture() as drawn:
        console.print(table)
    print("\n".join(line.rstrip() for line in drawn.get().splitlines()))


def local_time(rfc3339: str) -> str:
    moment = datetime.fromisoformat(rfc3339.replace("Z", "+00:00"))
    return f"{moment.astimezone():%Y-%m-%d %H:%M:%S}"
