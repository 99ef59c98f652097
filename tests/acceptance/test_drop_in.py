"""Taking the place of another front end: its ports, its user and its log folder."""

import os
import pwd
import signal
import socket
import time
from datetime import datetime, timedelta, timezone

from mtnd.mtn import to_mtn_time
from tests.acceptance.harness import AcceptanceTest, endpoint, wait_until
from tests.certificates import Authority
from tests.samples import request, request_packet, wire

PEERS = {"CFD": {"calls_from": "127.0.0.1", "eavesdrops_from": "127.0.0.1"}}


class RootTests(AcceptanceTest):
    skip = None if os.geteuid() == 0 else "it needs root"

    def setUp(self):
        self.user = pwd.getpwnam("nobody")
        self.addCleanup(os.umask, os.umask(0o022))

    def open_node(self, agency, **settings):
        node = self.node(agency, **settings)
        node.folder.chmod(0o755)
        return node

    def assert_all_the_users(self, *folders):
        paths = [path for folder in folders for path in (folder, *folder.rglob("*"))]
        self.assertGreater(len(paths), 5)
        self.assertEqual([path for path in paths if path.lstat().st_uid != self.user.pw_uid], [])

    def test_it_binds_142_and_143_and_every_file_is_the_users(self):
        for port in (142, 143):
            try:
                socket.create_server(("127.0.0.1", port)).close()
            except OSError:
                self.skipTest(f"port {port} is taken")
        amr = self.open_node("AMR", peers=PEERS, state_dir="lib/mtnd", log_dir="log/mtnd")
        amr.settings["server"] = {"listen": endpoint(142), "eavesdrop": endpoint(143)}
        amr.settings["cad"] = {"socket": "unix:lib/mtnd/cad.sock"}
        amr.settings["eisec"] = {"servers": f"127.0.0.1:{amr.api_port}", "username": "AMBSVC1"}
        amr.state, logs = amr.folder / "lib/mtnd", amr.folder / "log/mtnd"
        amr.start("--uid", "nobody")
        self.assertIn(f"set uid/gid {self.user.pw_uid}/", amr.diagnostics)
        listener, line = self.call(143), self.call(142)
        self.assertTrue(listener.receive().startswith("N"))
        line.socket.sendall(wire(request_packet("CFD3900000001")).replace(b"Elm", b"Caf\xe9"))
        self.assertTrue(line.receive().startswith("MI02CFD3900000001"))
        token = amr.mtnd("token", "create", "cad").out.strip()
        self.assertEqual(amr.request("GET", "/v1/incidents", token=token).status, 200)
        amr.process.send_signal(signal.SIGHUP)
        wait_until(lambda: "were reloaded" in amr.diagnostics, "the reload")
        self.assert_all_the_users(amr.state, logs)
        self.assertEqual(amr.state.stat().st_mode & 0o777, 0o700)

    def test_a_plan_is_reloaded_as_the_user(self):
        amr = self.open_node("AMR", plan={"file": "plan.csv"})
        (amr.folder / "plan.csv").write_text("Code,Send\n1A1,BLS\n")
        amr.start("--uid", "nobody")
        (amr.folder / "plan.csv").write_text("Code,Send\n1A1,ALS\n")
        amr.process.send_signal(signal.SIGHUP)
        wait_until(lambda: " reloaded" in amr.diagnostics, "the reload")
        self.assertEqual(amr.get("/v1/plan/1A1")["row"]["Send"], "ALS", amr.diagnostics)

    def test_state_that_root_made_first_and_tls_by_host_name(self):
        authority = Authority(self.temporary_folder())
        peers = {"CFD": PEERS["CFD"] | {"tls_name": "cfd.example"}}
        amr = self.provider(tls=authority.issue("amr.example"), peers=peers)
        peer = {"dial": f"localhost:{amr.port}", "tls_name": "amr.example"}
        cfd = self.open_node("CFD", tls=authority.issue("cfd.example"), peers={"AMR": peer})
        cfd.write_config()
        self.assertEqual(cfd.mtnd("token", "create", "cad").returncode, 0)
        cfd.start("--uid", "nobody").wait_for_circuit("AMR", "client")
        sent = cfd.send("AMR", request(text="Café – chest pain"))
        cfd.wait_for_incident(sent["message"]["incident_id"], "acknowledged")
        self.assert_all_the_users(cfd.state)
        self.assertIn(f"cannot read {authority.file}, so a reload will fail", cfd.diagnostics)


class AdoptionTests(AcceptanceTest):
    def test_todays_log_is_continued_and_last_years_is_kept(self):
        # A zone where it is about noon, so that the day cannot turn during the test.
        hours = 12 - datetime.now(timezone.utc).hour
        today = datetime.now(timezone(timedelta(hours=hours)))
        amr = self.node("AMR", timezone=f"Etc/GMT{-hours:+}")
        amr.settings["peers"] = {"CFD": {"dial": amr.eavesdrop_address}}
        logs = amr.state / "log"
        logs.mkdir(parents=True)
        now, long_ago = time.time(), today.replace(year=today.year - 4).timestamp()
        torn = wire(f"R{to_mtn_time(now)}CFDMI90¶S{to_mtn_time(now)}CFDMI9")
        old = wire(f"S{to_mtn_time(long_ago)}CFDMI90¶")
        (logs / f"ms{today:%m%d}.log").write_bytes(torn)
        (logs / f"mc{today:%m%d}.log").write_bytes(old)
        amr.start().stop()
        self.assertTrue((logs / f"ms{today:%m%d}.log").read_bytes().startswith(torn + b"\x04N"))
        self.assertEqual((logs / f"{today.year - 4}/mc{today:%m%d}.log").read_bytes(), old)
