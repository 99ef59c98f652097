"""Keeps every EISEC server logged on, and asks them."""

from typing import Any

from twisted.internet.task import LoopingCall

from mtnd.clocks import WallClock, cancel, every
from mtnd.eisec.account import ACCEPTED
from mtnd.eisec.answers import read_location
from mtnd.eisec.link_pool import Dialler, LinkPool
from mtnd.eisec.location import NO_MATCH, Location
from mtnd.eisec.logon_manager import LogonManager
from mtnd.eisec.lookups import Inquiry, Unavailable
from mtnd.eisec.pdu import Found
from mtnd.eisec.reporting import IReporter
from mtnd.eisec.vault import AccountCache, AccountStore, Vault
from mtnd.formatting import Json, rfc3339, without_nulls

LOGGED_ON, LOGGING_ON, DOWN, HELD, NO_PASSWORD = STATES = (
    "logged-on",
    "logging-on",
    "down",
    "held",
    "no-password",
)


class Client:
    """`resume` starts it, and applies the changed settings of a vault. It may follow `stop`."""

    TICK_SECONDS = 0.5
    DOWN_ALERT_SECONDS = 60

    def __init__(
        self, reactor: Any, now: WallClock, store: AccountStore, vault: Vault, reporter: IReporter
    ) -> None:
        self._reactor = reactor
        self._now = now
        self._reporter = reporter
        self._cache = AccountCache(reactor, store, vault, self._review)
        self._pool = LinkPool(reactor, lambda server: self.logons.may_dial(server), self._review)
        self.logons: LogonManager = LogonManager(reactor, now, self._cache, self._pool, reporter)
        self._up: set[str] = set()
        # When each server came up or went down, by the steady clock and by the wall's.
        self._since: dict[str, tuple[float, float]] = {}
        self._ticker: LoopingCall | None = None

    @property
    def password_age(self) -> float | None:
        account = self._cache.account
        return None if account is None else max(self._now() - account.changed, 0)

    def resume(self, vault: Vault) -> None:
        """A link that the settings still describe stays up."""
        settings = vault.settings
        if settings.username.upper() != self._cache.username.upper():
            self._pool.close("the settings changed")
        self._cache.use(vault)
        moment = self._reactor.seconds(), self._now()
        self._since = {name: self._since.get(name, moment) for name in map(str, settings.servers)}
        self._pool.configure(settings.servers, settings.link_timeout)
        self._ticker = self._ticker or every(self._reactor, self.TICK_SECONDS, self._tick)
        self._tick()

    async def stop(self) -> None:
        """Log off everywhere, within `Link.LOGOFF_SECONDS`, and store the account."""
        cancel(self._ticker)
        self._ticker, self._since = None, {}
        await self._pool.close("EISEC is stopping")
        await self.logons.finish()

    async def ask(self, number: str) -> Location:
        """Raises Unavailable."""
        if not self._pool.usable() and (obstacle := self.logons.obstacle):
            raise Unavailable(obstacle)
        answer = await Inquiry(self._reactor, self._pool.usable, number).start()
        if isinstance(answer, Found):
            return read_location(answer.fields, self._now())
        return Location(status=NO_MATCH)

    def status(self) -> list[Json]:
        """A link outlives the password that it logged on with, so `password` says more."""
        verdict = self._cache.account and self._cache.account.verdict
        return [
            without_nulls(
                server=server,
                state=self._state(dialler),
                since=rfc3339(self._since[server][1]),
                reason=None if server in self._up else self.logons.obstacle or dialler.last_error,
                password=None if verdict == ACCEPTED else verdict,
            )
            for server, dialler in self._pool.diallers.items()
        ]

    def _state(self, dialler: Dialler) -> str:
        if dialler.server in self._up:
            return LOGGED_ON
        if self.logons.obstacle:
            return HELD if self._cache.account else NO_PASSWORD
        return LOGGING_ON if dialler.link and not dialler.link.ending else DOWN

    def _review(self) -> None:
        was_up, self._up = self._up, {link.server for link in self._pool.usable()}
        self._up -= {self.logons.logging_on} - was_up
        for server in sorted(was_up ^ self._up):
            dialler = self._pool.diallers.get(server)
            if dialler:
                self._since[server] = self._reactor.seconds(), self._now()
            why = dialler.link.ending if dialler and dialler.link else "it was logged off"
            news = "is logged on" if server in self._up else f"is down: {why}"
            self._reporter.note(f"EISEC server {server} {news}")
        self.logons.advance()

    def _tick(self) -> None:
        self._cache.sync()
        self._review()
        for server, (since, _) in self._since.items():
            overdue = self._reactor.seconds() - since >= self.DOWN_ALERT_SECONDS
            if server in self._up:
                self._reporter.trouble(server, None)
            elif overdue and not self.logons.obstacle:
                self._reporter.trouble(server, f"EISEC server {server} is not logged on")
