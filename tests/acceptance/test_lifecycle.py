"""Starting and stopping a real node."""

import os
import resource
import socket
import subprocess

from tests.acceptance.harness import PATIENCE, TWISTD, AcceptanceTest, environment
from tests.samples import request_packet


class RefusedStartTests(AcceptanceTest):
    def refusal(self, node, *options):
        """The one message of a start that fails."""
        node.write_config()
        command = [*TWISTD, *options, "mtnd", "--config", node.config]
        done = subprocess.run(
            command,
            cwd=node.folder,
            env=environment(),
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        self.assertEqual(done.returncode, 1)
        self.assertNotIn("Traceback", done.stdout)
        [message] = done.stderr.splitlines()
        return message

    def test_a_bad_file(self):
        node = self.node("AMR", timers={"idle": 0})
        self.assertTrue(self.refusal(node).startswith(f"mtnd: {node.config}: timers.idle: "))

    def test_a_diagnostic_log_in_a_missing_folder(self):
        node = self.node("AMR")
        file = node.folder / "missing" / "mtnd.log"
        self.assertEqual(
            self.refusal(node, "--logfile", file),
            f"mtnd: --logfile: cannot write {file}: No such file or directory",
        )

    def test_a_user_number_that_nobody_has(self):
        for group in ([], ["--gid", "54321"]):
            message = self.refusal(self.node("AMR"), "-n", "--uid", "54321", *group)
            self.assertEqual(message, "mtnd: --uid: there is no user 54321")

    def test_a_busy_port_even_after_the_fork(self):
        node = self.node("AMR")
        with socket.create_server(("127.0.0.1", node.api_port)):
            message = self.refusal(node)
        where = node.settings["api"]["listen"]
        self.assertEqual(
            message, f"mtnd: api.listen: cannot listen on {where}: Address already in use"
        )
        self.assertNotIn("Traceback", (node.folder / "twistd.log").read_text())
        self.assertFalse((node.folder / "twistd.pid").exists())

    def test_two_daemons_cannot_share_a_state_folder(self):
        first = self.provider()
        message = self.refusal(self.node("AMR", state_dir=first.state), "-n")
        self.assertEqual(message, f"mtnd: the state folder {first.state} is in use by another mtnd")
        self.assertEqual(first.request("GET", "/healthz").status, 200)


class RunningTests(AcceptanceTest):
    def test_systemd_hears_of_the_start_and_sigterm_ends_it_in_order(self):
        amr = self.node("AMR", peers={"CFD": {"calls_from": "127.0.0.1"}})
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.bind(str(amr.folder / "notify"))
            systemd.settimeout(PATIENCE)
            amr.launch(env=environment(NOTIFY_SOCKET=str(amr.folder / "notify")))
            self.assertEqual(systemd.recv(100), b"READY=1")
        line = self.call(amr.port)
        line.send(request_packet("CFD3900000001"))
        self.assertTrue(line.receive().startswith("MI02CFD3900000001"))
        amr.stop()
        self.assertIsNone(line.receive())
        self.assertIn("shutdown complete", amr.log_records("s")[-1])
        amr.start().wait_for_incident("CFD3900000001", "acknowledged")
        self.assertNotIn("unclean", "".join(amr.log_records("s")))

    def test_a_thousand_circuits_despite_a_low_descriptor_limit(self):
        limits = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 < limits[1] < 2048 or os.uname().sysname != "Linux":
            self.skipTest("it needs 2048 descriptors, and Linux's many loopback addresses")
        self.addCleanup(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        hosts = {f"{n:03}": f"127.1.{n // 250}.{n % 250 + 1}" for n in range(1000)}
        amr = self.node("AMR", peers={code: {"calls_from": host} for code, host in hosts.items()})
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
        amr.start()
        resource.setrlimit(resource.RLIMIT_NOFILE, (2048, limits[1]))
        lines = [self.call(amr.port, host) for host in hosts.values()]
        for line in lines:
            line.send("MI90¶")
        self.assertEqual({line.receive() for line in lines}, {"MI91"})
        self.assertEqual(sum(c["up"] for c in amr.get("/v1/status")["circuits"]), 1000)
