"""The lockout rule and changes of password, against servers written by hand."""

from itertools import pairwise

from twisted.internet.defer import Deferred

from mtnd.eisec import vault
from mtnd.eisec.account import DAY, check_password
from mtnd.eisec.lookups import Unavailable
from tests.eisec.rig import PASSWORD, EisecTest

UP, HELD = ["logged-on"] * 2, ["held"] * 2


class AccountTest(EisecTest):
    def alert(self):
        return " ".join(alert["text"] for alert in self.node.alerts("eisec-logon"))

    def logons_sent(self):
        return sum(len(server.of_type("LR")) for server in self.bt.servers)

    def fill_the_disk(self):
        def refuse(file, data):
            raise OSError(28, "No space left on device")

        return self.patch(vault, "write_private", refuse)


class LockoutTests(AccountTest):
    def test_a_wrong_password_costs_one_logon_across_servers_and_restarts(self):
        self.set_password("Mistaken9")
        self.start(60)
        self.kill_and_start(60)
        self.assertEqual((self.bt.logons, self.states()), ([False], HELD))
        self.assertIn("password is wrong", self.alert())
        self.set_password(PASSWORD)
        self.wait(1)
        self.assertEqual((self.states(), self.alert()), (UP, ""))

    def test_a_password_that_stops_working_leaves_other_links_in_use(self):
        self.start()
        self.a.password = "Reset4you"
        self.a.hang_up()
        self.wait(60)
        self.assertEqual((self.bt.logons.count(False), self.states()), (1, ["held", "logged-on"]))
        self.assertEqual(self.locate().best.status, "available")

    def test_barred_locked_and_unknown_rejects_hold_too(self):
        self.start(0)
        for count, (reject, word) in enumerate(
            {"LJ4": "barred", "LJ5": "locked", "LJ": "know"}.items(), 1
        ):
            self.a.replies["LR"] = self.b.replies["LR"] = reject
            self.write(self.stored.release())
            self.wait(30)
            self.assertEqual((self.logons_sent(), self.states()), (count, HELD))
            self.assertIn(word, self.alert())

    def test_passing_rejects_are_retried_with_back_off(self):
        self.a.replies["LR"], self.b.replies["LR"] = "LJ2", "LJ3"
        self.start(59)
        for server in (self.a, self.b):
            gaps = [b - a for a, b in pairwise(server.dials)]
            self.assertTrue(gaps[0] >= 1 and gaps[-1] > 10, gaps)
            server.replies.clear()
        self.assertEqual(self.alert(), "")
        self.wait(16)
        self.assertEqual(self.states(), UP)

    def test_one_logon_is_under_way_at_a_time_and_a_silent_one_has_a_deadline(self):
        self.a.replies["LR"] = None
        self.start(10)
        self.assertEqual(self.b.heard, [])
        self.wait(3)
        self.assertEqual(self.states()[1], "logged-on")
        self.wait(600)
        self.assertEqual((self.states()[1], self.alert()), ("logged-on", ""))
        self.assertEqual(len(self.a.of_type("LR")), 4)

    def test_after_a_silence_no_logon_is_sent_until_a_probe_is_answered(self):
        self.a.replies = self.b.replies = {"LR": None, "probe": None}
        self.start(100)
        self.kill_and_start(100)
        self.assertEqual((self.logons_sent(), self.alert()), (1, ""))
        self.a.replies.clear()
        self.wait(60)
        self.assertEqual(self.states(), UP)

    def test_a_prompt_close_answers_a_probe_and_a_late_one_does_not(self):
        self.configure(servers=[0])
        self.a.replies = {"LR": None, "probe": lambda _: self.close_after(3)}
        self.start(60)
        self.assertEqual(self.logons_sent(), 1)
        self.a.replies = {"probe": lambda _: self.close_after(0)}
        self.wait(30)
        self.assertEqual(self.states(), ["logged-on"])

    def close_after(self, seconds):
        self.clock.callLater(seconds, self.a.wire.abortConnection)

    def test_unanswered_logons_stop_at_two_though_the_password_once_worked(self):
        self.set_password(PASSWORD, proven=True)
        self.a.replies["LR"] = self.b.replies["LR"] = None
        self.start(200)
        self.assertEqual((self.logons_sent(), self.states()), (2, HELD))

    def test_crashes_before_the_refusal_arrives_stop_at_two(self):
        self.set_password("Mistaken9")
        self.a.replies["LR"] = self.b.replies["LR"] = self.a.unheard
        self.start()
        for _ in range(4):
            self.kill_and_start()
        self.assertEqual((self.bt.logons, self.states()), ([False, False], HELD))

    def test_a_server_that_hangs_up_at_once_costs_no_try(self):
        self.start(0)
        self.a.listening = self.b.listening = False
        self.a.hang_up()
        self.b.hang_up()
        self.wait(1)
        self.assertEqual((self.logons_sent(), self.stored.failures), (0, 0))

    def test_a_password_set_during_a_logon_is_not_overwritten_by_its_refusal(self):
        self.set_password("Mistaken9")
        self.a.replies["LR"] = None
        self.start()
        self.set_password(PASSWORD)
        self.a.replies.clear()
        self.a.say("LJ1")
        self.wait(3)
        self.assertEqual(self.states(), UP)

    def test_with_no_password_for_the_user_nothing_is_dialled(self):
        self.configure(username="OTHER99")
        self.start(30)
        self.assertEqual((self.a.dials, self.states()), ([], ["no-password"] * 2))
        self.assertIn("no password for OTHER99", self.alert())

    def test_an_untried_password_waits_for_a_disk_that_can_count_it(self):
        full = self.fill_the_disk()
        self.start(5)
        self.assertEqual(self.logons_sent(), 0)
        self.assertIn("No space", self.alert())
        full.restore()
        self.wait(1)
        self.assertEqual((self.states(), self.alert()), (UP, ""))

    def test_a_full_disk_stops_neither_a_proven_logon_nor_a_hold(self):
        self.set_password(PASSWORD, proven=True)
        full = self.fill_the_disk()
        self.b.password = "Reset4you"
        self.start(30)
        self.assertEqual(self.bt.logons, [True, False])
        full.restore()
        self.wait(1)
        self.assertIn("wrong", self.stored.hold)


class ChangeTests(AccountTest):
    def assert_changed_once(self):
        self.assertEqual(len(self.a.of_type("PC") + self.b.of_type("PC")), 1)
        self.assertNotEqual(check_password(self.a.password), PASSWORD)
        self.assertEqual((self.stored.password, self.states()), (self.a.password, UP))

    def test_a_grace_logon_changes_it_at_once_and_other_servers_wait(self):
        self.a.replies["LR"] = "LG2"
        self.start(5)
        self.assertEqual([body[:2] for body in self.a.heard], ["LR", "TS", "PC"])
        self.assertEqual(self.b.heard, [])
        self.wait(1)
        self.assert_changed_once()

    def test_a_temporary_password_is_changed_at_the_first_logon(self):
        self.set_password(PASSWORD, must_change=True)
        self.start(6)
        self.assert_changed_once()

    def test_it_is_changed_on_day_75(self):
        self.set_password(PASSWORD, age=75 * DAY - 10)
        self.start(9)
        self.assertEqual(self.a.password, PASSWORD)
        self.wait(30)
        self.assert_changed_once()

    def test_on_request_the_new_one_is_on_disk_before_it_is_sent(self):
        def check(body):
            self.assertEqual(body, f"PC{PASSWORD:24}{self.stored.change.password:24}")
            return self.a.usual(body)

        self.start()
        self.a.replies["PC"] = check
        self.successResultOf(self.change_password())
        self.assert_changed_once()
        for file in self.node.config.state_dir.glob("*.*"):
            self.assertNotIn(self.a.password.encode(), file.read_bytes())

    def test_nothing_is_sent_that_could_not_be_stored(self):
        self.start()
        self.fill_the_disk()
        self.assertIn("No space", str(self.failureResultOf(self.change_password()).value))
        self.assertEqual(self.a.of_type("PC"), [])

    def test_a_request_with_no_link_fails_at_once(self):
        self.a.listening = self.b.listening = False
        self.start()
        self.failureResultOf(self.change_password(), Unavailable)

    def test_every_reject_keeps_the_old_password(self):
        self.start()
        for code in "12493":
            self.a.replies["PC"] = self.b.replies["PC"] = f"PJ{code}"
            self.failureResultOf(self.change_password(), Unavailable)
            self.assertEqual(
                (self.stored.password_to_try, len(self.a.of_type("LR"))), (PASSWORD, 1)
            )
        self.wait(2)
        self.assertEqual(self.bt.logons, [True] * 3)

    def test_a_due_change_that_fails_is_an_alert_and_is_retried_with_another_password(self):
        self.set_password(PASSWORD, must_change=True)
        self.configure(servers=[0])
        self.a.replies["PC"] = "PJ2"
        self.start(20)
        self.assertEqual(len(set(self.a.of_type("PC"))), 4)
        self.assertIn("used before", self.alert())
        self.a.replies.clear()
        self.wait(20)
        self.assertEqual((self.stored.must_change, self.alert()), (False, ""))

    def crash_during_a_change(self, reply):
        self.start()
        self.a.replies["PC"] = reply
        self.change_password()
        self.a.replies.clear()
        self.bt.logons.clear()

    def test_after_a_crash_a_change_that_took_costs_nothing(self):
        self.crash_during_a_change(self.a.unheard)
        self.kill_and_start(10)
        self.assertEqual(self.bt.logons, [True, True])
        self.assert_changed_once()

    def test_after_a_crash_a_change_that_never_arrived_costs_one_logon(self):
        self.crash_during_a_change(None)
        self.kill_and_start(10)
        self.assertEqual(
            (self.bt.logons, self.states(), self.alert()), ([False, True, True], UP, "")
        )

    def test_when_neither_password_works_there_is_no_third_try(self):
        self.crash_during_a_change(None)
        self.a.password = self.b.password = "Reset4you"
        self.kill_and_start(60)
        self.kill_and_start(60)
        self.assertEqual((self.bt.logons, self.states()), ([False, False], HELD))

    def test_a_late_server_that_takes_the_old_password_does_not_lose_the_new(self):
        self.bt.in_step = False
        self.crash_during_a_change(self.a.unheard)
        self.a.listening = False
        self.kill_and_start(10)
        self.assertEqual(self.states(), ["down", "logged-on"])
        self.a.listening, self.b.password = True, self.a.password
        self.wait(20)
        self.assert_changed_once()

    def test_a_refusal_soon_after_a_change_is_retried_later(self):
        self.bt.in_step = False
        self.set_password(PASSWORD, must_change=True)
        self.start(15)
        self.b.password = self.a.password
        self.wait(15)
        self.assertEqual((self.bt.logons, self.alert()), ([True, False, True], ""))

    def test_a_server_that_never_learns_is_tried_only_twice(self):
        self.bt.in_step = False
        self.set_password(PASSWORD, must_change=True)
        self.start(10)
        self.a.hang_up()
        self.wait(200)
        self.assertEqual((self.bt.logons.count(False), self.states()), (2, ["logged-on", "held"]))

    def test_a_change_that_one_server_refuses_is_tried_at_another(self):
        self.set_password(PASSWORD, must_change=True)
        self.a.replies["PC"] = "PJ4"
        self.start(10)
        self.assertEqual((self.stored.password, len(self.b.of_type("PC"))), (self.b.password, 1))

    def test_a_change_that_works_at_last_lifts_the_hold_on_grace_logons(self):
        self.a.replies = {"LR": "LG1", "PC": "PJ4"}
        self.start(10)
        self.assertEqual(self.states(), ["logged-on", "held"])
        self.assertIn("expired", self.alert())
        self.a.replies.clear()
        self.wait(20)
        self.assertEqual((self.states(), self.alert()), (UP, ""))


class NewPasswordTests(AccountTest):
    def setUp(self):
        super().setUp()
        self.start()

    def verdicts(self):
        return [link.get("password") for link in self.part.status()["eisec"]]

    def test_a_mistyped_one_is_tried_once_at_once_and_costs_no_link(self):
        self.write(self.stored.replaced("Mistaken9", self.node.now()))
        self.wait(0.6)
        self.assertEqual(self.verdicts(), ["untried"] * 2)
        self.wait(1)
        self.assertEqual((self.verdicts(), self.states()), (["refused"] * 2, UP))
        self.wait(60)
        self.assertEqual((self.bt.logons, self.a.of_type("LO")), ([True, True, False], []))
        self.assertIn("password is wrong", self.alert())

    def test_the_operator_is_warned_before_the_try_that_may_lock_the_account(self):
        for password, warned in (("Mistaken8", False), ("Mistaken9", True)):
            self.write(self.stored.replaced(password, self.node.now()))
            self.wait(5)
            self.assertIn("password is wrong", self.alert())
            self.assertEqual("may lock the account" in self.alert(), warned)

    def test_a_right_one_is_tried_at_one_server(self):
        self.a.password = self.b.password = "Reset4you"
        self.write(self.stored.replaced("Reset4you", self.node.now()))
        self.wait(60)
        self.assertEqual((self.verdicts(), self.states()), ([None] * 2, UP))
        self.assertEqual(self.bt.logons, [True] * 3)

    def test_a_server_that_allows_no_second_logon_is_logged_off_first(self):
        self.a.replies["LR"] = lambda body: self.a.usual(body) if "LO" in self.a.heard else "LJ2"
        self.write(self.stored.release())
        self.wait(3)
        self.assertEqual((self.verdicts(), self.states()), ([None] * 2, UP))

    def test_one_that_is_set_during_a_change_does_not_lose_the_one_that_bt_took(self):
        self.a.replies["PC"] = self.a.unheard
        self.change_password()
        self.write(self.stored.replaced("Mistaken9", self.node.now()))
        self.wait(1)
        self.a.say("PA")
        self.wait(1)
        self.assertEqual(self.stored.password, self.a.password)


class SlowDiskTests(AccountTest):
    DISK_SECONDS = 0.3

    def wait_until(self, holds):
        while not holds():
            self.assertLess(self.clock.seconds(), 30)
            self.wait(0.1)

    def test_an_outcome_is_stored_before_it_is_shown(self):
        self.b.password = "Reset4you"
        self.start(0)
        self.wait_until(lambda: self.states()[0] == "logged-on")
        self.assertTrue(self.stored.proven)
        self.wait_until(self.alert)
        self.assertIn("wrong", self.stored.hold)

    def test_a_stop_ends_the_thread_only_when_the_account_is_stored(self):
        self.start(10)
        stopping = self.begin(self.part.stop())
        self.assertFalse(self.part._worker.stopped)
        self.wait(5)
        self.successResultOf(stopping)
        self.assertTrue(self.part._worker.stopped)


class HungDiskTests(AccountTest):
    def test_it_stops_a_change_but_neither_a_lookup_nor_a_logon(self):
        self.start()
        hung = []

        def hang(*unused):
            hung.append(Deferred())
            return hung[-1]

        disk = self.patch(vault.FileAccountStore, "load", hang)
        self.wait(1)
        self.assertEqual(self.locate().best.status, "available")
        self.a.hang_up()
        self.wait(8)
        self.assertEqual(self.states(), UP)
        asked = self.change_password()
        self.wait(4)
        self.failureResultOf(asked, Unavailable)
        self.assertIn("not answered", self.alert())
        disk.restore()
        (read,) = hung
        read.callback(self.successResultOf(self.store.load()))
        self.wait(1)
        self.assertEqual((self.alert(), self.stored.change, self.stored.failures), ("", None, 0))
