from twisted.internet.defer import Deferred

from mtnd.config import load_config
from mtnd.daemon import reloading
from mtnd.daemon.expiry import ExpiryPart
from mtnd.daemon.reloading import Reloader
from tests.acceptance.harness import to_toml
from tests.certificates import Authority
from tests.circuits.network import NodeTest


class ReloaderTests(NodeTest):
    def setUp(self):
        super().setUp()
        self.file = self.folder / "mtnd.toml"
        self.write()
        self.start(load_config(self.file))
        self.jobs, self.seen = [], []
        self.followers = [lambda: self.seen.append(self.node.context.config.timers.idle)]
        self.reloader = Reloader(self.network, self.node, self.followers)
        self.patch(self.reloader._worker, "run", self.put_off)

    def put_off(self, job, *arguments):
        done = Deferred()
        self.jobs.append(lambda: self.network.callLater(0, done.callback, job(*arguments)))
        return done

    def write(self, **settings):
        self.file.write_text(to_toml({"agency": "AMR", **settings}))

    def reload(self, **settings):
        self.write(**settings)
        self.reloader.reload()
        self.jobs.pop()()
        self.network.run()

    def test_traffic_has_the_old_settings_until_the_file_has_been_read(self):
        self.write(timers={"idle": 700})
        self.reloader.reload()
        self.network.run(5)
        self.assertEqual(self.node.context.config.timers.idle, 600)
        self.jobs.pop()()
        self.assertEqual((self.notes()[-1], self.seen), ("The settings were reloaded", [700]))

    def test_warnings_are_found_with_the_reading_and_logged_afterwards(self):
        self.write(alerts={"command": "./no-such-pager"})
        self.reloader.reload()
        self.jobs.pop()()
        warned = []
        self.patch(reloading, "setting_warnings", None)
        self.patch(reloading._log, "warn", lambda _, warning: warned.append(warning))
        self.network.run()
        self.assertIn("'./no-such-pager' cannot be run", "".join(warned))

    def test_signals_during_a_reading_lead_to_one_more(self):
        self.reloader.reload()
        self.jobs.pop()()
        self.write(timers={"idle": 800})
        for _ in range(5):
            self.reloader.reload()
        self.network.run()
        self.jobs.pop()()
        self.network.run()
        self.assertEqual((self.seen, self.jobs), ([600, 800], []))

    def test_a_bad_file_is_reported_until_a_good_one_is_read(self):
        self.reload(timers={"idle": "\x04" * 5000})
        [alert] = self.alerts()
        self.assertIn("timers.idle: must be a number", alert.text)
        self.assertEqual((self.notes()[-1], self.seen), (alert.text, []))
        self.assertLessEqual(len(alert.text), Reloader.MAX_REASON)
        self.reload()
        self.assertEqual(self.alerts(), [])

    def test_a_restart_clears_the_report_too(self):
        self.reload(nonsense=1)
        self.assertEqual(len(self.alerts()), 1)
        self.reloader.start()
        self.assertEqual(self.alerts(), [])

    def test_a_faulty_part_is_reported_and_the_others_still_follow(self):
        self.followers.insert(0, lambda: 1 / 0)
        self.reload(timers={"idle": 700})
        self.assertIn("only in part: division by zero", self.alerts()[0].text)
        self.assertEqual((len(self.flushLoggedErrors(ZeroDivisionError)), self.seen), (1, [700]))

    def test_a_reading_that_ends_after_the_stop_is_dropped(self):
        self.reloader.reload()
        self.reloader.stop()
        self.jobs.pop()()
        self.network.run()
        self.assertEqual(self.seen, [])


class ExpiryTests(NodeTest):
    def test_an_alert_stands_from_three_weeks_before_the_end_until_renewal(self):
        authority = Authority(self.folder)
        self.start(self.config(tls=authority.issue("amr.example")))
        end = self.node.context.config.tls.identity.chain[0].not_valid_after_utc.timestamp()
        self.node.context.now = lambda: end - 21.5 * 86400 + self.network.seconds()
        part = ExpiryPart(self.network, self.node, None)
        part.start()
        self.assertEqual(self.alerts(), [])
        self.network.advance(86400)
        self.assertIn("CN=amr.example expires at", self.alerts()[0].text)
        self.node.context.config = self.config(tls=authority.issue("amr.example", to_day=730))
        part.reload()
        self.assertEqual(self.alerts(), [])
