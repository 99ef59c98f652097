from pathlib import Path

import attrs
from prometheus_client import CollectorRegistry
from twisted.internet.defer import Deferred
from twisted.internet.error import ConnectionRefusedError
from twisted.internet.testing import StringTransportWithDisconnection
from twisted.trial.unittest import SynchronousTestCase

from mtnd.config import config_from
from mtnd.daemon import timekeeping
from mtnd.daemon.time_client import TimeProtocol
from tests.node.rig import START, NodeTest
from tests.storage.support import DAY, at


class ProtocolTests(SynchronousTestCase):
    def answer_to(self, *chunks):
        protocol, transport = TimeProtocol(), StringTransportWithDisconnection()
        transport.protocol = protocol
        protocol.makeConnection(transport)
        for chunk in chunks:
            protocol.dataReceived(chunk)
        transport.loseConnection()
        self.assertEqual(transport.value(), b"")
        return protocol.answer

    def test_the_time_of_section_4_is_read_however_it_is_split(self):
        data = (2937067200).to_bytes(4, "big")
        for cut in range(4):
            answer = self.answer_to(data[:cut], data[cut:])
            self.assertEqual(self.successResultOf(answer), at("1993-01-26 12:00"))

    def test_the_count_wraps_in_2036(self):
        last, first = (self.successResultOf(self.answer_to(b * 4)) for b in (b"\xff", b"\0"))
        self.assertEqual((last, first), (at("2036-02-06 22:28:15"), at("2036-02-06 22:28:16")))

    def test_what_is_not_four_bytes_is_no_time(self):
        for data in (b"", b"abc", b"SSH-2.0-Example\r\n"):
            self.failureResultOf(self.answer_to(data), ValueError)


class SettingsTests(SynchronousTestCase):
    def read(self, **table):
        return config_from({"agency": "AMR", "time": table}, Path()).time

    def test_the_port_is_37_unless_given(self):
        servers = self.read(servers=["a.example", "10.0.0.1:3737", "[fd00::3]"]).servers
        self.assertEqual(servers, (("a.example", 37), ("10.0.0.1", 3737), ("fd00::3", 37)))

    def test_unusable_settings_name_their_key(self):
        for key, table in (
            ("servers", {}),
            ("servers", {"servers": []}),
            ("servers", {"servers": "fd00::3"}),
            ("max_skew", {"servers": "a", "max_skew": 0.5}),
        ):
            self.assertIn(f"time.{key}", str(self.assertRaises(ValueError, self.read, **table)))


class CheckingTests(NodeTest):
    def setUp(self):
        self.calls = []
        self.patch(timekeeping, "ask_time", self.ask)
        self.amr = self.rig(time={"servers": ["first", "second"]})
        self.metrics = CollectorRegistry()
        self.part = timekeeping.TimePart(self.amr.clock, self.amr.node, self.metrics)
        self.part.start()

    def ask(self, reactor, server, timeout):
        self.calls.append((server.host, Deferred()))
        return self.calls[-1][1]

    @property
    def asked(self):
        return [host for host, _ in self.calls]

    def answer(self, ahead_by=0):
        self.calls[-1][1].callback(int(START + self.amr.clock.seconds()) + ahead_by)
        self.amr.wait(0)

    def refuse(self):
        self.calls[-1][1].errback(ConnectionRefusedError())
        self.amr.wait(0)

    def test_servers_are_asked_in_turn_until_one_answers_at_start_and_daily(self):
        self.refuse()
        self.answer()
        self.amr.wait(DAY - 1)
        self.assertEqual(self.asked, ["first", "second"])
        self.amr.wait(1)
        self.answer()
        self.assertEqual(self.asked, ["first", "second", "first"])
        self.assertEqual(self.part.status()["clock"]["server"], "first:37")

    def test_a_drift_of_a_few_seconds_is_no_alert(self):
        self.answer(ahead_by=9)
        self.assertEqual(self.amr.alerts("clock-skew"), [])

    def test_skew_raises_an_alert_that_ends_soon_after_the_clocks_agree(self):
        self.answer(ahead_by=60)
        self.assertIn("60 s behind", self.amr.alerts("clock-skew")[0]["text"])
        skew = self.metrics.get_sample_value("mtnd_clock_skew_seconds", {"server": "first:37"})
        self.assertEqual(skew, -60.5)
        self.amr.wait(600)
        self.answer()
        self.assertEqual(self.amr.alerts("clock-skew"), [])

    def test_a_step_of_the_wall_clock_is_checked_at_once(self):
        self.answer()
        for step, alerts in ((3600, 1), (-3600, 0), (-3600, 1)):
            self.amr.wall_offset += step
            self.amr.wait(1)
            self.answer()
            self.assertEqual(len(self.amr.alerts("clock-skew")), alerts)

    def test_silence_is_noted_once_and_retried_but_is_not_skew(self):
        for _ in range(3):
            self.refuse()
            self.refuse()
            self.amr.wait(600)
        self.assertEqual(len(self.calls), 7)
        self.assertEqual(sum("No time server answered" in r for r in self.amr.log("s")), 1)
        self.assertEqual(self.amr.alerts("clock-skew"), [])
        up = self.metrics.get_sample_value("mtnd_time_server_up", {"server": "second:37"})
        self.assertEqual(up, 0)

    def test_a_reload_asks_again_only_if_the_settings_changed(self):
        context = self.amr.node.context
        self.part.reload()
        self.answer(ahead_by=60)
        self.assertEqual(self.asked, ["first"])
        context.config = attrs.evolve(
            context.config, time=attrs.evolve(context.config.time, max_skew=99)
        )
        self.part.reload()
        self.answer(ahead_by=60)
        self.assertEqual(self.amr.alerts("clock-skew"), [])

    def test_removing_the_section_ends_the_alert(self):
        self.answer(ahead_by=60)
        context = self.amr.node.context
        context.config = attrs.evolve(context.config, time=None)
        self.part.reload()
        self.amr.wait(DAY)
        self.assertEqual((self.amr.alerts("clock-skew"), self.part.status()), ([], {}))
        self.assertEqual(self.asked, ["first"])

    def test_stopping_abandons_the_round(self):
        self.successResultOf(Deferred.fromCoroutine(self.part.stop()))
        self.amr.wait(DAY)
        self.assertEqual(self.asked, ["first"])
