"""A real `mtnd eisec simulate` process, and nodes that use it."""

import json
import subprocess

from tests.acceptance.harness import (
    MTND,
    PATIENCE,
    AcceptanceTest,
    environment,
    free_port,
    wait_until,
)

USERNAME, PASSWORD = "AMBSVC1", "Lantern42"


class RunningSimulator:
    def __init__(self, folder, *flags, servers=1, password=PASSWORD):
        self.addresses = [f"127.0.0.1:{free_port()}" for _ in range(servers)]
        self._output = folder / "simulator.out"
        listens = [f"--listen={address}" for address in self.addresses]
        with self._output.open("wb") as output:
            self.process = subprocess.Popen(
                [*MTND, "eisec", "simulate", "--json", *listens, *map(str, flags)],
                stdin=subprocess.PIPE,
                stdout=output,
                env=environment(),
            )
        with self.process.stdin as stdin:
            stdin.write(password.encode() + b"\n")

    @property
    def reports(self):
        return [json.loads(line) for line in self._output.read_text().split("\n")[:-1]]

    @property
    def failed_logons(self):
        return self.reports[-1]["failed_logons"]

    def count(self, event):
        return sum(report["event"] == event for report in self.reports)

    def stop(self):
        self.process.kill()
        self.process.wait(PATIENCE)


def link_states(node):
    return [link["state"] for link in node.get("/v1/status")["eisec"]]


def wait_for_links(node, *states):
    wait_until(lambda: link_states(node) == list(states), f"the EISEC links to be {states}")


class EisecTest(AcceptanceTest):
    def simulator(self, *flags, **options):
        simulator = RunningSimulator(self.temporary_folder(), *flags, **options)
        self.addCleanup(simulator.stop)
        wait_until(lambda: simulator.reports, "the simulator to start")
        return simulator

    def eisec_node(self, simulator, **settings):
        """CFD, not started and with no password."""
        eisec = {"servers": simulator.addresses, "username": USERNAME}
        node = self.node("CFD", eisec=eisec, **settings)
        node.write_config()
        return node

    def set_password(self, node, password=PASSWORD, *flags):
        done = node.mtnd("eisec", "set-password", *flags, input=password.encode() + b"\n")
        self.assertEqual(done.returncode, 0, done.err)
        return done
