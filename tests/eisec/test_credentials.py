"""The settings, the key, and `mtnd eisec set-password`."""

import io
import json
import os
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import attrs
from twisted.internet.defer import maybeDeferred
from twisted.internet.task import Clock

from mtnd.cli import main
from mtnd.config import ConfigError, load_config
from mtnd.eisec.account import Account, Change, check_password, generate_password
from mtnd.eisec.vault import AccountCache, FileAccountStore, Vault
from tests.node.rig import NodeTest

SECTION = {"servers": '["127.0.0.1:5000"]', "username": '"AMBSVC1"'}


class ConfiguredTest(NodeTest):
    def setUp(self):
        self.folder = self.temporary_folder()
        self.file, self.state = self.folder / "mtnd.toml", self.folder / "state"
        self.configure()

    def configure(self, **keys):
        lines = (f"{key} = {value}\n" for key, value in (SECTION | keys).items())
        self.file.write_text('agency = "AMR"\n[eisec]\n' + "".join(lines))

    def settings(self):
        return load_config(self.file, named_files=False).eisec

    def vault(self):
        return Vault(self.state, self.settings(), maybeDeferred)

    def cache(self):
        """A node's, newly started."""
        store = FileAccountStore(self.state, maybeDeferred)
        cache = AccountCache(Clock(), store, self.vault(), lambda: None)
        cache.sync()
        return cache

    def set_password(self, typed, *flags):
        """Give the status, and all that was printed."""
        self.patch(sys, "stdin", io.TextIOWrapper(io.BytesIO(typed)))
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
            status = main(["eisec", "set-password", "--config", str(self.file), *flags])
        return status, output.getvalue()


class SettingsTests(ConfiguredTest):
    def test_a_bad_value_names_its_key(self):
        for key, value in (
            ("servers", "[]"),
            ("servers", '["127.0.0.1:1", "127.0.0.1:1"]'),
            ("username", '"SHORT"'),
            ("username", '"NINE45678"'),
            ("link_timeout", "36001"),
            ("wxyz", '"9157-9130"'),
            ("key_file", '"missing.key"'),
            ("key_file", '"/dev/null"'),
            ("key_credential", '"a/b"'),
            ("password", '"Lantern42"'),
        ):
            self.configure(**{key: value})
            error = str(self.assertRaises(ConfigError, load_config, self.file))
            self.assertIn(f"eisec.{key}: ", error)
            self.assertNotIn("Lantern42", error)

    def test_prefixes_are_single_or_ranges(self):
        self.configure(wxyz='["9143", "9150-9151"]')
        self.assertEqual(self.settings().wxyz, {"9143", "9150", "9151"})


class SetPasswordTests(ConfiguredTest):
    def test_it_needs_no_setup_and_stores_nothing_readable(self):
        self.assertEqual(self.set_password(b"Lantern42\r\n", "--temporary")[0], 0)
        account = self.cache().account
        self.assertEqual((account.password, account.must_change), ("Lantern42", True))
        self.assertNotIn("Lantern42", repr(account))
        self.assertEqual(self.state.stat().st_mode & 0o777, 0o700)
        for file in self.state.iterdir():
            self.assertEqual(file.stat().st_mode & 0o777, 0o600)
            self.assertNotIn(b"Lantern42", file.read_bytes())

    def test_a_password_against_the_rules_is_refused_and_not_repeated(self):
        for typed in (
            b"",
            b"zq1",
            b"zqnodigits",
            b"zq1 space",
            b"zq1@sign",
            b"zq1\xff\xfeabc",
            b"zq1" * 9,
        ):
            status, printed = self.set_password(typed)
            self.assertEqual((status, "zq" in printed, self.state.exists()), (1, False, False))

    def test_a_password_as_an_argument_is_refused_and_not_repeated(self):
        status, printed = self.set_password(b"", "Lantern42")
        self.assertEqual((status, "Lantern42" in printed), (2, False))

    def hold(self, **fields):
        self.set_password(b"Lantern42")
        cache = self.cache()
        cache.apply(lambda account: attrs.evolve(account, hold="refused", **fields))
        self.assertIn("refused", self.cache().account.obstacle)

    def test_keep_lifts_a_hold_without_a_new_password(self):
        self.assertEqual(self.set_password(b"", "--keep")[0], 1)
        self.hold()
        self.assertEqual(self.set_password(b"", "--keep")[0], 0)
        cache = self.cache()
        self.assertEqual((cache.account.obstacle, cache.account.password), (None, "Lantern42"))

    def test_it_warns_before_a_try_that_could_be_the_third(self):
        self.hold(failures=2)
        self.assertIn("may lock the account", self.set_password(b"Candle7")[1])
        self.assertIsNone(self.cache().account.obstacle)

    def test_it_warns_before_the_last_grace_logon(self):
        self.hold(grace_left=1)
        self.assertIn("may bar the user", self.set_password(b"", "--keep")[1])

    def test_with_no_node_it_says_that_the_password_is_untried(self):
        self.assertIn("untried", self.set_password(b"Lantern42")[1])

    def test_a_password_that_worked_outlasts_mistakes(self):
        self.hold(proven=True)
        self.set_password(b"Mistaken8")
        self.set_password(b"Mistaken9")
        (self.state / "eisec.account.previous").replace(self.state / "eisec.account")
        self.assertEqual(self.cache().account.password, "Lantern42")

    def test_generated_passwords_meet_the_rules_and_differ(self):
        self.assertEqual(len({check_password(generate_password()) for _ in range(200)}), 200)


class KeyTests(ConfiguredTest):
    def test_a_key_outside_the_state_folder_is_made_and_needed(self):
        self.configure(key_file='"outside.key"')
        self.set_password(b"Lantern42")
        self.assertEqual([file.name for file in self.state.iterdir()], ["eisec.account"])
        self.assertIsNone(self.cache().account.obstacle)
        (self.folder / "outside.key").write_text("k" * 40)
        self.assertIn("not written with the key", self.cache().unreadable)

    def test_a_systemd_credential(self):
        self.configure(key_credential='"eisec-key"')
        (self.folder / "eisec-key").write_text("k" * 40)
        with mock.patch.dict(os.environ, CREDENTIALS_DIRECTORY=""):
            self.assertIn("$CREDENTIALS_DIRECTORY", self.set_password(b"Lantern42")[1])
        with mock.patch.dict(os.environ, CREDENTIALS_DIRECTORY=str(self.folder)):
            self.set_password(b"Lantern42")
            self.assertEqual(self.cache().account.password, "Lantern42")

    def test_a_reload_moves_the_password_to_a_new_key(self):
        self.set_password(b"Lantern42")
        running = self.cache()
        (self.folder / "new.key").write_text("k" * 40)
        self.configure(key_file='"new.key"')
        running.use(self.vault())
        running.sync()
        self.assertEqual(self.cache().account.password, "Lantern42")

    def test_a_damaged_file_is_reported_and_a_new_password_replaces_it(self):
        self.set_password(b"Lantern42")
        file = self.state / "eisec.account"
        for damaged in (b"", b"mtnd-eisec-2 x", file.read_bytes()[:-9], b"mtnd-eisec-1 \xff"):
            file.write_bytes(damaged)
            self.assertIn("damaged", self.cache().unreadable)
        self.set_password(b"Candle7")
        self.assertEqual(self.cache().account.password, "Candle7")


class StoreTests(ConfiguredTest):
    def test_an_account_of_the_first_release_opens_whole(self):
        shutil.copytree(Path(__file__).with_name("format1"), self.state)
        whole = Account(
            username="AMBSVC1",
            password="Lantern42",
            changed=1799000000.5,
            must_change=True,
            proven=True,
            confirmed=True,
            failures=1,
            change=Change("Candle77", 1799900000),
            trying_change=True,
            shelved=Change("Taper555", 1799800000),
            pause_until=1799900005,
            first_server="127.0.0.1:5000",
            excused_until=1799000300,
        )
        running = self.cache()
        self.assertEqual(running.account, whole)
        running.apply(lambda account: account.with_server("a", silent=True))
        self.assertEqual(self.cache().account, attrs.evolve(whole, silent=["a"]))

    def as_the_first_release_reads(self):
        version, token = (self.state / "eisec.account").read_bytes().split(b" ")
        self.assertEqual(version, b"mtnd-eisec-1")
        return json.loads(self.vault()._load_key().decrypt(token.strip()))

    def test_the_first_release_can_read_what_is_written_and_keeps_to_its_holds(self):
        shutil.copytree(Path(__file__).with_name("format1"), self.state)
        before, running = self.as_the_first_release_reads(), self.cache()
        running.apply(lambda account: attrs.evolve(account, silent=["a"], grace_left=3))
        self.assertEqual(self.as_the_first_release_reads(), before)
        for counts, risk in (({"failures": 2}, "lock"), ({"failures": 0, "grace_left": 1}, "bar")):
            running.apply(lambda account, c=counts: attrs.evolve(account, change=None, **c))
            self.assertIn(f"may {risk}", self.as_the_first_release_reads()["hold"])
            self.assertEqual(self.cache().account, running.account)

    def test_a_node_does_not_write_while_a_command_holds_the_lock(self):
        self.set_password(b"Lantern42")
        self.patch(FileAccountStore, "LOCK_SECONDS", 0)
        running = self.cache()
        charged = running.account.logging_on()
        with FileAccountStore(self.state, maybeDeferred)._locked():
            self.assertFalse(self.successResultOf(running.commit(charged)))
        self.assertTrue(self.successResultOf(running.commit(charged)))

    def race(self, other_writer):
        """It comes between the next writer's read and its write."""

        def replace(*arguments):
            patch.restore()
            other_writer()
            return FileAccountStore.replace(*arguments)

        patch = self.patch(FileAccountStore, "replace", replace)

    def test_neither_a_node_nor_a_command_undoes_the_others_write(self):
        self.set_password(b"Lantern42")
        running = self.cache()
        self.race(lambda: self.set_password(b"Candle7"))
        self.assertFalse(self.successResultOf(running.commit(running.account.logging_on())))
        self.race(lambda: running.apply(Account.logging_on))
        self.assertEqual(self.cache().account.password, "Candle7")
        self.set_password(b"Taper555")
        account = self.cache().account
        self.assertEqual((account.password, account.failures), ("Taper555", 2))

    def test_a_file_that_is_put_back_is_taken_up_but_forgets_no_failure(self):
        self.set_password(b"Lantern42")
        running = self.cache()
        running.apply(lambda account: attrs.evolve(account, proven=True))
        self.set_password(b"Mistaken9")
        running.sync()
        running.apply(Account.logging_on)
        (self.state / "eisec.account.previous").replace(self.state / "eisec.account")
        running.sync()
        self.assertEqual((running.account.password, running.account.failures), ("Lantern42", 1))
