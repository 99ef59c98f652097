"""A real node's signals and watchdog, and what it must never wait for."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess

from tests.acceptance.harness import PATIENCE, TWISTD, AcceptanceTest, environment, wait_until
from tests.certificates import Authority
from tests.samples import request

CFD = {"CFD": {"calls_from": "127.0.0.1"}}


def twistd_after(code):
    return [*TWISTD[:-1], f"{code}\n{TWISTD[-1]}"]


def is_up(node):
    with contextlib.suppress(OSError):
        return node.request("GET", "/healthz", token=None).status == 200


class ProcessTest(AcceptanceTest):
    def assertServes(self, node):
        line = self.call(node.port)
        line.send("MI90¶")
        self.assertEqual(line.receive(), "MI91")
        return line


class SignalTests(ProcessTest):
    def test_sigusr1_does_not_end_it_and_its_last_line_is_written(self):
        amr = self.provider()
        amr.process.send_signal(signal.SIGUSR1)
        self.assertServes(amr)
        self.assertEqual(amr.stop(), -signal.SIGTERM)
        self.assertIn("Server Shut Down", amr.diagnostics)

    def test_sighup_reopens_the_log_if_it_can_and_sigusr1_rotates_it(self):
        amr = self.node("AMR", peers=CFD)
        log, moved = amr.folder / "mtnd.log", amr.folder / "moved.log"
        amr.launch("--logfile", str(log))

        def logged(file, text):
            wait_until(lambda: file.is_file() and text in file.read_text(), f"{text} in {file}")

        logged(log, "is ready")
        log.rename(moved)
        log.mkdir()
        amr.process.send_signal(signal.SIGHUP)
        logged(moved, "were reloaded")
        self.assertIn("The log stays in its old file", moved.read_text())
        log.rmdir()
        amr.process.send_signal(signal.SIGHUP)
        logged(log, "were reloaded")
        amr.process.send_signal(signal.SIGUSR1)
        logged(amr.folder / "mtnd.log.1", "were reloaded")
        self.assertServes(amr)

    def test_the_watchdog_is_fed_only_while_the_reactor_turns(self):
        amr = self.node("AMR")
        amr.twistd = twistd_after(
            "import signal, time\n"
            "signal.signal(signal.SIGUSR2, lambda *_: (open('frozen', 'w'), time.sleep(60)))"
        )
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.bind(address := str(amr.folder / "notify"))
            systemd.settimeout(PATIENCE)
            amr.launch(env=environment(NOTIFY_SOCKET=address, WATCHDOG_USEC="200000"))
            heard = [systemd.recv(100) for _ in range(3)]
            self.assertEqual(sorted(heard), [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"])
            amr.process.send_signal(signal.SIGUSR2)
            wait_until((amr.folder / "frozen").exists, "the freeze")
            systemd.settimeout(0.5)
            with self.assertRaises(TimeoutError):
                for _ in range(1000):
                    systemd.recv(100)


class StallTests(ProcessTest):
    def unread_output(self):
        """A node whose standard output is a pipe that is already full, and the pipe."""
        amr = self.node("AMR", peers=CFD)
        amr.write_config()
        (amr.folder / "twistd.out").touch()
        output, into = os.pipe()
        self.addCleanup(os.close, output)
        os.set_blocking(into, False)
        with contextlib.suppress(BlockingIOError):
            while os.write(into, b"\n" * 4096):
                pass
        os.set_blocking(into, True)
        few = "from mtnd.daemon.diagnostics import DiagnosticLog as L; L.MAX_WAITING = 3"
        command = [*twistd_after(few), "-n", "mtnd", "--config", amr.config]
        amr.process = subprocess.Popen(command, cwd=amr.folder, env=environment(), stdout=into)
        os.close(into)
        wait_until(lambda: is_up(amr), "the start")
        return amr, output

    def test_a_log_that_nobody_reads_drops_lines_and_says_how_many(self):
        amr, output = self.unread_output()
        self.assertServes(amr)
        metric = re.search(rb"(?m)^mtnd_diagnostic_lines_dropped_total (\d+)", amr.get("/metrics"))
        self.assertGreater(int(metric[1]), 0)
        os.set_blocking(output, False)
        said = bytearray()

        def has_said_so():
            with contextlib.suppress(BlockingIOError):
                said.extend(os.read(output, 1 << 20))
            return metric[1] + b" lines were dropped" in said

        wait_until(has_said_so, "the count")

    def test_a_log_that_nobody_reads_does_not_prevent_a_stop(self):
        amr, _ = self.unread_output()
        self.assertServes(amr)
        self.assertEqual(amr.stop(), -signal.SIGTERM)
        self.assertIn("shutdown complete", amr.log_records("s")[-1])

    def test_lookups_that_never_end_delay_neither_other_dials_nor_a_stop(self):
        amr = self.provider()
        silent = {f"S{n:02}": {"dial": f"host{n}.invalid:142"} for n in range(15)}
        cfd = self.node("CFD", peers={**silent, "AMR": {"dial": f"localhost:{amr.port}"}})
        cfd.twistd = twistd_after(
            "import socket, time; real = socket.getaddrinfo\n"
            "socket.getaddrinfo = lambda host, *more: "
            "time.sleep(600) if host.endswith('.invalid') else real('127.0.0.1', *more)"
        )
        cfd.start().wait_for_circuit("AMR", "client")
        self.assertEqual(cfd.stop(), -signal.SIGTERM)

    def test_tokens_change_at_once_and_stand_while_their_file_cannot_be_read(self):
        amr = self.provider()
        cad, desk = (amr.mtnd("token", "create", name).out.strip() for name in ("cad", "desk"))
        stream = self.stream(amr, token=desk)
        amr.mtnd("token", "revoke", "desk")
        self.assertEqual(amr.request("GET", "/v1/status", token=desk).status, 401)
        self.assertIsNone(stream.next())
        # Opening a FIFO waits for a writer, as a file does for a stalled disk.
        os.mkfifo(amr.state / "stalled")
        (amr.state / "stalled").rename(amr.state / "tokens.json")
        statuses = [amr.request("GET", "/v1/status", token=t).status for t in (desk, cad)]
        self.assertEqual(statuses, [401, 200])
        self.assertServes(amr)
        self.assertEqual(amr.stop(), -signal.SIGTERM)

    def test_a_serving_reactor_opens_no_file_and_imports_nothing(self):
        watch = twistd_after(
            "import os, sys, threading\n"
            "node = os.getpid()\n"
            "def hook(event, arguments):\n"
            "    serving = getattr(sys.modules.get('twisted.internet.reactor'), 'running', 0)\n"
            "    if serving and event in ('open', 'import', 'os.listdir', 'os.scandir'):\n"
            "        if threading.current_thread().name == 'MainThread' and os.getpid() == node:\n"
            "            if not str(arguments[0]).startswith('/proc/'):\n"
            "                os.write(1, f'WAITED: {event} {arguments[0]}\\n'.encode())\n"
            "sys.addaudithook(hook)"
        )
        authority = Authority(self.temporary_folder())
        amr = self.node(
            "AMR",
            peers={"CFD": {"calls_from": "127.0.0.1", "tls_name": "cfd.example"}},
            tls=authority.issue("amr.example"),
            alerts={"command": ["tee", "paged"]},
        )
        cfd = self.node(
            "CFD",
            peers={"AMR": {"dial": f"localhost:{amr.port}", "tls_name": "amr.example"}},
            tls=authority.issue("cfd.example"),
        )
        amr.twistd = cfd.twistd = watch
        amr.start()
        cfd.start().wait_for_circuit("AMR", "client")
        sent = cfd.send("AMR", request(position=None, county_map="1543;546", text="Café"))
        incident_id = sent["message"]["incident_id"]
        self.assertIn("point", amr.wait_for_incident(incident_id, "acknowledged"))
        wait_until((amr.folder / "paged").exists, "the page")
        self.stream(amr)
        for path in ("/", "/metrics", "/v1/codes", "/v1/plan/10D1", "/v1/openapi.json"):
            amr.get(path)
        amr.post("/v1/session", {"token": amr.token})
        amr.post(f"/v1/incidents/{incident_id}/close")
        amr.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "were reloaded" in amr.diagnostics, "the reload")
        self.assertEqual(re.findall("WAITED.*", amr.diagnostics + cfd.diagnostics), [])


class PagingTests(ProcessTest):
    def test_a_failed_page_is_sent_again_and_a_flapping_circuit_is_counted(self):
        script = "[ -e tried ] || { touch tried; exit 1; }; cat >>pages"
        amr = self.provider(alerts={"command": ["sh", "-c", script]})
        for _ in range(15):
            self.assertServes(amr).close()
            alert = amr.wait_for_alert("circuit-down")
        self.assertEqual(alert["count"], 15)
        pages = amr.folder / "pages"

        def counts():
            lines = pages.read_text().splitlines() if pages.exists() else []
            return [json.loads(line)["count"] for line in lines]

        wait_until(lambda: 1 in counts(), "the second try")
        amr.stop()
        # Or one more, if those calls took so long that a page fell due among them.
        self.assertIn(len(counts()), (2, 3))
        self.assertEqual(counts()[-1], 15)
