"""Runs the `mtnd` command in this process."""

import io
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from twisted.trial.unittest import SynchronousTestCase

from mtnd.cli import main


class Outcome(NamedTuple):
    status: int
    out: bytes
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]


class CommandTest(SynchronousTestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.folder)
        self.patch(os, "environ", {})

    def file(self, name, text):
        path = self.folder / name
        path.write_text(text)
        return path

    def mtnd(self, *arguments, input=b""):
        streams = {
            "stdin": io.TextIOWrapper(io.BytesIO(input)),
            "stdout": io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True),
            "stderr": io.StringIO(),
        }
        patches = [self.patch(sys, name, stream) for name, stream in streams.items()]
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as ended:
            status = ended.code
        finally:
            for patch in patches:
                patch.restore()
        return Outcome(status, streams["stdout"].buffer.getvalue(), streams["stderr"].getvalue())
