"""SIGHUP, on a real node."""

import os
import signal

from tests.acceptance.harness import AcceptanceTest, endpoint, free_port, wait_until


def hang_up(node, outcome):
    """Give the day log's note about the reload."""

    def notes():
        return [record for record in node.log_records("s") if outcome in record]

    before = len(notes())
    node.process.send_signal(signal.SIGHUP)
    return wait_until(lambda: notes()[before:], outcome)[0]


class ReloadTests(AcceptanceTest):
    def assert_answers(self, line):
        line.send("MI90¶")
        self.assertEqual(line.receive(), "MI91")

    def test_peers_come_and_go_while_an_unchanged_circuit_stays_up(self):
        peers = {"CFD": {"calls_from": "127.0.0.1"}, "SOT": {"calls_from": "127.0.0.2"}}
        amr = self.provider(peers=peers)
        cfd, sot = self.call(amr.port), self.call(amr.port, "127.0.0.2")
        self.assert_answers(sot)
        peers["WCP"] = {"calls_from": "127.0.0.3"}
        del peers["SOT"]
        amr.settings["server"]["listen"] = endpoint(free_port())
        amr.write_config()
        self.assertIn("server.listen needs a restart", hang_up(amr, "were reloaded"))
        self.assertIsNone(sot.receive())
        self.assert_answers(cfd)
        self.assert_answers(self.call(amr.port, "127.0.0.3"))
        self.assertEqual(amr.alerts(), [])

        amr.settings["cad"] = {"mode": "external"}
        amr.write_config()
        hang_up(amr, "were reloaded")
        self.assertIn("No CAD", amr.wait_for_alert("cad-down")["text"])

    def test_a_bad_file_reaches_a_person_and_the_old_settings_stay(self):
        amr = self.provider()
        amr.config.write_text('agency = "AMR"\n[peers.CFD]\ncall_from = "127.0.0.9"\n')
        cause = "peers.CFD.call_from: unknown key"
        self.assertIn(cause, hang_up(amr, "not reloaded"))
        self.assertIn(cause, amr.diagnostics)
        self.assertIn(cause, amr.wait_for_alert("operational-message")["text"])
        self.assert_answers(self.call(amr.port))
        amr.write_config()
        hang_up(amr, "were reloaded")
        self.assertEqual(amr.alerts("operational-message"), [])

    def test_a_signal_during_the_start_is_kept_and_a_slow_reading_stalls_nothing(self):
        amr = self.node("AMR", peers={"CFD": {"calls_from": "127.0.0.1"}})
        amr.write_config()
        text = amr.config.read_text()
        # Reading a named pipe lasts until the test has written to it.
        amr.config.unlink()
        os.mkfifo(amr.config)
        amr.write_config = lambda: None
        amr.launch()

        def await_reader():
            def attempt():
                try:
                    return os.open(amr.config, os.O_WRONLY | os.O_NONBLOCK)
                except OSError:
                    return None

            return os.fdopen(wait_until(attempt, "the node to open its file"), "w")

        with await_reader() as pipe:
            amr.process.send_signal(signal.SIGHUP)
            pipe.write(text)
        amr.wait_ready()
        with await_reader() as pipe:
            self.assert_answers(self.call(amr.port))
            pipe.write(text)
        wait_until(lambda: "were reloaded" in amr.diagnostics, "the reload")
