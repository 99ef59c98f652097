"""Runs `mtnd probe` in this process against one of the servers."""

import io
import json
import shutil
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

from twisted.trial.unittest import SynchronousTestCase

from mtnd.cli import main

# For a server that will never answer. Tests that need an answer keep the usual waits.
BRIEFLY = ("--wait", "0.3")


class ProbeTest(SynchronousTestCase):
    def serve(self, kind, *arguments):
        server = kind(*arguments)
        self.addCleanup(server.stop)
        return server

    def script(self, text, name="mine.mtn"):
        folder = Path(tempfile.mkdtemp(prefix="mtnd-"))
        self.addCleanup(shutil.rmtree, folder)
        (folder / name).write_text(text)
        return folder / name

    def command(self, *arguments):
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            try:
                status = main(["probe", *map(str, arguments)])
            except SystemExit as ended:
                status = ended.code
        return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())

    def probe(self, server, *arguments):
        eavesdrop = f"127.0.0.1:{server.eavesdrop_port}"
        done = self.command(
            f"127.0.0.1:{server.port}", "--json", "--eavesdrop", eavesdrop, *arguments
        )
        done.reports = {r["check"]: r for r in map(json.loads, done.out.splitlines())}
        done.results = {name: report["result"] for name, report in done.reports.items()}
        done.findings = [f["text"] for r in done.reports.values() for f in r["findings"]]
        return done
