from twisted.internet.protocol import ReconnectingClientFactory

from mtnd.circuits.dialling import MonitorFactory, MtnClientFactory
from mtnd.circuits.tls import Demand, Trust
from mtnd.config.addresses import HostPort
from mtnd.config.schema import section
from mtnd.config.settings import Timers
from mtnd.config.tls import TlsSettings
from tests.certificates import Authority
from tests.circuits.network import Call, NetworkTest

FIRST, SECOND = HostPort("10.0.0.1", 142), HostPort("10.0.0.2", 142)


class RedialTests(NetworkTest):
    factory = MtnClientFactory

    def dial(self, on_call, addresses=(FIRST,), demand=None, source=None, **timers):
        self.network.on_call = on_call
        self.dialler = self.factory(
            self.network, self.owner, "AMR", addresses, Timers(**timers), source, demand
        )
        self.dialler.connect()
        self.network.run()

    def demand(self):
        folder = self.temporary_folder()
        settings = section(TlsSettings)(Authority(folder).issue("cfd.example"), folder)
        return Demand("amr.example", Trust(settings))

    def after(self, seconds, act):
        def on_call(call):
            self.network.callLater(seconds, lambda: call.state == "connecting" and act(call))

        return on_call

    def assert_within_bounds(self, shortest=10, longest=60):
        self.network.run(30 * longest)
        gaps = self.network.gaps()
        self.assertGreaterEqual(len(gaps), 30)
        self.assertGreaterEqual(min(gaps), shortest - 1e-6)
        self.assertLessEqual(max(gaps), longest + 1e-6)

    def test_it_dials_at_once_from_its_source_address(self):
        self.dial(Call.answer, source="10.0.0.9")
        self.assertIsInstance(self.dialler, ReconnectingClientFactory)
        [call] = self.network.dialled
        self.assertEqual((call.time, call.address, call.source), (0, FIRST, ("10.0.0.9", 0)))

    def test_refused_calls_are_10_to_60_seconds_apart(self):
        self.dial(Call.refuse)
        self.assert_within_bounds()
        self.assertEqual(len(self.owner.failures), len(self.network.dialled))
        self.assertIn("10.0.0.1:142: Connection was refused", self.owner.failures[0])

    def test_slowly_refused_calls_are_10_to_60_seconds_apart(self):
        self.dial(self.after(9, Call.refuse))
        self.assert_within_bounds()

    def test_unanswered_calls_are_10_to_60_seconds_apart(self):
        self.dial(lambda call: None)
        self.assert_within_bounds()
        self.assertEqual([c.state for c in self.network.dialled].count("connecting"), 1)

    def test_calls_dropped_at_once_are_10_to_60_seconds_apart(self):
        self.dial(lambda call: call.answer().close())
        self.assert_within_bounds()

    def test_calls_dropped_after_a_while_are_10_to_60_seconds_apart(self):
        lives = iter([1, 9.9, 10.5, 30, 0, 0, 0, 0, 0, 0, 59, 5] * 20)
        self.dial(lambda call: self.network.callLater(next(lives), call.answer().close))
        self.assert_within_bounds()

    def test_stalled_handshakes_are_10_to_60_seconds_apart(self):
        self.dial(Call.answer, demand=self.demand())
        self.assert_within_bounds()
        self.assertEqual(self.owner.up, [])
        self.assertIn("the handshake took more than 10 s", self.owner.failures[0])

    def test_a_handshake_that_stalls_after_a_late_answer_does_not_break_the_bound(self):
        self.dial(self.after(55, Call.answer), demand=self.demand())
        self.assert_within_bounds()
        self.assertTrue(any("handshake" in why for why in self.owner.failures))

    def test_equal_bounds_hold(self):
        self.dial(Call.refuse, redial_min=15, redial_max=15)
        self.assert_within_bounds(15, 15)

    def test_the_gap_grows_and_a_good_circuit_resets_it(self):
        self.dial(Call.refuse)
        self.network.run(600)
        self.assertLess(self.network.gaps()[0], 12)
        self.assertGreater(self.network.gaps()[-1], 55)
        self.network.on_call = Call.answer
        self.network.run(200)
        self.network.on_call = Call.refuse
        before = len(self.network.dialled)
        self.owner.up[0].transport.close()
        self.network.run(12)
        self.assertEqual(len(self.network.dialled), before + 2)

    def test_addresses_are_tried_in_turn(self):
        self.dial(Call.refuse, (FIRST, SECOND))
        self.assert_within_bounds()
        self.assertEqual([c.address for c in self.network.dialled[:4]], [FIRST, SECOND] * 2)

    def test_stopping_abandons_a_call_without_a_report(self):
        self.dial(lambda call: None)
        self.dialler.stopTrying()
        self.assertEqual((self.network.calls, self.owner.failures), ([], []))

    def test_stopping_abandons_a_handshake_without_a_report(self):
        self.dial(Call.answer, demand=self.demand())
        self.dialler.stopTrying()
        self.network.run()
        self.assertEqual((self.network.calls, self.owner.failures), ([], []))

    def test_stopping_cancels_the_next_dial(self):
        self.dial(Call.refuse)
        self.dialler.stopTrying()
        self.assertEqual(self.network.calls, [])

    def test_a_new_address_is_dialled_soon_but_not_too_soon(self):
        self.dial(lambda call: None)
        self.network.run(600)
        reported, dials = len(self.owner.failures), len(self.network.dialled)
        self.network.on_call = Call.answer
        self.dialler.revise([SECOND], Timers(), None, None)
        self.network.run(11)
        self.assertEqual([call.address for call in self.network.dialled[dials:]], [SECOND])
        self.assertGreaterEqual(min(self.network.gaps()), 10)
        self.assertEqual(len(self.owner.failures), reported)

    def test_new_bounds_apply_to_the_wait_under_way(self):
        self.dial(Call.refuse, redial_min=50)
        self.dialler.revise([FIRST], Timers(redial_min=1, redial_max=2), None, None)
        self.assert_within_bounds(1, 2)

    def test_new_bounds_apply_to_an_unanswered_call(self):
        self.dial(lambda call: None, redial_min=50)
        self.dialler.revise([FIRST], Timers(redial_min=1, redial_max=2), None, None)
        self.assert_within_bounds(1, 2)

    def test_repeated_reloads_neither_hurry_nor_put_off_a_dial(self):
        self.dial(Call.refuse)
        for second in range(200):
            self.dialler.revise([FIRST], Timers(redial_max=59 + second % 2), None, None)
            self.network.run(1)
        self.assert_within_bounds()


class MonitorRedialTests(RedialTests):
    factory = MonitorFactory
