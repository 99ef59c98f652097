"""Reading scripts, the guard on what they send, and matching."""

import contextlib
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from mtnd.mtn import PacketError, decode, packet_framer
from mtnd.probe.notation import expand, fault_in, matches, records_of
from mtnd.probe.script import Expect, Pause, ScriptError, Send, parse_script
from tests.properties import seeded

REQUEST = "send MI01{id}{details}<EOT>\n"
EXPECT = "\nexpect MI91<EOT>\n"


def parse(text):
    return parse_script(text, Path("20-mine.mtn"))


class ScriptTest(SynchronousTestCase):
    def assert_refused(self, text, line, why):
        error = str(self.assertRaises(ScriptError, parse, text))
        self.assertTrue(error.startswith(f"20-mine.mtn:{line}: "), error)
        self.assertIn(why, error)


class ReadingTests(ScriptTest):
    def test_a_script_with_dos_line_ends_comments_and_continuations(self):
        script = parse(
            "# café\r\ntitle A long\r\n  title\r\n\r\nsend MI80a<FS>\r\n  # why\r\n\tb<EOT>\r\n"
            "pause .5\r\nprefer no echo S*<EOT>\r\n  within 3\r\nexpect MI91<EOT>"
        )
        self.assertEqual((script.name, script.title), ("mine", "A long title"))
        self.assertEqual(
            script.steps,
            (
                Send(5, "MI80a<FS>b<EOT>"),
                Pause(8, 0.5),
                Expect(9, "S*<EOT>", 3, required=False, absent=True, echo=True),
                Expect(11, "MI91<EOT>", 10, required=True, absent=False, echo=False),
            ),
        )

    def test_mistakes_are_named_with_their_line(self):
        for text, why in {
            "sned MI90<EOT>": "'sned' is not one of",
            "send": "needs something",
            "send MI90<E0T>": "<E0T> is not a character",
            "send MI90\x04": "not printable ASCII",
            "send MI80{name}<EOT>": "{name} is not one of",
            "send MI80{id<EOT>": "brace",
            "send MI90": "no <EOT>",
            "send MI80{fill 2}<EOT>": "from 3 to 8000",
            "send MI80{fill 50}{fill 60}<EOT>": "only one {fill}",
            "send MI80{fill 50}": "whole packets",
            "send MI80" + "x" * 8000 + "<EOT>": "at most 8000",
            "send " + "MI90<EOT>" * 51: "at most 50 packets",
            "pause nan": "not a number of seconds",
            "pause 121": "not a number of seconds",
            "expect MI91": "write: expect",
            "expect not MI91<EOT>": "come no, echo or a packet",
            "expect MI91<EOT>MI91<EOT>": "its own expect",
            "expect MI91<EOT> within 0": "not a number of seconds",
            "title Again": "only one title",
            "needs luck": "no earlier check",
        }.items():
            self.assert_refused("title Mine\n" + text + EXPECT, 2, why)

    def test_a_script_must_check_something(self):
        self.assert_refused("send MI90<EOT>", 1, "checks nothing")
        self.assert_refused("", 1, "checks nothing")

    def test_steps_are_limited(self):
        self.assert_refused("pause 1\n" * 201, 201, "at most 200 steps")


class GuardTests(ScriptTest):
    def test_only_test_incidents_are_sent(self):
        for packet, why in {
            "MI01{id}<RS>G<FS>1<FS>MCP<FS>D": "exactly TST",
            "MI06{id}<RS>G<FS>1<FS><FS>D<RS>TST": "exactly TST",
            "MI05{id}<RS>G<FS>1": "exactly TST",
            "MI01{id}<RS>G<FS>1<FS><LF>TST": "exactly TST",
            "MI03{id}<RS><FS><FS>MCA": "exactly TST",
            "FI01{id}": "exactly TST",
            "MI01CFD3900000000{details}": "must be {id}",
            "MI04CFD3900000000<RS>M1<RS>CO": "must be {id}",
            "MI03{id2}<RS><RS><RS><RS><RS>text": "must follow a test request",
            "mi01{id}<RS>G": "two capitals",
            "<SP>MI01{id}<RS>G": "two capitals",
            "M{agency}{id}": "two capitals",
            "MI80<LF>MI01{id}<RS>G": "inside this one",
            "MI10Road closed": "cannot be marked as a test",
            "MI20M1<FS>AAM<RS>O": "cannot be marked as a test",
        }.items():
            self.assert_refused(f"{REQUEST}send {packet}<EOT>{EXPECT}", 2, why)

    def test_a_packet_is_judged_whole_however_it_is_split(self):
        text = "send MI0\nsend 1{id}<RS>G<FS>1<FS>TST\nsend X<EOT>"
        self.assert_refused(text + EXPECT, 3, "exactly TST")

    def test_a_test_incident_may_be_followed_up(self):
        text = REQUEST + "send MI03{id}<RS><RS><RS><RS><RS>x<EOT>MI04{id}<RS>E1<RS>CO<EOT>"
        self.assertEqual(parse(text + EXPECT).types_sent, ("01", "03", "04"))

    @seeded
    @given(
        st.integers(0, 8),
        st.integers(0, 2),
        st.lists(st.sampled_from(["<FS>", "<RS>", "<EOT>", "<LF>", "MI06", "{id}", "MCP", "TST"])),
    )
    def test_no_edit_of_a_request_gets_a_real_one_through(self, place, cut, inserted):
        pieces = ["MI01", "{id}", "<RS>", "G", "<FS>", "1", "<FS>", "TST", "<FS>"]
        pieces[place : place + cut] = inserted
        text = "".join(pieces) + "<EOT>"
        try:
            parse(f"send {text}{EXPECT}")
        except ScriptError:
            return
        for frame in packet_framer().feed(expand(text, {"id": "SOT2500000000"}).encode()):
            with contextlib.suppress(PacketError):
                self.assertEqual(decode(frame).message.incident_code, "TST")


class MatchingTests(SynchronousTestCase):
    def test_patterns(self):
        for pattern, packet, expected in [
            ("MI02A", "MI02A<FS>77<RS>new", True),
            ("MI02A", "<CR><LF>MI02A", True),
            ("MI02A", "MI02AB", False),
            ("MI02A<FS><RS>", "MI02A", True),
            ("MI02A<FS>", "MI02A<FS>77", False),
            ("MI02A<FS>?*", "MI02A", False),
            ("MI04A<RS>*<RS>DI", "MI04A<FS>7<RS><LF>M1<FS>AAM<RS>DI", True),
            ("MI04*DI", "MI04A<RS>M1<RS>DI", False),
            ("MI80[C,D]", "MI80[C,D]", True),
            ("MI80[C,D]", "MI80C", False),
        ]:
            read = (records_of(expand(text + "<EOT>", {})) for text in (pattern, packet))
            self.assertEqual(matches(*read), expected, (pattern, packet))

    def test_faults_of_form(self):
        self.assertIsNone(fault_in("\r\nMI80" + "x" * 3997 + "\x04"))
        self.assertIsNone(fault_in("MI02A\x1c\r\n77\x04"))
        for packet, why in {
            "MI80" + "x" * 3998: "over 4000",
            "\0MI91": "does not allow",
            "I91": "does not start",
            "MI90": "only clients",
            "MI02A \x1c77": "around a field",
        }.items():
            self.assertIn(why, fault_in(packet + "\x04"))
