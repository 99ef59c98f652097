"""Time servers, and a wall clock that steps under a running node."""

import contextlib
import os
import socket
import threading
import time

from mtnd.mtn import to_mtn_time
from tests.acceptance.harness import (
    PATIENCE,
    AcceptanceTest,
    Line,
    environment,
    free_port,
    wait_until,
)
from tests.samples import ROOT, request

HOUR = 3600

# Shifts the wall clock of one process by the number in a file.
SITECUSTOMIZE = """
import os, pathlib, time
real, shift = time.time, pathlib.Path(os.environ["SHIFT_FILE"])
time.time = lambda: real() + float(shift.read_text())
"""


class TimeTest(AcceptanceTest):
    def listener(self):
        server = socket.create_server(("127.0.0.1", free_port()))
        server.settimeout(PATIENCE)
        self.addCleanup(server.close)
        return server, f"127.0.0.1:{server.getsockname()[1]}"

    def time_server(self, ahead_by=0):
        server, address = self.listener()

        def serve():
            with contextlib.suppress(OSError):
                while True:
                    with server.accept()[0] as caller:
                        count = to_mtn_time(time.time() + ahead_by) % 2**32
                        caller.sendall(count.to_bytes(4, "big"))

        threading.Thread(target=serve, daemon=True).start()
        self.addCleanup(server.shutdown, socket.SHUT_RDWR)
        return address

    def start_shiftable(self, node, shift=0):
        (node.folder / "sitecustomize.py").write_text(SITECUSTOMIZE)
        self.shift(node, shift)
        path = f"{node.folder}{os.pathsep}{ROOT}"
        return node.start(env=environment(PYTHONPATH=path, SHIFT_FILE=str(node.folder / "shift")))

    def shift(self, node, seconds):
        (node.folder / "draft").write_text(str(seconds))
        (node.folder / "draft").replace(node.folder / "shift")


class TimeServerTests(TimeTest):
    def test_refusing_and_silent_servers_are_passed_over_and_skew_is_raised(self):
        refusing, (_, silent) = f"127.0.0.1:{free_port()}", self.listener()
        wrong = self.time_server(ahead_by=HOUR)
        servers = [refusing, silent, wrong]
        node = self.node("AMR", time={"servers": servers, "timeout": 0.5, "interval": 1}).start()
        self.assertIn(f"behind the time server {wrong}", node.wait_for_alert("clock-skew")["text"])
        self.assertLess(abs(node.get("/v1/status")["clock"]["skew"] + HOUR), PATIENCE)

    def test_the_clocks_agree_after_2036(self):
        ahead = 2**32 + HOUR - to_mtn_time(time.time())
        node = self.node("AMR", time={"servers": self.time_server(ahead)})
        self.start_shiftable(node, ahead)
        reading = wait_until(lambda: node.get("/v1/status").get("clock"), "the check")
        self.assertTrue(reading["time"].startswith("2036-02-07"))
        self.assertLess(abs(reading["skew"]), PATIENCE)
        self.assertRegex(node.log_records("s")[0], r"^N42949709\d\d|^N42949708\d\d")


class SteppedClockTests(TimeTest):
    def requestor_of(self, address, **timers):
        node = self.node("CFD", peers={"AMR": {"dial": address}}, timers=timers)
        node.settings["time"] = {"servers": self.time_server(), "max_skew": 600}
        return self.start_shiftable(node)

    def answer(self, server, node):
        line = Line(server.accept()[0])
        self.addCleanup(line.close)
        node.wait_for_circuit("AMR", "client")
        return line

    def test_every_timer_still_runs_after_a_step_back(self):
        server, address = self.listener()
        node = self.requestor_of(address, idle=1, reply=1, assignment=1, stale=1.5)
        first = Line(server.accept()[0])
        self.addCleanup(first.close)
        sent = wait_until(lambda: sent_request(node), "a request to leave")
        self.shift(node, -HOUR)
        self.assertIn("MI90", iter(first.receive, None))
        server.accept()[0].close()
        for kind in ("no-acknowledgment", "no-assignment", "clock-skew"):
            node.wait_for_alert(kind)
        self.assertEqual(node.wait_for_incident(sent, "closed")["closed_as"], "stale")

    def test_no_timer_runs_early_after_a_step_forward(self):
        server, address = self.listener()
        node = self.requestor_of(address, idle=600, reply=600, assignment=600, stale=600)
        line = self.answer(server, node)
        first = node.send("AMR", request())["message"]["incident_id"]
        self.shift(node, HOUR)
        node.wait_for_alert("clock-skew")
        second = node.send("AMR", request())["message"]["incident_id"]
        self.assertEqual([line.receive()[:17] for _ in "12"], [f"MI01{first}", f"MI01{second}"])
        self.assertEqual([alert["kind"] for alert in node.alerts()], ["clock-skew"])
        self.assertEqual(node.get(f"/v1/incidents/{first}")["state"], "requested")
        self.shift(node, 0)
        wait_until(lambda: not node.alerts(), "the alert to end")
        self.assertGreater(node.send("AMR", request())["message"]["incident_id"], second)


def sent_request(node):
    """The id of a request that left, or None if the circuit was not up."""
    if any(circuit["up"] for circuit in node.get("/v1/status")["circuits"]):
        response = node.post("/v1/messages", {"to": "AMR", "message": request()})
        return response.body["message"]["incident_id"] if response.status == 201 else None
    return None
