"""`mtnd send`, `status` and `tail` against real nodes."""

import json
import signal
import subprocess

from tests.acceptance.harness import MTND, PATIENCE, AcceptanceTest, environment, heed_sigint
from tests.samples import request

FLAGS = ["--determinant", "10D01", "--number", "12", "--street", "Elm", "--cross-street", "Oak"]


class SendTests(AcceptanceTest):
    def test_flags_and_json_reach_the_provider_and_show_the_acknowledgment(self):
        amr = self.provider()
        cfd = self.requestor(amr)
        by_flags = cfd.mtnd("send", "--to", "amr", "--test", "--party-name", "Pat Example", *FLAGS)
        self.assertEqual(by_flags.returncode, 0, by_flags.err)
        self.assertRegex(by_flags.out, r"AMR acknowledged CFD\d{10}")

        body = json.dumps({"to": "AMR", "message": request()}).encode()
        by_json = cfd.mtnd("send", "-", "--json", "--text", "Fall", input=body)
        self.assertEqual(
            [json.loads(line)["flag"] for line in by_json.out.splitlines()], ["S", "R"]
        )

        first, second = (incident["request"] for incident in amr.get("/v1/incidents")["incidents"])
        self.assertEqual(first["address"], {"number": "12", "name": "Elm"})
        self.assertEqual(first["cross_streets"], [{"name": "Oak"}])
        self.assertEqual(
            (first["incident_code"], first["reporting_party"]), ("TST", {"name": "Pat Example"})
        )
        self.assertEqual(second["text"], "Fall")

    def test_every_failure_is_status_1_with_its_cause(self):
        amr = self.provider(cad={"mode": "external"})
        cfd = self.requestor(amr)

        def failure(*arguments):
            done = cfd.mtnd("send", "--to", "AMR", *arguments)
            self.assertEqual(done.returncode, 1)
            return done.err

        self.assertIn("has not acknowledged in 0.2 s", failure("--wait", "0.2", *FLAGS))
        self.assertIn("address: the request has no location", failure("--determinant", "10D01"))
        amr.kill()
        cfd.wait_for_circuit("AMR", "client", up=False)
        self.assertIn("was not sent", failure(*FLAGS))
        cfd.kill()
        self.assertIn("cannot reach the node", failure(*FLAGS))

    def test_a_direct_call_needs_no_node_of_its_own(self):
        amr = self.provider()
        done = amr.mtnd("send", "--call", amr.address, "--as", "CFD", *FLAGS)
        (incident,) = amr.get("/v1/incidents")["incidents"]
        self.assertIn(f"acknowledged {incident['id']}", done.out)
        refused = amr.mtnd("send", "--call", amr.address, '{"type": "91"}', "--no-wait")
        self.assertEqual(refused.returncode, 0)
        amr.wait_for_alert("protocol-error")


class WatchTests(AcceptanceTest):
    def test_status_shows_circuits_and_alerts_with_a_peers_text_as_text(self):
        amr = self.provider()
        self.call(amr.port).send("MI10[bold]Bridge shut\r\nUse Elm¶")
        amr.wait_for_alert("operational-message")
        table = amr.mtnd("status").out
        self.assertRegex(table, r"CFD +server +up")
        self.assertIn("[bold]Bridge shut<CR><LF>Use Elm", table)
        self.assertEqual(json.loads(amr.mtnd("status", "--json").out)["cad"], "up")
        self.assertIn("R from CFD MI10[bold]Bridge shut<CR>", amr.mtnd("tail", "--no-follow").out)

    def test_tail_follows_across_a_restart_with_no_gap(self):
        amr = self.provider()
        with subprocess.Popen(
            [*MTND, "tail", "--json", "--after", "0", "--config", amr.config],
            env=environment(),
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            preexec_fn=heed_sigint,
        ) as tail:
            try:
                events = [json.loads(tail.stdout.readline())]
                amr.stop()
                amr.start()
                self.call(amr.port).send("MI80||Hello¶")
                while "packet" not in events[-1]:
                    events.append(json.loads(tail.stdout.readline()))
                tail.send_signal(signal.SIGINT)
                self.assertEqual(tail.wait(PATIENCE), 0)
            finally:
                tail.kill()
        self.assertEqual([event["seq"] for event in events], list(range(1, len(events) + 1)))
