"""Runs the example CAD clients as an integrator would."""

import subprocess
import sys

from tests.acceptance.harness import PATIENCE, wait_until
from tests.samples import ROOT

EXAMPLES = ROOT / "etc" / "examples"


class ExampleCad:
    """Isolated from site packages, so that it has the standard library only."""

    def __init__(self, test, name, *arguments):
        self._output = test.temporary_folder() / "output"
        with self._output.open("wb") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-I", "-S", EXAMPLES / name, *arguments],
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        test.addCleanup(self.kill)

    def printed(self, word):
        return [line for line in self._output.read_text().splitlines() if line.startswith(word)]

    def wait_for(self, word):
        return wait_until(lambda: self.printed(word), f"the example to print {word}")

    def kill(self):
        self.process.kill()
        self.process.wait(PATIENCE)


def wait_for_cad(node, state):
    wait_until(lambda: node.get("/v1/status")["cad"] == state, f"the CAD to be {state}")
