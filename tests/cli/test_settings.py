import os
from hashlib import sha256

from mtnd.cli import COMMANDS
from mtnd.storage.tokens import Tokens
from tests.cli.running import CommandTest


class UseTests(CommandTest):
    def test_every_command_has_help(self):
        for command in COMMANDS:
            outcome = self.mtnd(command, "--help")
            self.assertEqual(outcome.status, 0)
            self.assertIn(f"usage: mtnd {command}".encode(), outcome.out)

    def test_wrong_use_is_status_2(self):
        for arguments in (
            [],
            ["nonsense"],
            ["status", "--nonsense"],
            ["token"],
            ["tail", "-n", "-1"],
        ):
            self.assertEqual(self.mtnd(*arguments).status, 2)


class CheckConfigTests(CommandTest):
    def test_a_good_file_with_its_warnings(self):
        os.environ["MTND_CONFIG"] = str(self.file("a.toml", 'agency = "CFD"\n[timers]\nidle = 5'))
        outcome = self.mtnd("check-config")
        self.assertEqual(outcome.status, 0)
        self.assertIn(b"agency CFD", outcome.out)
        self.assertIn("timers.idle", outcome.err)
        self.assertEqual(list(self.folder.iterdir()), [self.folder / "a.toml"])

    def test_a_bad_file_names_the_key(self):
        outcome = self.mtnd(
            "check-config", self.file("a.toml", 'agency = "CFD"\n[timers]\nidel = 5')
        )
        self.assertEqual(outcome.status, 1)
        self.assertIn("timers.idel: unknown key", outcome.err)


class TokenTests(CommandTest):
    def setUp(self):
        super().setUp()
        os.environ["MTND_CONFIG"] = str(self.file("a.toml", 'agency = "CFD"'))
        self.tokens = Tokens(self.folder / "state")

    def test_create_list_and_revoke(self):
        secret = self.mtnd("token", "create", "wall", "--read-only").out.decode().strip()
        digest = sha256(secret.encode()).hexdigest()
        self.assertEqual(self.tokens.all()[-1][:3], ("wall", digest, True))
        listing = self.mtnd("token", "list").out.decode()
        self.assertRegex(listing, "wall +read-only")
        self.assertNotIn(secret, listing + (self.folder / "state/tokens.json").read_text())
        self.assertEqual(self.mtnd("token", "revoke", "wall").status, 0)
        self.assertNotIn(digest, [token.digest for token in self.tokens.all()])
        self.assertEqual(self.mtnd("token", "list", "--json").lines, [])

    def test_a_name_that_is_taken_unknown_or_unusable_fails(self):
        self.mtnd("token", "create", "desk")
        for arguments in (["create", "desk"], ["revoke", "wall"], ["create", "two words"]):
            outcome = self.mtnd("token", *arguments)
            self.assertEqual((outcome.status, outcome.out), (1, b""))
