"""Everything that sends a password: logons and changes, strictly one at a time."""

from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from twisted.internet.defer import Deferred, fail
from twisted.internet.interfaces import IReactorTime
from twisted.logger import Logger

from mtnd.clocks import WallClock
from mtnd.eisec import pdu
from mtnd.eisec.account import PASSING_REJECTS, Account
from mtnd.eisec.credentials import Credentials
from mtnd.eisec.inquiry import Unavailable
from mtnd.eisec.link import Link
from mtnd.eisec.passwords import generate_password
from mtnd.eisec.reporting import LOGON, PASSWORD, STORAGE, IReporter

_log = Logger()

_OLD_IS_WRONG, _USED_BEFORE, _NOT_LOGGED_ON = "1", "2", "3"
_CHANGE_REJECTS = {
    _OLD_IS_WRONG: "the old password is wrong, or the new one is not valid",
    _USED_BEFORE: "the new password was used before",
    _NOT_LOGGED_ON: "no user is logged on",
    "4": "it has a temporary fault",
}


class Keeper:
    """`links` gives every open link, the best first. `advance` must be called often."""

    # An untried password waits this long, so that a server which hangs up at once costs no try.
    SETTLE_SECONDS = 0.2
    LOGON_SECONDS = 4
    # For the logon after one with no answer. If both are being refused slowly, this refusal
    # must be heard, or the next would lock the account.
    SECOND_LOGON_SECONDS = 10
    # The wait after a change that failed doubles from the first of these to the second.
    CHANGE_RETRY_SECONDS = (2, 3600)

    def __init__(
        self,
        clock: IReactorTime,
        now: WallClock,
        credentials: Credentials,
        links: Callable[[], list[Link]],
        reporter: IReporter,
    ) -> None:
        self._clock = clock
        self._now = now
        self._credentials = credentials
        self._links = links
        self._reporter = reporter
        self._busy = False
        self._unanswered_logons = 0
        self._requests: list[Deferred[None]] = []
        self._retry_gap = 0.0
        self._retry_at = 0.0
        self._last_reject: str | None = None

    def advance(self) -> None:
        """Start whatever is next, unless something is under way."""
        if self._busy:
            return
        credentials = self._credentials
        credentials.refresh()
        obstacle, unsaved = credentials.obstacle, credentials.unsaved
        self._reporter.trouble(LOGON, obstacle and f"EISEC cannot log on: {obstacle}")
        self._reporter.trouble(STORAGE, unsaved and f"The EISEC account is not stored: {unsaved}")
        if self._requests and (why := self._bar_to_change()):
            self._answer_requests(why)
        if (account := credentials.account) and (job := self._next_job(account)):
            self._busy = True
            running = Deferred.fromCoroutine(job)
            running.addErrback(partial(_log.failure, "An EISEC logon or change failed"))
            running.addCallback(self._finished)

    def change_password(self) -> "Deferred[None]":
        """Fails with Unavailable."""
        if why := self._bar_to_change():
            return fail(Unavailable(why))
        self._requests.append(request := Deferred[None]())
        self.advance()
        return request

    def _next_job(self, account: Account) -> Coroutine[Any, Any, bool] | None:
        now, links = self._now(), self._links()
        due = account.change_due(now)
        if not due and not account.change:
            self._reporter.trouble(PASSWORD, None)
        wanted = self._requests or (due and self._clock.seconds() >= self._retry_at)
        if wanted and not self._bar_to_change():
            usable = [link for link in links if link.usable]
            # Just after one change, only the server that took it is sure to know the password.
            sure = (link for link in usable if account.may_log_on(link.server, now))
            return self._change(account, next(sure, usable[0]))
        ready = self._clock.seconds() - (0 if account.proven else self.SETTLE_SECONDS)
        for link in sorted(links, key=lambda link: link.connected_at):
            if (
                not link.usable
                and link.connected_at <= ready
                and account.may_log_on(link.server, now)
            ):
                return self._log_on(account, link)
        return None

    def _finished(self, began: bool | None) -> None:
        """A job gives False if it could not begin. It is then left for the next `advance`."""
        self._busy = False
        if began:
            self.advance()

    async def _log_on(self, account: Account, link: Link) -> bool:
        unanswered = account.after_silence()
        if unanswered != account and not self._credentials.write_ahead(unanswered):
            return False
        patience = self.SECOND_LOGON_SECONDS if self._unanswered_logons == 1 else self.LOGON_SECONDS
        answer = await link.log_on(account.username, account.password_to_try, patience)
        self._unanswered_logons = 0 if answer else self._unanswered_logons + 1
        if answer is None:
            outcome = unanswered
        elif isinstance(answer, pdu.LogonRejected):
            outcome = account.after_refusal(answer.code, link.server, self._now())
        else:
            outcome = account.after_logon(isinstance(answer, pdu.GraceLogon), self._now())
        if not outcome == unanswered == account:
            self._credentials.keep(outcome)
        if isinstance(answer, pdu.LogonRejected):
            self._hang_up(link, answer.code)
        elif answer and account.change:
            which = "new" if account.trying_change else "old"
            self._reporter.note(f"EISEC server {link.server} has the {which} password")
        return True

    def _hang_up(self, link: Link, code: str) -> None:
        if code in PASSING_REJECTS:
            link.drop(f"the logon was refused: {PASSING_REJECTS[code]}")
        else:
            self._reporter.note(f"EISEC server {link.server} refused a logon with code {code!r}")
            link.drop("the logon was refused")

    def _bar_to_change(self) -> str | None:
        account = self._credentials.account
        if account is None or account.hold:
            return self._credentials.obstacle
        if not any(link.usable for link in self._links()):
            return "no server is logged on"
        if not account.settled:
            return "a logon must first show which password BT has"
        return None

    async def _change(self, account: Account, link: Link) -> bool:
        # If the shelved one did reach some server, sending it again brings all into line.
        again = account.shelved if self._last_reject != _USED_BEFORE else None
        new = again.password if again else generate_password()
        changing = account.changing_to(new, link.server, self._now())
        if not self._credentials.write_ahead(changing):
            why = self._credentials.unsaved or "an operator has just set the password"
            self._change_failed(account, f"the new password could not be stored: {why}")
            return False
        answer = await link.change_password(account.password, new)
        if isinstance(answer, pdu.PasswordAccepted):
            self._credentials.keep(changing.after_change(self._now()))
            self._retry_gap, self._retry_at, self._last_reject = 0, 0, None
            self._reporter.note(f"The EISEC password was changed at {link.server}")
            self._answer_requests(None)
        elif isinstance(answer, pdu.PasswordRejected):
            self._credentials.keep(account)
            self._rejected(account, link, answer.code)
        else:
            self._credentials.keep(changing)
            why = f"{link.server} did not answer; the next logon will show which password it has"
            self._change_failed(account, why)
        return True

    def _rejected(self, account: Account, link: Link, code: str) -> None:
        self._last_reject = code
        if code == _OLD_IS_WRONG:
            self._retry_gap = max(self.CHANGE_RETRY_SECONDS)
        why = _CHANGE_REJECTS.get(code, "its reason is not one that mtnd knows")
        self._change_failed(account, f"{link.server} refused: {why}")
        if code == _NOT_LOGGED_ON:
            link.drop("the server says that no user is logged on")

    def _change_failed(self, account: Account, why: str) -> None:
        first, longest = self.CHANGE_RETRY_SECONDS
        self._retry_gap = min(max(2 * self._retry_gap, first), longest)
        self._retry_at = self._clock.seconds() + self._retry_gap
        text = f"A change of the EISEC password failed: {why}"
        self._reporter.note(text)
        if account.change_due(self._now()):
            self._reporter.trouble(PASSWORD, text)
        self._answer_requests(why)

    def _answer_requests(self, failure: str | None) -> None:
        requests, self._requests = self._requests, []
        for request in requests:
            if failure:
                request.errback(Unavailable(failure))
            else:
                request.callback(None)
