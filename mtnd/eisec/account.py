"""What is known of the account at BT, and how each outcome changes it. No I/O.

BT locks an account at its third failed logon in a row, so mtnd stops by the second.
"""

from attrs import evolve, field, frozen

DAY = 86_400
MAX_FAILURES = 2
# BT forces a change on day 90. This leaves time for a change that fails.
CHANGE_AGE = 75 * DAY
# A new password takes a while to reach the servers that did not take the change.
SPREAD_SECONDS = 5
LATE_SERVER_SECONDS = 300
LATE_RETRY_SECONDS = 20

_WRONG_PASSWORD, _LOCKED_OUT = "1", "5"
# These say nothing against the password.
PASSING_REJECTS = {"2": "the user is already logged on", "3": "it has a temporary fault"}
_LASTING_REJECTS = {
    _WRONG_PASSWORD: "the user name or password is wrong",
    "4": "the user is barred, which only BT can undo",
    _LOCKED_OUT: "the user is locked out, which only BT can undo",
}


@frozen
class Change:
    """A new password that was sent, or was about to be, with no answer so far."""

    password: str = field(repr=False)
    time: float


@frozen(kw_only=True)
class Account:
    """Times are by the wall clock, since they outlast the process."""

    username: str
    password: str = field(repr=False)
    changed: float
    must_change: bool = False
    # BT has accepted `password`, so a logon with no answer is no fault of its.
    proven: bool = False
    # Why no logon may be tried until an operator acts.
    hold: str | None = None
    # Logons since the last success that BT counted, or may have counted, as failed.
    failures: int = 0
    change: Change | None = None
    # Whether the next logon tries the change's password.
    trying_change: bool = False
    # A change that seemed not to have happened. It is kept in case it did, on another server.
    shelved: Change | None = None
    # Until then, only `first_server` is logged on to.
    pause_until: float = 0
    first_server: str | None = None
    # Until then, one refusal is put down to a server that has not heard of the last change.
    excused_until: float = 0

    @property
    def password_to_try(self) -> str:
        return self.change.password if self.change and self.trying_change else self.password

    @property
    def settled(self) -> bool:
        """Whether a change could go wrong now and still be put right within the limit."""
        return not (self.hold or self.change or self.failures)

    def belongs_to(self, username: str) -> bool:
        return self.username.upper() == username.upper()

    def change_due(self, now: float) -> bool:
        return self.must_change or now - self.changed >= CHANGE_AGE

    def may_log_on(self, server: str, now: float) -> bool:
        # The upper bound keeps a step back of the clock from lengthening the pause.
        paused = 0 < self.pause_until - now <= LATE_RETRY_SECONDS
        return not self.hold and (not paused or server == self.first_server)

    def after_logon(self, expired: bool, now: float) -> "Account":
        account = self
        if self.change and self.trying_change:
            account = self._with_new_password(self.change, now)
        elif self.change:
            account = evolve(self, change=None, shelved=self.change, pause_until=0)
        return evolve(account, proven=True, failures=0, must_change=account.must_change or expired)

    def after_silence(self) -> "Account":
        """After a logon with no answer. It is also what a crash during one must leave behind."""
        if self.change:
            # One of the two is right, so taking turns never makes two failures in a row.
            return self if self.failures else evolve(self, trying_change=not self.trying_change)
        if self.proven:
            return self
        account = evolve(self, failures=self.failures + 1)
        if account.failures < MAX_FAILURES:
            return account
        hold = "a logon with an untried password got no answer, and another could lock the account"
        return evolve(account, hold=hold)

    def after_refusal(self, code: str, server: str, now: float) -> "Account":
        if code in PASSING_REJECTS:
            return self
        account = evolve(self, failures=self.failures + 1)
        another_try = code == _WRONG_PASSWORD and account.failures < MAX_FAILURES
        if another_try and (change := self.change or self.shelved):
            return evolve(
                account,
                change=change,
                shelved=None,
                trying_change=not (self.change and self.trying_change),
                pause_until=now + SPREAD_SECONDS,
                first_server=server,
            )
        if another_try and 0 < self.excused_until - now <= LATE_SERVER_SECONDS:
            return evolve(
                account,
                excused_until=0,
                pause_until=now + LATE_RETRY_SECONDS,
                first_server=None if server == self.first_server else self.first_server,
            )
        why = _LASTING_REJECTS.get(code, "its reason is not one that mtnd knows")
        return evolve(
            account,
            hold=f"{server} refused the logon: {why}",
            # BT starts its count afresh when it unlocks the account.
            failures=0 if code == _LOCKED_OUT else account.failures,
            trying_change=self.trying_change != (code == _WRONG_PASSWORD),
        )

    def changing_to(self, password: str, server: str, now: float) -> "Account":
        return evolve(
            self,
            change=Change(password, now),
            trying_change=True,
            pause_until=now + SPREAD_SECONDS,
            first_server=server,
        )

    def after_change(self, now: float) -> "Account":
        assert self.change is not None
        return evolve(self._with_new_password(self.change, now), pause_until=now + SPREAD_SECONDS)

    def released(self) -> "Account":
        """An operator has allowed another logon."""
        return evolve(self, hold=None, pause_until=0, excused_until=0)

    def _with_new_password(self, change: Change, now: float) -> "Account":
        return evolve(
            self,
            password=change.password,
            changed=change.time,
            must_change=False,
            proven=True,
            change=None,
            shelved=None,
            excused_until=now + LATE_SERVER_SECONDS,
        )
