"""Sends what the logon rules call for: logons and changes of password, strictly one at a time."""

from collections.abc import Coroutine
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred, DeferredLock, fail
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from mtnd.clocks import WallClock
from mtnd.eisec import pdu
from mtnd.eisec.account import (
    ALREADY_LOGGED_ON,
    PASSING_REJECTS,
    SPARE_GRACE_LOGONS,
    Account,
    Change,
    generate_password,
)
from mtnd.eisec.link import Link
from mtnd.eisec.link_pool import LinkPool
from mtnd.eisec.logon_rules import LogonRules, Servers
from mtnd.eisec.lookups import Unavailable
from mtnd.eisec.reporting import LOGON, PASSWORD, STORAGE, IReporter
from mtnd.eisec.vault import AccountCache

_log = Logger()

_REMEDY = "`mtnd eisec set-password`"
_OLD_IS_WRONG, _USED_BEFORE, _NOT_LOGGED_ON = "1", "2", "3"
_CHANGE_REJECTS = {
    _OLD_IS_WRONG: "the old password is wrong, or the new one is not valid",
    _USED_BEFORE: "the new password was used before",
    _NOT_LOGGED_ON: "no user is logged on",
    "4": "it has a temporary fault",
}


class LogonManager:
    """`advance` must be called often."""

    def __init__(
        self,
        clock: IReactorTime,
        now: WallClock,
        cache: AccountCache,
        pool: LinkPool,
        reporter: IReporter,
    ) -> None:
        self._now = now
        self._cache = cache
        self._pool = pool
        self._reporter = reporter
        self._rules = LogonRules(clock.seconds, now)
        self._turn = DeferredLock()
        self._advancing = False
        # The account as it was before the logon or change that is under way was charged to it.
        self._before: Account | None = None
        # The server whose logon is under way, until its outcome is stored.
        self.logging_on: str | None = None
        self._requests: list[Deferred[None]] = []
        self._last_reject: str | None = None

    @property
    def obstacle(self) -> str | None:
        """What an operator must put right before there can be a logon."""
        if self._cache.unreadable:
            return f"the password cannot be read: {self._cache.unreadable}"
        if account := self._before or self._cache.account:
            why = account.obstacle
            return why and f"{why}. No logon is tried until {_REMEDY} is run"
        missing = f"there is no password for {self._cache.username}; run {_REMEDY}"
        return missing if self._cache.loaded else None

    def may_dial(self, server: str) -> bool:
        account = self._cache.account
        if account is None or self.obstacle:
            return False
        return not self._rules.resting(account, self._servers(), server)

    def advance(self) -> None:
        """Start whatever is next, unless something is under way."""
        # Ending a link calls this again.
        if self._turn.locked or self._advancing or not self._pool.diallers:
            return
        self._advancing = True
        try:
            self._report()
            job = self._next_job()
            self._pool.dial()
        finally:
            self._advancing = False
        if job:
            running = self._turn.run(Deferred.fromCoroutine, job)
            running.addErrback(partial(_log.failure, "An EISEC logon or change failed"))
            running.addCallback(self._finished)

    def change_password(self) -> "Deferred[None]":
        """Fails with Unavailable."""
        if why := self._bar_to_change():
            return fail(Unavailable(why))
        self._requests.append(request := Deferred[None]())
        self.advance()
        return request

    async def finish(self) -> None:
        """Once the links are closed, store what came of the last logon or change."""
        await self._turn.run(self._answer_requests, "EISEC is stopping")
        await self._cache.flush()

    def _report(self) -> None:
        cache, obstacle = self._cache, self.obstacle
        if not (cache.loaded or obstacle):
            return
        unsaved = cache.unsaved and f"The EISEC account is not stored: {cache.unsaved}"
        self._reporter.trouble(LOGON, obstacle and f"EISEC cannot log on: {obstacle}")
        self._reporter.trouble(STORAGE, unsaved)
        if cache.account and not (cache.account.change_due(self._now()) or cache.account.change):
            self._reporter.trouble(PASSWORD, None)
        if self._requests and (why := self._bar_to_change()):
            self._answer_requests(why)

    def _servers(self) -> Servers:
        return Servers(
            list(self._pool.diallers),
            [link.server for link in self._pool.waiting()],
            {link.server: link.logged_on_at or 0 for link in self._pool.usable()},
        )

    def _next_job(self) -> Coroutine[Any, Any, bool] | None:
        account, rules, asked = self._cache.account, self._rules, bool(self._requests)
        if account is None:
            self._pool.renew(None)
            return None
        self._pool.renew(rules.next_renewal(account, self._servers(), asked))
        servers = self._servers()
        if server := rules.next_change(account, servers, asked):
            return self._change(account, _at(server, self._pool.usable()))
        if server := rules.next_logon(account, servers):
            return self._log_on(account, _at(server, self._pool.waiting()))
        for link in self._pool.waiting():
            if self.may_dial(link.server) and rules.needs_probe(account, servers, link.server):
                Deferred.fromCoroutine(self._probe(link))
        return None

    def _finished(self, sent: bool | None) -> None:
        """A job that sent nothing is left for the next `advance`, lest it spin."""
        self._before = self.logging_on = None
        if sent:
            self.advance()

    async def _probe(self, link: Link) -> None:
        if await link.probe(self._rules.PROBE_SECONDS):
            self._rules.heard_from(link.server)

    async def _log_on(self, before: Account, link: Link) -> bool:
        self._before, cache, server = before, self._cache, link.server
        self.logging_on, charged = server, before.logging_on()
        # A disk that has failed must not also take away the callers' locations.
        trusted = before.confirmed and not before.change and before.grace_left is None
        stored = await cache.commit(charged)
        if not (stored or trusted) or cache.account != charged or link.ending:
            cache.apply(lambda account: account.after_logon_undone(before))
            return False
        patience = self._rules.patience(before, server)
        answer = await link.log_on(before.username, before.password_to_try, patience)
        cache.apply(partial(self._after_logon, before, server, answer))
        self._note_answer(server, answer)
        if isinstance(answer, pdu.LogonRejected):
            self._hang_up(link, answer.code)
        elif answer and before.change:
            which = "new" if before.trying_change else "old"
            self._reporter.note(f"EISEC server {server} has the {which} password")
        # Nobody is told of an outcome that a crash would forget.
        await cache.flush()
        return True

    def _after_logon(
        self, before: Account, server: str, answer: pdu.Pdu | None, account: Account
    ) -> Account:
        account = account.with_server(server, silent=answer is None)
        match answer:
            case pdu.LogonAccepted():
                return account.after_logon(before, None, self._now())
            case pdu.GraceLogon(left):
                grace_left = int(left) if left.isdecimal() else SPARE_GRACE_LOGONS
                return account.after_logon(before, grace_left, self._now())
            case pdu.LogonRejected(code):
                return account.after_refusal(before, code, server, self._now())
        return account

    def _note_answer(self, server: str, answer: pdu.Pdu | None) -> None:
        if answer:
            self._rules.answered(server)
        else:
            self._rules.unanswered(server)

    def _hang_up(self, link: Link, code: str) -> None:
        if code in PASSING_REJECTS:
            link.drop(f"the logon was refused: {PASSING_REJECTS[code]}")
        else:
            self._reporter.note(f"EISEC server {link.server} refused a logon with code {code!r}")
            link.drop("the logon was refused")
        # This server does not let a second logon end the first.
        for first in self._pool.usable():
            if code == ALREADY_LOGGED_ON and first.server == link.server:
                Deferred.fromCoroutine(first.log_off("its logon is being renewed"))

    def _bar_to_change(self) -> str | None:
        account = self._before or self._cache.account
        if account is None or account.hold:
            return self.obstacle or "the password has not been read yet"
        return self._rules.bar_to_change(account, self._servers())

    async def _change(self, before: Account, link: Link) -> bool:
        self._before, cache, server = before, self._cache, link.server
        # If the shelved one did reach some server, sending it again brings all into line.
        again = before.shelved if self._last_reject != _USED_BEFORE else None
        change = Change(again.password if again else generate_password(), self._now())
        if not await cache.commit(before.changing_to(change, server)) or link.ending:
            why = cache.unsaved or link.ending or "an operator has just set the password"
            self._change_failed(before, server, f"it could not begin: {why}")
            cache.apply(lambda account: account.after_change_undone(before))
            return False
        answer = await link.change_password(before.password, change.password)
        self._note_answer(server, answer)
        cache.apply(lambda account: account.with_server(server, silent=answer is None))
        if isinstance(answer, pdu.PasswordAccepted):
            cache.apply(lambda account: account.after_change(change, self._now()))
            self._last_reject = None
            self._rules.changed()
            self._reporter.note(f"The EISEC password was changed at {server}")
            await cache.flush()
            self._answer_requests(None)
        elif isinstance(answer, pdu.PasswordRejected):
            cache.apply(lambda account: account.after_change_undone(before))
            self._last_reject = code = answer.code
            why = _CHANGE_REJECTS.get(code, "its reason is not one that mtnd knows")
            self._change_failed(before, server, f"{server} refused: {why}", code == _OLD_IS_WRONG)
            if code == _NOT_LOGGED_ON:
                link.drop("the server says that no user is logged on")
        else:
            why = f"{server} did not answer; the next logon will show which password it has"
            self._change_failed(before, server, why)
        return True

    def _change_failed(self, before: Account, server: str, why: str, lasting: bool = False) -> None:
        self._rules.change_failed(server, lasting)
        text = f"A change of the EISEC password failed: {why}"
        self._reporter.note(text)
        if before.change_due(self._now()):
            self._reporter.trouble(PASSWORD, text)
        self._answer_requests(why)

    def _answer_requests(self, failure: str | None) -> None:
        requests, self._requests = self._requests, []
        for request in requests:
            if failure:
                request.errback(Unavailable(failure))
            else:
                request.callback(None)


def _at(server: str, links: list[Link]) -> Link:
    return next(link for link in links if link.server == server)
