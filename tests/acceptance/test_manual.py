"""Types the manual's commands into a shell, and compares what they print with the page.

In the output shown, `…` stands for anything, and a long or timed number for any number.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys

from tests.acceptance.harness import PATIENCE, AcceptanceTest, environment, free_port, wait_until
from tests.samples import ROOT
from tests.tools import require

PORTS = ("1142", "1143", "8142", "2142", "8201", "8202")
# A reader leaves these running, and opens another terminal.
ENDLESS = re.compile(r"make run|curl -N|python3 \S+raw_cad")
# These only look, and a reader is slow enough to find what a test must wait for.
LOOKING = re.compile(r"mtnd (status|log)|cat \S+$")

# The real programs, but that a node with no configuration has this test's ports.
PROGRAM = """
import sys
from mtnd.config.loading import _TRYING_OUT as settings
settings["server"]["listen"] = "tcp:1142:interface=127.0.0.1"
settings["server"]["eavesdrop"] = "tcp:1143:interface=127.0.0.1"
settings["api"]["listen"] = "tcp:8142:interface=127.0.0.1"
from {module} import {function}
sys.exit({function}())
"""


def examples(page, section=None):
    """Each command, with the output that is shown for it. An `sh` block is one command."""
    text = (ROOT / page).read_text(encoding="utf-8")
    if section:
        text = text.split(f"\n## {section}\n")[1].split("\n## ")[0]
    found = []
    for kind, block in re.findall(r"```(sh|console)\n(.*?)```", text, re.DOTALL):
        if kind == "sh":
            found.append((block.strip(), ""))
        else:
            found += re.findall(r"(?m)^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block)
    return found


def pattern(shown):
    pieces = [r"\s+".join(map(re.escape, piece.split())) for piece in shown.split("…")]
    return re.compile(re.sub(r"\d{10}|\d+(?=\\s\+ms)", r"\\d+", ".*".join(pieces)), re.DOTALL)


class ManualTests(AcceptanceTest):
    def setUp(self):
        require("curl")
        self.ports = {port: str(free_port()) for port in PORTS}
        self.clone = self.temporary_folder()
        self.outputs = 0
        self.make_clone()
        self.shell = subprocess.Popen(
            [require("bash")],
            stdin=subprocess.PIPE,
            text=True,
            cwd=self.clone,
            env=environment(
                PATH=f"{self.clone}/.venv/bin:{os.environ['PATH']}",
                no_proxy="*",
                MAKEFLAGS="",
                VENV=".venv",
            ),
            start_new_session=True,
        )
        self.addCleanup(self.end_processes)

    def make_clone(self):
        """As it is once installed. test_install does the installing."""
        for name in ("Makefile", "setup.cfg"):
            shutil.copy2(ROOT / name, self.clone)
        (self.clone / "etc").symlink_to(ROOT / "etc")
        programs = self.clone / ".venv/bin"
        programs.mkdir(parents=True)
        for name in ("python", "python3"):
            (programs / name).symlink_to(sys.executable)
        for name, module, function in (
            ("mtnd", "mtnd.cli", "main"),
            ("twistd", "twisted.scripts.twistd", "run"),
        ):
            text = PROGRAM.format(module=module, function=function)
            (programs / name).write_text(f"#!{sys.executable}\n{self.on_our_ports(text)}")
            (programs / name).chmod(0o755)
        (self.clone / ".venv/.installed").touch()

    def end_processes(self):
        # twistd's daemons leave the shell's group, and remove these files when they end.
        for file in self.clone.glob("tutorial/*.pid"):
            with contextlib.suppress(FileNotFoundError, ProcessLookupError):
                os.kill(int(file.read_text()), signal.SIGKILL)
        os.killpg(self.shell.pid, signal.SIGKILL)
        self.shell.communicate(timeout=PATIENCE)

    def on_our_ports(self, text):
        return re.sub(rf"\b({'|'.join(PORTS)})\b", lambda port: self.ports[port[0]], text)

    def type(self, command):
        """Gives the file of its output, once it has succeeded or is left running."""
        self.outputs += 1
        output, status = (self.clone / f"{name}-{self.outputs}" for name in ("output", "status"))
        output.touch()
        status.touch()
        ending = "&" if ENDLESS.match(command) else ""
        self.shell.stdin.write(
            f"trap 'failed=$?' ERR; failed=0\n"
            f"{{ {self.on_our_ports(command)}\n}} </dev/null >{output} 2>&1 {ending}\n"
            f"echo $failed >{status}\n"
        )
        self.shell.stdin.flush()
        ended = wait_until(status.read_text, f"{command} to end", 4 * PATIENCE)
        self.assertEqual(ended, "0\n", f"{command}\n{output.read_text()}")
        return output

    def follow(self, steps):
        self.assertTrue(steps)
        for command, shown in steps:
            self.expect(command, self.on_our_ports(shown))

    def expect(self, command, shown):
        output = self.type(command)

        def matches():
            nonlocal output
            if pattern(shown).search(output.read_text()):
                return True
            if LOOKING.match(command):
                output = self.type(command)
            return False

        try:
            wait_until(matches)
        except AssertionError:
            self.fail(f"{command} printed\n{output.read_text()}\nand not\n{shown}")

    def test_the_readme_and_then_the_integration_page(self):
        (targets, _), *steps = examples("README.md")
        run, test = targets.splitlines()
        self.expect(run, "AMR is ready")
        self.expect(test.replace("make", "make --dry-run"), "twisted.trial")
        self.follow(steps)
        self.expect("curl -s http://127.0.0.1:8142/", "<html")

        first = examples("docs/integrating.md", "A first call")
        self.follow(first)
        self.follow(examples("docs/tutorial.md", "Start two agencies"))
        *sending, raw_cad = examples("docs/integrating.md")[len(first) :]
        self.follow(sending)
        self.expect("mtnd log cat amr/log", "MI01")
        self.follow([raw_cad])

    def test_the_tutorial(self):
        install = examples("docs/tutorial.md", "Install")
        self.follow(examples("docs/tutorial.md")[len(install) :])
        self.assertIn("<svg", (self.clone / "tutorial/report.html").read_text())
        wait_until(lambda: not list(self.clone.glob("tutorial/*.pid")), "the nodes to stop")
