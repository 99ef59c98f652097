"""Every built-in check passes a correct server and fails a faulty one."""

import re

from mtnd.mtn import UnknownPacket, decode
from mtnd.probe.script import load_checks
from tests.acceptance.harness import wait_until
from tests.probe import servers
from tests.probe.running import BRIEFLY, ProbeTest

FAULTS = {
    "are-you-there": [servers.ReturnsThePoll, servers.ForgetsTheEot],
    "request": [servers.AcknowledgesItsOwnNumber, servers.DispatchesWithoutAcknowledging],
    "additional-request": [servers.TakesType05ForARepeat],
    "split-packet": [servers.ForgetsBetweenReads],
    "joined-packets": [servers.TakesOnePacketARead, servers.ClearsItsBufferAfterAPacket],
    "omitted-separators": [servers.NeedsTheRequestorsId, servers.CountsOnEveryField],
    "carriage-control": [servers.KeepsCarriageControl, servers.ReadsLines],
    "extra-fields": [servers.UnpacksExactly, servers.RefusesExtraRecords],
    "unknown-type": [servers.CrashesOnUnknownTypes],
    "duplicate": [servers.CrashesOnRepeats],
    "longest-message": [servers.CountsThePacketType],
    "eavesdrop": [servers.EchoesTheTimestamp, servers.EchoesOnlyWhatItReceives],
    "hand-off": [servers.IgnoresHandOffs],
}


class CorrectServerTests(ProbeTest):
    def test_a_server_unlike_mtnd_passes_and_gets_only_tests(self):
        server = self.serve(servers.Vendor)
        done = self.probe(server, "--hand-off")
        self.assertEqual((done.status, done.results), (0, dict.fromkeys(FAULTS, "pass")))
        self.assertNotIn("Pat Example", done.out)
        self.assertEqual(len(server.calls), 1)
        self.assertEqual(server.stream.count(b"MI90"), 1)

        wait_until(lambda: server.stream.count(b"TEST ENDED") == len(server.incidents) - 1)
        messages = []
        for packet in server.stream.split(b"\x04")[:-1]:
            try:
                messages.append(decode(packet.lstrip()).message)
            except UnknownPacket:
                self.assertTrue(packet.startswith(b"MI77"))
        self.assertEqual({m.incident_code for m in messages if m.type != "90"}, {"TST"})
        opened = {m.incident_id for m in messages if m.type == "01"}
        (handed_off,) = (m for m in messages if m.type == "06")
        self.assertIn("DO NOT DISPATCH OR PASS ON", handed_off.text)
        self.assertEqual(server.stream.count(handed_off.incident_id.encode()), 1)
        self.assertIn(f"close these test hand-offs: {handed_off.incident_id}\n", done.err)
        self.assertEqual({m.incident_id for m in messages if m.type == "03"}, opened)
        self.assertTrue(all(re.fullmatch("SOT2[0-9]{9}", each) for each in opened))

    def test_the_longest_message_is_no_longer_than_allowed(self):
        server = self.serve(servers.HasRoomForExactlyTheLongest)
        self.assertEqual(self.probe(server, "--check", "longest-message").status, 0)


class FaultyServerTests(ProbeTest):
    def test_no_hand_off_goes_to_a_server_that_fails_a_request(self):
        server = self.serve(servers.DispatchesWithoutAcknowledging)
        done = self.probe(server, "--hand-off", *BRIEFLY)
        self.assertEqual(done.results["hand-off"], "skipped")
        self.assertNotIn(b"MI06", server.stream)

    def test_every_check_has_a_fault(self):
        self.assertEqual([check.name for check in load_checks()], list(FAULTS))

    def test_each_fault_fails_its_check(self):
        for check, kinds in FAULTS.items():
            for kind in kinds:
                done = self.probe(self.serve(kind), "--check", check, *BRIEFLY)
                self.assertEqual((done.status, done.results), (1, {check: "fail"}), kind)

    def test_the_subtle_faults_pass_a_plain_request(self):
        for kinds in list(FAULTS.values())[2:]:
            for kind in kinds:
                done = self.probe(self.serve(kind), "--check", "request")
                self.assertEqual(done.results, {"request": "pass"}, kind)

    def assert_warns(self, kind, check, text, *arguments):
        done = self.probe(self.serve(kind), "--check", check, *arguments)
        self.assertEqual((done.status, done.results), (0, {check: "warning"}))
        self.assertIn(text, done.findings[0])
        return done

    def test_a_second_acknowledgment_is_a_warning(self):
        self.assert_warns(servers.AcknowledgesRepeats, "duplicate", "unwanted MI02")

    def test_traffic_after_a_hand_off_is_a_warning(self):
        self.assert_warns(servers.TakesAHandOffForARequest, "hand-off", "unwanted MI04")

    def test_a_type_99_for_an_unknown_type_is_a_warning(self):
        self.assert_warns(servers.ComplainsOfUnknownTypes, "unknown-type", "Type 99")

    def test_another_agency_in_the_echo_is_a_warning(self):
        self.assert_warns(servers.EchoesItsOwnCode, "eavesdrop", "no echo RSOT", "--wait", "3")

    def test_forbidden_characters_are_a_warning_and_are_spelled_out(self):
        done = self.assert_warns(servers.DrivesTheTerminal, "request", "section 7")
        self.assertIn("<ESC>[2J<0x9B> caf<0xE9><EOT>", done.out)


class UnrulyServerTests(ProbeTest):
    def assert_gives_up(self, kind):
        done = self.probe(self.serve(kind), *BRIEFLY)
        self.assertEqual(list(done.results.values()), ["fail"] * 2 + ["skipped"] * 10)
        self.assertEqual(done.status, 1)
        self.assertLess(len(done.out), 200_000)
        return done

    def test_silent(self):
        done = self.assert_gives_up(servers.Silent)
        self.assertIn("within 0.3 s (--wait cut this from 10 s)", done.findings[1])
        self.assertIn("No answer came at all", done.err)
        self.assertIn("may also be open", done.err)

    def test_hanging_up(self):
        self.assertIn("know this address", self.assert_gives_up(servers.HangsUp).err)

    def test_dripping(self):
        self.assert_gives_up(servers.Drips)

    def test_flooding(self):
        self.assert_gives_up(servers.Floods)

    def test_flooding_with_one_endless_packet(self):
        self.assert_gives_up(servers.FloodsWithoutEot)
