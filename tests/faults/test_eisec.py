import socket
import time

from tests.acceptance.eisec_harness import USERNAME, EisecTest, wait_for_links
from tests.faults.county import SOAK, FaultTest

KILLS = 30 if SOAK else 1


class PasswordChangeTests(FaultTest, EisecTest):
    def test_kill_9_during_a_change_never_locks_the_account(self):
        simulator = self.simulator("--delay", "0.01")
        self.start_county(eisec={"servers": simulator.addresses, "username": USERNAME})
        self.set_password(self.amr)
        wait_for_links(self.amr, "logged-on")
        for _ in range(KILLS):
            failed = simulator.failed_logons
            with socket.create_connection(("127.0.0.1", self.amr.api_port)) as link:
                link.sendall(
                    "POST /v1/eisec/change-password HTTP/1.1\r\nHost: mtnd\r\n"
                    f"Authorization: Bearer {self.amr.token}\r\n\r\n".encode()
                )
                time.sleep(self.chance.uniform(0, 0.015))
                self.amr.kill()
            self.amr.start()
            wait_for_links(self.amr, "logged-on")
            self.assertLessEqual(simulator.failed_logons - failed, 1)
            self.assertEqual(self.amr.post("/v1/locations", {"number": "01632 960001"}).status, 200)
            self.wait_for_traffic()
            self.audit.check()
        changes = simulator.count("password changed")
        self.report(
            f"{KILLS} kills, {changes} passwords changed, {simulator.failed_logons} failed logons"
        )
