"""The options and output of `mtnd probe`."""

import re
import socket

from mtnd.probe.conversation import Conversation
from mtnd.probe.link import Link
from tests.acceptance.harness import wait_until
from tests.probe import servers
from tests.probe.running import ProbeTest
from tests.samples import ROOT


class CommandTests(ProbeTest):
    def setUp(self):
        self.server = self.serve(servers.Vendor)
        self.address = f"127.0.0.1:{self.server.port}"

    def closed_port(self):
        held = socket.socket()
        self.addCleanup(held.close)
        held.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{held.getsockname()[1]}"

    def test_the_report_has_the_section_and_the_bytes(self):
        out = self.command(self.address, "--check", "are-you-there").out
        self.assertRegex(out, r"PASS +are-you-there: .*\(appendix E")
        self.assertRegex(out, r"(?s)sent +MI90<EOT>\n.*received <CR><LF>MI91<RS><EOT>")
        self.assertTrue(out.endswith("1 pass, 0 warning, 0 fail, 0 skipped\n"))

    def test_agency_and_source(self):
        self.probe(self.server, "--check", "request", "--agency", "cfd", "--source", "127.0.0.2")
        self.assertEqual(self.server.calls, ["127.0.0.2"])
        self.assertTrue(self.server.stream.startswith(b"MI01CFD"))

    def test_the_example_in_the_manual(self):
        example = re.search(r"```mtn\n(.*?)```", (ROOT / "docs/probe.md").read_text(), re.S)[1]
        folder = self.script(example, "units.mtn").parent
        done = self.probe(self.server, "--script", folder, "--check", "units")
        self.assertEqual(done.results, {"units": "pass"})

    def test_wrong_use_calls_nobody(self):
        bad = self.script("send MI90<EOT>\nsend MI01{id}<RS>G<FS>1<FS>MCA<EOT>")
        twin = self.script("expect MI91<EOT>", "request.mtn")
        for arguments, why in [
            (("--script", bad), f"{bad}:2: the probe sends only test incidents"),
            (("--script", twin), "already named request"),
            (("--script", self.script("#" * 70000)), "at most 65536 bytes"),
            (("--script", self.script("", "notes.txt").parent), "no .mtn files"),
            (("--script", bad.parent / "absent.mtn"), "no such file"),
            (("--check", "requests"), "no check is named requests"),
            (("--check", "eavesdrop"), "needs --eavesdrop"),
            (("--agency", "SO\x04"), "three letters"),
            (("--wait", "0"), "above 0"),
            (("--source", "here"), "IPv4 or IPv6"),
        ]:
            done = self.command(self.address, *arguments)
            self.assertEqual(done.status, 2)
            self.assertIn(why, done.err)
        self.assertEqual(self.server.calls, [])

    def test_a_closed_port(self):
        address = self.closed_port()
        done = self.command(address)
        self.assertEqual((done.status, done.out), (1, ""))
        self.assertIn(f"cannot call {address}: Connection refused", done.err)

    def test_a_closed_eavesdrop_port_fails_that_check(self):
        done = self.probe(self.server, "--eavesdrop", self.closed_port(), "--check", "eavesdrop")
        self.assertEqual(done.results, {"eavesdrop": "fail"})

    def test_a_failure_does_not_cost_the_next_check_or_the_tidying(self):
        server = self.serve(servers.CrashesOnRepeats)
        checks = ("--check", "duplicate", "--check", "longest-message")
        self.patch(Link, "REDIAL_SECONDS", 0)
        done = self.probe(server, *checks)
        self.assertEqual(done.results, {"duplicate": "fail", "longest-message": "pass"})
        wait_until(lambda: server.stream.count(b"TEST ENDED") == 2)

    def test_an_interrupted_run_tidies_up(self):
        def interrupt(conversation, step):
            raise KeyboardInterrupt

        self.patch(Conversation, "_refute", interrupt)
        self.assertEqual(self.probe(self.server, "--check", "duplicate").status, 130)
        wait_until(lambda: self.server.stream.count(b"TEST ENDED") == 2)

    def test_more_than_one_poll_earns_a_warning(self):
        script = self.script("send MI90<EOT>MI90<EOT>\nexpect MI91<EOT>\nexpect MI91<EOT>")
        done = self.probe(self.server, "--script", script, "--check", "mine")
        self.assertEqual(done.status, 0)
        self.assertIn("send 2 Type 90s", done.err)

    def test_a_hand_off_is_sent_only_when_asked_for_or_in_ones_own_script(self):
        script = self.script("send MI06{id}{details}<EOT>\nexpect MI02{id}<EOT>")
        done = self.probe(self.serve(servers.HangsUp), "--script", script, "--wait", "0.1")
        self.assertEqual(list(done.results)[-2:], ["eavesdrop", "mine"])
        self.assertIn("Not run without --hand-off: hand-off\n", done.err)

    def test_list_needs_no_server(self):
        self.assertRegex(self.command("--list").out, r"longest-message +A message of 4000")
        self.assertEqual(self.command().status, 2)

    def test_help_warns_of_replacing_a_live_circuit(self):
        words = " ".join(self.command("--help").out.split())
        self.assertIn("may replace the agency's live one", words)
