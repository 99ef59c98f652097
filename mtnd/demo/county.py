"""The demo's processes: four nodes and the EISEC simulator."""

import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from importlib.resources import files
from pathlib import Path

from mtnd.cli.client import NodeClient
from mtnd.cli.errors import Failed
from mtnd.config import load_config
from mtnd.eisec.simulator import DEFAULT_PASSWORD, DEFAULT_USERNAME
from mtnd.storage.tokens import FIRST_TOKEN_FILE

FIRE, AMBULANCE, SHERIFF, NEIGHBOUR = "CFD", "AMR", "SOD", "EBR"

_MTND = (sys.executable, "-m", "mtnd")
_TWISTD = (sys.executable, "-c", "from twisted.scripts.twistd import run; run()")
_PATIENCE_SECONDS = 60

_COMMON = """\
agency = "{agency}"
[api]
listen = "tcp:{api}:interface=127.0.0.1"
[timers]
redial_min = 1
redial_max = 2
assignment = {assignment}
[plan]
file = "../plan.csv"
equipment_column = "Service"
equipment = {{ ALS = "A", BLS = "B" }}
"""
_OWN = {
    FIRE: """\
[peers.AMR]
dial = "127.0.0.1:{mtn}"
[eisec]
servers = ["127.0.0.1:{eisec}"]
username = "{username}"
""",
    AMBULANCE: """\
[server]
listen = "tcp:{mtn}:interface=127.0.0.1"
eavesdrop = "tcp:{eavesdrop}:interface=127.0.0.1"
[peers.CFD]
calls_from = ["127.0.0.1"]
[peers.SOD]
eavesdrops_from = ["127.0.0.1"]
[eido]
listen = "tcp:{our_eido}:interface=127.0.0.1"
domain = "amr.example"
[peers.EBR]
eido_domain = "parks.example"
eido_from = ["127.0.0.1"]
eido_url = "ws://127.0.0.1:{their_eido}"
""",
    NEIGHBOUR: """\
[eido]
listen = "tcp:{their_eido}:interface=127.0.0.1"
domain = "parks.example"
[peers.AMR]
eido_domain = "amr.example"
eido_from = ["127.0.0.1"]
eido_url = "ws://127.0.0.1:{our_eido}"
""",
    SHERIFF: """\
[peers.AMR]
monitor = "127.0.0.1:{eavesdrop}"
""",
}


class Processes:
    """Nodes, each in a folder of its name. Call `stop` whatever becomes of them."""

    def __init__(self, folder: Path, *port_names: str) -> None:
        self._folder = folder
        self._ports = _free_ports(*port_names)
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def config(self, name: str) -> Path:
        return self._folder / name / "mtnd.toml"

    def link(self, name: str) -> str:
        token = (self._folder / name / "state" / FIRST_TOKEN_FILE).read_text().strip()
        return f"http://127.0.0.1:{self._ports[name]}/#token={token}"

    def start_node(self, name: str) -> None:
        self._spawn(name, *_TWISTD, "-n", "mtnd", "--config", str(self.config(name)))

    def crash_node(self, name: str) -> None:
        process = self._processes.pop(name)
        process.kill()
        process.wait()

    def check_running(self) -> None:
        for name, process in self._processes.items():
            if process.poll() is not None:
                output = (self._folder / f"{name}.out").read_text(errors="replace").splitlines()
                raise Failed(f"the demo's {name} has ended: {' '.join(output[-1:])}")

    def stop(self) -> None:
        for process in self._processes.values():
            process.terminate()
        for process in self._processes.values():
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            process.kill()
            process.wait()

    def _spawn(self, name: str, *command: str) -> None:
        with (self._folder / f"{name}.out").open("ab") as output:
            self._processes[name] = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, cwd=self._folder
            )


class County(Processes):
    def __init__(self, folder: Path, assignment_seconds: float) -> None:
        super().__init__(folder, "mtn", "eavesdrop", "eisec", "our_eido", "their_eido", *_OWN)
        self.nodes: dict[str, NodeClient] = {}
        (folder / "plan.csv").write_bytes((files("mtnd.demo") / "plan.csv").read_bytes())
        for agency, own in _OWN.items():
            values = {"api": self._ports[agency], "assignment": assignment_seconds, **self._ports}
            text = (_COMMON + own).format(agency=agency, username=DEFAULT_USERNAME, **values)
            self.config(agency).parent.mkdir()
            self.config(agency).write_text(text)
            self.nodes[agency] = NodeClient(load_config(self.config(agency), named_files=False))

    def start(self) -> None:
        address = f"127.0.0.1:{self._ports['eisec']}"
        self._spawn("eisec", *_MTND, "eisec", "simulate", "--listen", address)
        self.start_node(NEIGHBOUR)
        self.start_node(AMBULANCE)
        stored = subprocess.run(
            [*_MTND, "eisec", "set-password", "--config", self.config(FIRE)],
            input=DEFAULT_PASSWORD,
            capture_output=True,
            text=True,
        )
        if stored.returncode:
            raise Failed(f"the demo's EISEC password was not stored: {stored.stderr}")
        self._wait_until_connected(AMBULANCE, circuits=False)
        self.start_node(FIRE)
        self.start_node(SHERIFF)
        self._wait_until_connected(FIRE)
        self._wait_until_connected(SHERIFF)
        self._wait_until_connected(NEIGHBOUR)

    def is_connected(self, agency: str, circuits: bool = True) -> bool:
        with suppress(Failed):
            status = self.nodes[agency].get("/v1/status")
            links = [link["state"] == "logged-on" for link in status["eisec"]]
            return not circuits or all([*links, *(c["up"] for c in status["circuits"])])
        return False

    def _wait_until_connected(self, agency: str, circuits: bool = True) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while time.monotonic() < deadline:
            self.check_running()
            if self.is_connected(agency, circuits):
                return
            time.sleep(0.1)
        raise Failed(f"the demo's {agency} did not come up in {_PATIENCE_SECONDS} s")


def _free_ports(*names: str) -> dict[str, int]:
    with ExitStack() as held:
        return {
            name: held.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for name in names
        }
