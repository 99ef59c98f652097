"""Where and when a password is sent next. No I/O.

`Account` keeps the counts, which allow two logons in a row without a success. These rules spend
them well. Once a server has been silent, the second is sent only where a probe was answered, and
a server that is logged on is renewed to clear the count before a doubtful one is tried again.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from math import inf

from attrs import frozen

from mtnd.clocks import WallClock
from mtnd.eisec.account import DAY, Account


@frozen
class Servers:
    """Their names. `up` has the time of each one's logon, with the best to ask first."""

    all: Sequence[str]
    waiting: Sequence[str]
    up: Mapping[str, float]


class LogonRules:
    """What it remembers may be lost at a restart."""

    # Other servers wait meanwhile, so it is longer only for one that has needed longer.
    LOGON_SECONDS = (10, 20)
    # A hold would follow, so nothing is gained by giving up.
    LAST_LOGON_SECONDS = 60
    PROBE_SECONDS = 20
    # How long the answer to a probe is believed.
    HEARD_SECONDS = 30
    # How long a silent server leaves the last logon to the others, once none of them is up.
    YIELD_SECONDS = 25
    # While another is up, a server is left alone for longer after each silence.
    REST_SECONDS = (15, 60, 240, 900)
    # BT locks an account that has had no logon for thirty days.
    RENEW_SECONDS = 14 * DAY
    # How long a renewal may keep a change, or the renewal of another server, waiting.
    RENEWAL_TURN_SECONDS = 40
    # The wait after a change that failed doubles from the first of these to the second.
    CHANGE_RETRY_SECONDS = (2, 3600)

    def __init__(self, steady: Callable[[], float], now: WallClock) -> None:
        self._steady = steady
        self._now = now
        self._yielding_from = steady()
        self._heard_at: dict[str, float] = {}
        self._silent_at: dict[str, float] = {}
        self._silences: Counter[str] = Counter()
        self._renewing_since: float | None = None
        self._failed_changes: Counter[str] = Counter()
        self._retry_gap = 0.0
        self._retry_at = 0.0

    def resting(self, account: Account, servers: Servers, server: str) -> bool:
        if server not in account.silent or not servers.up or not self._silences[server]:
            return False
        rest = _nth(self.REST_SECONDS, self._silences[server] - 1)
        return self._steady() - self._silent_at[server] < rest

    def needs_probe(self, account: Account, servers: Servers, server: str) -> bool:
        tries_are_short = account.failures or account.change
        trouble = any(each in account.silent for each in servers.all)
        doubtful = server in account.silent or bool(trouble and tries_are_short)
        return doubtful and not self._heard(server)

    def next_logon(self, account: Account, servers: Servers) -> str | None:
        if any(server not in account.silent for server in servers.up):
            self._yielding_from = self._steady()
        ready = (
            server
            for server in _answering_first(account, servers.waiting)
            if not account.obstacle
            and not account.paused(server, self._now())
            and not self.needs_probe(account, servers, server)
            and not self._must_yield(account, servers, server)
        )
        return next(ready, None)

    def patience(self, account: Account, server: str) -> float:
        if account.logging_on().obstacle:
            return self.LAST_LOGON_SECONDS
        return _nth(self.LOGON_SECONDS, self._silences[server])

    def next_renewal(self, account: Account, servers: Servers, asked: bool) -> str | None:
        """The server that is to be logged on to afresh. `asked` is a request for a change."""
        now = self._steady()
        candidates = self._renewable(account, servers)
        count_in_the_way = account.failures and (
            self._change_wanted(account, asked)
            or any(self._heard(server) for server in account.silent if server not in servers.up)
        )
        if account.confirmed and not account.change and not count_in_the_way:
            candidates = [s for s in candidates if now - servers.up[s] >= self.RENEW_SECONDS]
        if not candidates:
            self._renewing_since = None
            return None
        if self._renewing_since is None:
            self._renewing_since = now
        return candidates[self._renewal_turn() % len(candidates)]

    def bar_to_change(self, account: Account, servers: Servers) -> str | None:
        if account.hold:
            return account.hold
        if not servers.up:
            return "no server is logged on"
        if account.change or not account.proven:
            return "a logon must first show which password BT has"
        return None

    def next_change(self, account: Account, servers: Servers, asked: bool) -> str | None:
        """Call `next_renewal` first."""
        if not self._change_wanted(account, asked) or self.bar_to_change(account, servers):
            return None
        # A change with no answer needs both logons: one for each password.
        if account.failures and self._renewing_since is not None and not self._renewal_turn():
            return None
        # Just after one change, only the server that took it is sure to know the password.
        return min(
            servers.up, key=lambda s: (account.paused(s, self._now()), self._failed_changes[s])
        )

    def heard_from(self, server: str) -> None:
        self._heard_at[server] = self._steady()

    def answered(self, server: str) -> None:
        self.heard_from(server)
        del self._silences[server]

    def unanswered(self, server: str) -> None:
        self._heard_at.pop(server, None)
        self._silent_at[server] = self._yielding_from = self._steady()
        self._silences[server] += 1

    def changed(self) -> None:
        self._failed_changes.clear()
        self._retry_gap = self._retry_at = 0

    def change_failed(self, server: str, lasting: bool) -> None:
        first, longest = self.CHANGE_RETRY_SECONDS
        self._failed_changes[server] += 1
        self._retry_gap = longest if lasting else min(max(2 * self._retry_gap, first), longest)
        self._retry_at = self._steady() + self._retry_gap

    def _must_yield(self, account: Account, servers: Servers, server: str) -> bool:
        """Whether the last logon is better spent on a server that has not been silent."""
        if server not in account.silent or not account.logging_on().obstacle:
            return False
        others = any(each not in account.silent for each in servers.all)
        return others and self._steady() - self._yielding_from < self.YIELD_SECONDS

    def _renewable(self, account: Account, servers: Servers) -> list[str]:
        # A grace logon is spent on a server that is up only to learn which password BT has.
        if account.obstacle or (account.uses_grace and account.proven and not account.change):
            return []
        up = [server for server in servers.all if server in servers.up]
        return [server for server in up if server not in account.silent] or up

    def _renewal_turn(self) -> int:
        assert self._renewing_since is not None
        return int((self._steady() - self._renewing_since) // self.RENEWAL_TURN_SECONDS)

    def _change_wanted(self, account: Account, asked: bool) -> bool:
        return asked or (account.change_due(self._now()) and self._steady() >= self._retry_at)

    def _heard(self, server: str) -> bool:
        return self._steady() - self._heard_at.get(server, -inf) < self.HEARD_SECONDS


def _answering_first(account: Account, servers: Sequence[str]) -> list[str]:
    return sorted(servers, key=lambda server: server in account.silent)


def _nth(steps: Sequence[float], n: int) -> float:
    return steps[min(n, len(steps) - 1)]
