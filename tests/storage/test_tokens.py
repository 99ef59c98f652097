import hashlib
import json

from twisted.internet.defer import Deferred
from twisted.internet.task import Clock
from twisted.trial.unittest import SynchronousTestCase

from mtnd.storage.journal import StorageError
from mtnd.storage.tokens import FRESH_SECONDS, FileTokenSource, Token, Tokens, TokensInForce
from mtnd.threads import result_now
from tests.storage.support import FolderTest, contents


class TokenTests(FolderTest):
    def setUp(self):
        super().setUp()
        self.tokens = Tokens(self.folder)
        self.tokens.ensure_first()
        self.first = (self.folder / "api.token").read_text().strip()
        self.clock = Clock()
        self.in_force = TokensInForce(self.clock, FileTokenSource(None, self.tokens))

    def for_secret(self, secret):
        return result_now(self.in_force.for_secret(secret))

    def for_cookie(self, cookie):
        return result_now(self.in_force.for_cookie(cookie))

    def test_the_first_token_is_private_and_outlasts_a_restart(self):
        Tokens(self.folder).ensure_first()
        self.assertEqual(self.for_secret(self.first).name, "admin")
        self.assertEqual((self.folder / "api.token").stat().st_mode & 0o777, 0o600)

    def test_a_named_token_is_not_kept_in_the_clear(self):
        secret = self.tokens.create("board", read_only=True)
        self.assertTrue(self.for_secret(secret).read_only)
        self.assertNotIn(secret.encode(), b"".join(contents(self.folder).values()))

    def test_another_process_sees_a_revocation(self):
        secret = self.tokens.create("cad", read_only=False)
        cookie = self.for_secret(secret).cookie.encode()
        self.assertEqual(self.for_cookie(cookie).name, "cad")
        Tokens(self.folder).revoke("cad")
        self.clock.advance(FRESH_SECONDS)
        self.assertEqual((self.for_secret(secret), self.for_cookie(cookie)), (None,) * 2)

    def test_revoking_the_first_replaces_it(self):
        self.tokens.revoke("admin")
        self.assertIsNone(self.for_secret(self.first))
        self.assertEqual([token.name for token in self.tokens.all()], ["admin"])

    def test_an_emptied_file_admits_nobody_and_is_renewed_at_start(self):
        (self.folder / "api.token").write_text("\n")
        self.assertIsNone(self.for_secret(""))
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
        self.assertEqual(self.for_secret("secret").name, "cad")

    def test_a_damaged_or_later_file_is_refused(self):
        for text in ("{", "[]", '{"format": 1, "tokens": [{}]}', '{"format": 2, "tokens": []}'):
            (self.folder / "tokens.json").write_text(text)
            self.assertRaises(StorageError, Tokens(self.folder).all)


def token(secret):
    return Token(secret, hashlib.sha256(secret.encode()).hexdigest(), False, 0)


class SlowSourceTests(SynchronousTestCase):
    def setUp(self):
        self.clock, self.reads = Clock(), []
        self.in_force = TokensInForce(self.clock, self)
        self.in_force.refresh()
        self.reads.pop().callback([token("cad")])

    def read(self):
        self.reads.append(Deferred())
        return self.reads[-1]

    def find(self, secret):
        return Deferred.fromCoroutine(self.in_force.for_secret(secret))

    def test_a_token_just_read_costs_no_read(self):
        self.assertEqual((self.successResultOf(self.find("cad")), self.reads), (token("cad"), []))

    def test_a_token_made_during_a_read_is_found_by_the_next_which_serves_all_who_wait(self):
        self.in_force.refresh()
        asking = [self.find("new") for _ in range(3)]
        self.reads.pop().callback([token("cad")])
        self.reads.pop().callback([token("cad"), token("new")])
        self.assertEqual([self.successResultOf(each) for each in asking], [token("new")] * 3)
        self.assertEqual(self.reads, [])

    def test_a_stall_delays_once_and_leaves_the_last_tokens_in_force_until_it_ends(self):
        self.clock.advance(FRESH_SECONDS)
        first, second = self.find("cad"), self.find("wrong")
        self.assertNoResult(first)
        self.clock.advance(TokensInForce.PATIENCE_SECONDS)
        found = [self.successResultOf(each) for each in (first, second, self.find("cad"))]
        self.assertEqual(found, [token("cad"), None, token("cad")])
        self.reads.pop().callback([])
        self.assertEqual(self.reads, [])
        self.assertFalse(self.in_force.has(token("cad")))
