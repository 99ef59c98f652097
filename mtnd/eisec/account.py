"""What is known of the account at BT, and how each outcome changes it. No I/O.

BT locks an account at its third failed logon in a row, and bars it when an expired password has
used its last grace logon. So a logon is charged against both before it is sent, and only BT's
answer can undo the charge: neither silence nor a crash can hide one.
"""

import re
import secrets
import string

from attrs import evolve, field, frozen

DAY = 86_400
MAX_FAILURES = 2
SPARE_GRACE_LOGONS = 1
# BT forces a change on day 90. This leaves time for a change that fails.
CHANGE_AGE = 75 * DAY
# A new password takes a while to reach the servers that did not take the change.
SPREAD_SECONDS = 5
LATE_SERVER_SECONDS = 300
LATE_RETRY_SECONDS = 20

ACCEPTED, UNTRIED, REFUSED = ("accepted", "untried", "refused")

WRONG_PASSWORD, ALREADY_LOGGED_ON, _LOCKED_OUT = "1", "2", "5"
# These say nothing against the password.
PASSING_REJECTS = {
    ALREADY_LOGGED_ON: "the user is already logged on",
    "3": "it has a temporary fault",
}
_LASTING_REJECTS = {
    WRONG_PASSWORD: "the user name or password is wrong",
    "4": "the user is barred, which only BT can undo",
    _LOCKED_OUT: "the user is locked out, which only BT can undo",
}
_PUNCTUATION = "!#$%&()+-:;=<>?_'~\\[]{}^,."
_GENERATED_LENGTH = 20


def check_password(password: str) -> str:
    """Raises ValueError, whose text never quotes the password."""
    if not 6 <= len(password) <= 24:
        raise ValueError("a password has 6 to 24 characters")
    if not set(password) <= set(string.ascii_letters + string.digits + _PUNCTUATION):
        raise ValueError(f"a password has only ASCII letters, digits and {_PUNCTUATION}")
    if not re.search("[0-9]", password):
        raise ValueError("a password has at least one digit")
    return password


def generate_password() -> str:
    """Letters and digits only, which any reading of BT's rules allows."""
    alphabet = string.ascii_letters + string.digits
    middle = "".join(secrets.choice(alphabet) for _ in range(_GENERATED_LENGTH - 2))
    return secrets.choice(string.ascii_letters) + middle + secrets.choice(string.digits)


@frozen
class Change:
    """A new password that was sent, or was about to be, with no answer so far."""

    password: str = field(repr=False)
    time: float


@frozen(kw_only=True)
class Account:
    """Times are by the wall clock, since they outlast the process.

    An outcome is given the account as it was `before` the logon, since an operator may have set
    another password while that was under way.
    """

    username: str
    password: str = field(repr=False)
    changed: float
    must_change: bool = False
    # BT has accepted `password` at some time, and has done so since an operator last acted.
    proven: bool = False
    confirmed: bool = False
    # The refusal that stops all logons until an operator acts.
    hold: str | None = None
    # Logons since the last success that BT counted, or may have counted, as failed.
    failures: int = 0
    # The fewest that BT can have left, once it has said that the password has expired.
    grace_left: int | None = None
    # An operator who was told of the `risk` has allowed one logon.
    released: bool = False
    # The servers whose last logon or change got no answer.
    silent: tuple[str, ...] = field(default=(), converter=tuple[str, ...])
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
    def verdict(self) -> str:
        return REFUSED if self.hold else ACCEPTED if self.confirmed else UNTRIED

    @property
    def risk(self) -> str | None:
        """How the next logon could cost the account."""
        if self.failures >= MAX_FAILURES:
            return (
                f"{self.failures} logons in a row have failed or got no answer, "
                "so one more may lock the account"
            )
        if self.uses_grace and (self.grace_left or 0) <= SPARE_GRACE_LOGONS:
            return "the password has expired and is not changed, so one more logon may bar the user"
        return None

    @property
    def obstacle(self) -> str | None:
        """Why no logon may be tried."""
        return self.hold or (None if self.released else self.risk)

    @property
    def uses_grace(self) -> bool:
        return self.grace_left is not None and self.password_to_try == self.password

    def belongs_to(self, username: str) -> bool:
        return self.username.upper() == username.upper()

    def change_due(self, now: float) -> bool:
        return self.must_change or now - self.changed >= CHANGE_AGE

    def paused(self, server: str, now: float) -> bool:
        # The upper bound keeps a step back of the clock from lengthening the pause.
        return 0 < self.pause_until - now <= LATE_RETRY_SECONDS and server != self.first_server

    def logging_on(self) -> "Account":
        grace_left = (self.grace_left or 0) - 1 if self.uses_grace else self.grace_left
        return evolve(self, failures=self.failures + 1, grace_left=grace_left, released=False)

    def after_logon_undone(self, before: "Account") -> "Account":
        """It was never sent, or BT did not judge it."""
        return evolve(
            self,
            failures=before.failures,
            grace_left=before.grace_left,
            released=self.released or before.released,
        )

    def after_logon(self, before: "Account", grace_left: int | None, now: float) -> "Account":
        account = evolve(self, failures=0, grace_left=grace_left)
        if before.password_to_try != self.password_to_try:
            return account
        if self.change and self.trying_change:
            account = account._with_new_password(self.change, now)
        elif self.change:
            account = evolve(account, change=None, shelved=self.change, pause_until=0)
        return evolve(
            account,
            proven=True,
            confirmed=True,
            released=False,
            grace_left=grace_left,
            must_change=account.must_change or grace_left is not None,
        )

    def after_refusal(self, before: "Account", code: str, server: str, now: float) -> "Account":
        if code in PASSING_REJECTS:
            return self.after_logon_undone(before)
        account = evolve(self, grace_left=before.grace_left)
        if before.password_to_try != self.password_to_try:
            return account
        another_try = False
        if code == WRONG_PASSWORD and (change := self.change or self.shelved):
            another_try = True
            account = evolve(
                account,
                change=change,
                shelved=None,
                trying_change=not (self.change and self.trying_change),
                pause_until=now + SPREAD_SECONDS,
                first_server=server,
            )
        elif code == WRONG_PASSWORD and 0 < self.excused_until - now <= LATE_SERVER_SECONDS:
            another_try = True
            account = evolve(
                account,
                excused_until=0,
                pause_until=now + LATE_RETRY_SECONDS,
                first_server=None if server == self.first_server else self.first_server,
            )
        if another_try and self.failures < MAX_FAILURES:
            return account
        why = _LASTING_REJECTS.get(code, "its reason is not one that mtnd knows")
        # An operator must hear this before setting a password, which a node tries at once.
        if code == WRONG_PASSWORD and self.failures >= MAX_FAILURES:
            why += ", and one more wrong password may lock the account"
        return evolve(
            account,
            hold=f"{server} refused the logon: {why}",
            # BT starts its count afresh when it unlocks the account.
            failures=0 if code == _LOCKED_OUT else self.failures,
        )

    def with_server(self, server: str, silent: bool) -> "Account":
        others = tuple(other for other in self.silent if other != server)
        return evolve(self, silent=(*others, server) if silent else others)

    def changing_to(self, change: Change, server: str) -> "Account":
        return evolve(
            self,
            change=change,
            trying_change=True,
            pause_until=change.time + SPREAD_SECONDS,
            first_server=server,
        )

    def after_change_undone(self, before: "Account") -> "Account":
        """It was never sent, or BT refused it."""
        return evolve(
            self, change=None, pause_until=before.pause_until, first_server=before.first_server
        )

    def after_change(self, change: Change, now: float) -> "Account":
        """BT's word outweighs a password that an operator set meanwhile."""
        return evolve(self._with_new_password(change, now), pause_until=now + SPREAD_SECONDS)

    def release(self) -> "Account":
        """An operator allows another logon. With no hold to lift, it needs no probe."""
        return evolve(self._set_by_operator(), silent=self.silent if self.obstacle else ())

    def replaced(self, password: str, now: float) -> "Account":
        """An operator has set a password. BT's counts are the account's, so they stay."""
        if password == self.password:
            return evolve(self, trying_change=False)._set_by_operator()
        new = Account(username=self.username, password=password, changed=now, silent=self.silent)
        return new.with_counts_of(self)._set_by_operator()

    def with_counts_of(self, other: "Account") -> "Account":
        """The worse of each, for a record that may not know of the other's logons."""
        known = [left for left in (self.grace_left, other.grace_left) if left is not None]
        failures = max(self.failures, other.failures)
        return evolve(self, failures=failures, grace_left=min(known, default=None))

    def _set_by_operator(self) -> "Account":
        return evolve(
            self,
            hold=None,
            released=bool(self.risk),
            confirmed=False,
            pause_until=0,
            excused_until=0,
        )

    def _with_new_password(self, change: Change, now: float) -> "Account":
        return evolve(
            self,
            password=change.password,
            changed=change.time,
            must_change=False,
            proven=True,
            confirmed=True,
            grace_left=None,
            change=None,
            shelved=None,
            excused_until=now + LATE_SERVER_SECONDS,
        )
