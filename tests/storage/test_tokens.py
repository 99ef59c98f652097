import hashlib
import json

from mtnd.storage.journal import StorageError
from mtnd.storage.tokens import Tokens
from tests.storage.support import FolderTest, contents


class TokenTests(FolderTest):
    def setUp(self):
        super().setUp()
        self.tokens = Tokens(self.folder)
        self.tokens.ensure_first()
        self.first = (self.folder / "api.token").read_text().strip()

    def test_the_first_token_is_private_and_outlasts_a_restart(self):
        Tokens(self.folder).ensure_first()
        self.assertEqual(self.tokens.for_secret(self.first).name, "admin")
        self.assertEqual((self.folder / "api.token").stat().st_mode & 0o777, 0o600)

    def test_a_named_token_is_not_kept_in_the_clear(self):
        secret = self.tokens.create("board", read_only=True)
        self.assertTrue(self.tokens.for_secret(secret).read_only)
        self.assertNotIn(secret.encode(), b"".join(contents(self.folder).values()))

    def test_another_process_sees_a_revocation_at_once(self):
        secret = self.tokens.create("cad", read_only=False)
        cookie = self.tokens.for_secret(secret).cookie.encode()
        self.assertEqual(self.tokens.for_cookie(cookie).name, "cad")
        Tokens(self.folder).revoke("cad")
        self.assertEqual(
            (self.tokens.for_secret(secret), self.tokens.for_cookie(cookie)), (None,) * 2
        )

    def test_revoking_the_first_replaces_it(self):
        self.tokens.revoke("admin")
        self.assertIsNone(self.tokens.for_secret(self.first))
        self.assertEqual([token.name for token in self.tokens.all()], ["admin"])

    def test_an_emptied_file_admits_nobody_and_is_renewed_at_start(self):
        (self.folder / "api.token").write_text("\n")
        self.assertIsNone(self.tokens.for_secret(""))
        self.tokens.ensure_first()
        self.assertEqual([token.name for token in self.tokens.all()], ["admin"])

    def test_unusable_names_are_refused(self):
        self.tokens.create("cad", read_only=False)
        for name in ("", "cad", "admin", "a b", "../x", "x" * 41, "x\n"):
            self.assertRaises(ValueError, self.tokens.create, name, False)
        self.assertRaises(ValueError, self.tokens.revoke, "nobody")

    def test_format_1_opens(self):
        digest = hashlib.sha256(b"secret").hexdigest()
        token = {"name": "cad", "digest": digest, "read_only": False, "created": 1.0}
        (self.folder / "tokens.json").write_text(json.dumps({"format": 1, "tokens": [token]}))
        self.assertEqual(self.tokens.for_secret("secret").name, "cad")

    def test_a_damaged_or_later_file_is_refused(self):
        for text in ("{", "[]", '{"format": 1, "tokens": [{}]}', '{"format": 2, "tokens": []}'):
            (self.folder / "tokens.json").write_text(text)
            self.assertRaises(StorageError, Tokens(self.folder).all)
