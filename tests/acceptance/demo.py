"""A running `mtnd demo`."""

import json
import os
import signal
import subprocess
from contextlib import suppress

from tests.acceptance.harness import MTND, PATIENCE, environment


class Demo:
    """It has a process group of its own, as under a shell, so a test can see what is left."""

    def __init__(self, test, *arguments):
        self.process = subprocess.Popen(
            [*MTND, "demo", "--json", *arguments],
            stdout=subprocess.PIPE,
            env=environment(),
            start_new_session=True,
        )
        test.addCleanup(self._end)
        nodes = [self.next_line() for _ in range(4)]
        self.links = {node["agency"]: node["link"] for node in nodes}
        self.configs = {node["agency"]: node["config"] for node in nodes}

    def next_line(self):
        return json.loads(self.process.stdout.readline())

    def _end(self):
        self.process.terminate()
        try:
            self.process.wait(PATIENCE)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.stdout.close()
