"""`mtnd log` as a process, on the logs that real nodes write."""

import contextlib
import gzip
import json
import os
import pty
import subprocess

from tests.acceptance.harness import MTND, AcceptanceTest, environment, run_mtnd, wait_until
from tests.reports.samples import TIMES, call, log_of
from tests.samples import request, unit_status


class LogReportTests(AcceptanceTest):
    def test_two_nodes_logs_through_a_crash(self):
        amr = self.provider()
        cfd = self.requestor(amr)
        incident = cfd.send("AMR", request())["message"]["incident_id"]
        cfd.wait_for_incident(incident, "acknowledged")
        for status in ("DI", "OS", "A1"):
            amr.send("CFD", unit_status(incident, status))
        cfd.wait_for_incident(incident, "closed")
        amr.kill()
        cfd.wait_for_circuit("AMR", "client", up=False)
        self.assertEqual(cfd.post("/v1/messages", {"to": "AMR", "message": request()}).status, 503)
        amr.start().wait_for_circuit("CFD", "server")
        wait_until(lambda: "is up" in cfd.log_records("c")[-1], "the note of the new circuit")

        for node in (amr, cfd):
            node.wait_for_logs()
        folders = amr.state / "log", cfd.state / "log"
        listed = run_mtnd("log", "incidents", "--json", *folders)
        served, unsent = map(json.loads, listed.out.splitlines())
        self.assertEqual(
            (served["id"], served["provider"], served["missing"]), (incident, "AMR", [])
        )
        self.assertEqual(unsent["state"], "undelivered")
        # A redial can reach the dying process's port, and so lose the circuit a second time.
        losses = sum("is down" in record for record in cfd.log_records("c"))
        for logs, count in ((folders, losses), (folders[:1], 1)):
            report = json.loads(run_mtnd("log", "report", "--json", *logs).out)
            outages = [(o["client"], o["server"], "end" in o) for o in report["outages"]]
            self.assertEqual(outages, [("CFD", "AMR", True)] * count)
            self.assertEqual((report["suspected_outages"], report["damaged"]), ([], 0))

    def test_standard_input(self):
        done = run_mtnd(
            "log", "incidents", "--json", "-", input=gzip.compress(log_of("CFD", call()))
        )
        self.assertEqual(json.loads(done.out)["seconds"], TIMES)
        self.assertNotIn("Reading", done.err)

    def test_a_terminal_shows_progress_and_the_output_stays_clean(self):
        log = self.temporary_folder() / "mc0124.log"
        log.write_bytes(log_of("CFD", call()))
        screen, terminal = pty.openpty()
        self.addCleanup(os.close, screen)
        command = [*MTND, "log", "incidents", "--json", str(log)]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=terminal, env=environment(TERM="xterm")
        ) as process:
            os.close(terminal)
            shown = b""
            with contextlib.suppress(OSError):
                while data := os.read(screen, 4096):
                    shown += data
            self.assertEqual(json.loads(process.stdout.read())["seconds"], TIMES)
        self.assertIn(b"Reading", shown)
        self.assertIn(b"100%", shown)
