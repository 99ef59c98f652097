"""Logs for tests. A line of a story is `(seconds after NOON, sender, packet)`."""

import io
import json
import shutil
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from html.parser import HTMLParser
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from twisted.trial.unittest import SynchronousTestCase

from mtnd.cli import main
from mtnd.mtn import to_mtn_time
from mtnd.reports.reader import Entry, read_chunks
from tests.samples import wire

NOON = 1737720000  # 2025-01-24 12:00:00 UTC
ID = "CFD3946708800"


def read_log(*chunks):
    """The entries and damage of a whole uncompressed log, in order."""
    items = []
    for batch in read_chunks(chunks):
        items += [*map(Entry._make, batch.fields(0)), *batch.damage]
    return sorted(items, key=attrgetter("offset"))


def record(flag, after, rest):
    return wire(f"{flag}{to_mtn_time(NOON + after):010}{rest}¶")


def request(incident=ID, code="MCP", level="D", community="MTZ", kind="01", text="Fell"):
    return f"MI{kind}{incident}|R1^A|1|{code}|{level}^12||Elm|ST||{community}^^^{text}^^10D02"


def status(unit, code, incident=ID):
    return f"MI04{incident}|77^{unit}|AAM2^{code}"


def call(start=0, incident=ID, on_scene=552, **details):
    """An incident on the timetable of the specification's Appendix F."""
    story = [
        (0, "CFD", request(incident, **details)),
        (1, "AMR", f"MI02{incident}|77"),
        (2, "CFD", status("E31", "DI", incident)),
        (15, "AMR", status("023", "DI", incident)),
        (30, "AMR", status("023", "RG", incident)),
        (171, "CFD", f"MI03{incident}^^^^^\nThird floor"),
        (254, "CFD", status("E31", "OS", incident)),
        (on_scene, "AMR", status("023", "OS", incident)),
        (615, "CFD", status("E31", "CO", incident)),
        (881, "AMR", status("023", "TR22070988", incident)),
        (1231, "AMR", status("023", "AD", incident)),
        (1361, "AMR", status("023", "A1", incident)),
    ]
    return [(start + after, *rest) for after, *rest in story if after is not None]


TIMES = {"acknowledge": 1, "dispatch": 15, "on_scene": 552, "at_destination": 1231}


def log_of(author, story, skew=0, remote=None):
    remote = remote or ("AMR" if author == "CFD" else "CFD")
    return b"".join(
        record("S" if sender == author else "R", after + skew, remote + packet)
        for after, sender, packet in sorted(story, key=lambda line: line[0])
    )


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.words = [], [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        self.words += data


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]


class LogTest(SynchronousTestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp(prefix="mtnd-"))
        self.addCleanup(shutil.rmtree, self.folder)

    def write(self, name, *parts):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"".join(parts))
        return path

    def log(self, action, *options, paths=None):
        arguments = ["log", action, *(paths or [self.folder]), "--timezone", "UTC", *options]
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            try:
                status = main([str(argument) for argument in arguments])
            except SystemExit as exit:
                status = exit.code
        return Ran(status, out.getvalue(), err.getvalue())

    def rows(self, *options):
        ran = self.log("incidents", "--json", *options)
        self.assertEqual(ran.status, 0, ran.err)
        return ran.lines

    def row(self, *options):
        [row] = self.rows(*options)
        return row

    def report(self, *options):
        [report] = self.log("report", "--json", *options).lines
        return report
