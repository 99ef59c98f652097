"""Keeps every EISEC server logged on, and asks them."""

from pathlib import Path
from typing import Any

from twisted.internet.defer import Deferred, DeferredList
from twisted.internet.task import LoopingCall

from mtnd.clocks import WallClock, cancel, every
from mtnd.config.eisec import EisecSettings
from mtnd.eisec.account import DAY
from mtnd.eisec.answers import read_location
from mtnd.eisec.credentials import Credentials
from mtnd.eisec.dialler import Dialler
from mtnd.eisec.inquiry import Inquiry, Unavailable
from mtnd.eisec.keeper import Keeper
from mtnd.eisec.link import Link
from mtnd.eisec.location import NO_MATCH, Location
from mtnd.eisec.pdu import Found
from mtnd.eisec.reporting import IReporter
from mtnd.formatting import Json, rfc3339, without_nulls

LOGGED_ON, LOGGING_ON, DOWN, HELD, NO_PASSWORD = STATES = (
    "logged-on",
    "logging-on",
    "down",
    "held",
    "no-password",
)


class Client:
    """`resume` starts it, and applies changed settings. It may follow `stop`."""

    TICK_SECONDS = 0.25
    # BT locks an account that has had no logon for thirty days.
    RENEW_SECONDS = 14 * DAY
    RENEWAL_GAP_SECONDS = 600
    DOWN_ALERT_SECONDS = 60

    def __init__(
        self,
        reactor: Any,
        now: WallClock,
        state_dir: Path,
        settings: EisecSettings,
        reporter: IReporter,
    ) -> None:
        self._credentials = Credentials(state_dir, settings)
        self.keeper = Keeper(reactor, now, self._credentials, self._links, reporter)
        self._reactor = reactor
        self._now = now
        self._settings = settings
        self._reporter = reporter
        self._diallers: dict[str, Dialler] = {}
        self._up: set[Link] = set()
        # When each server came up or went down, by the steady clock and by the wall's.
        self._since: dict[str, tuple[float, float]] = {}
        self._next_renewal = 0.0
        self._ticker: LoopingCall | None = None

    @property
    def password_age(self) -> float | None:
        account = self._credentials.account
        return None if account is None else max(self._now() - account.changed, 0)

    def resume(self, settings: EisecSettings) -> None:
        """A link that the settings still describe stays up."""
        same_user = settings.username.upper() == self._settings.username.upper()
        kept = list(map(str, settings.servers)) if same_user else []
        self._settings = settings
        self._credentials.configure(settings)
        self._retire(
            [server for server in self._diallers if server not in kept], "the settings changed"
        )
        self._diallers = {
            str(address): self._diallers.get(str(address))
            or Dialler(self._reactor, address, self._make_link, self._may_dial)
            for address in settings.servers
        }
        for server in self._diallers:
            self._since.setdefault(server, (self._reactor.seconds(), self._now()))
        for link in self._links():
            link.set_timeout(settings.link_timeout)
        self._ticker = self._ticker or every(self._reactor, self.TICK_SECONDS, self._tick)
        self._tick()

    def stop(self) -> "Deferred[Any]":
        """Log off everywhere, within `Link.LOGOFF_SECONDS`."""
        cancel(self._ticker)
        self._ticker = None
        return self._retire(list(self._diallers), "EISEC is stopping")

    async def ask(self, number: str) -> Location:
        """Raises Unavailable."""
        if not self._usable_links() and (obstacle := self._credentials.obstacle):
            raise Unavailable(obstacle)
        answer = await Inquiry(self._reactor, self._usable_links, number).start()
        if isinstance(answer, Found):
            return read_location(answer.fields, self._now())
        return Location(status=NO_MATCH)

    def status(self) -> list[Json]:
        return [
            without_nulls(
                server=server,
                state=self._state(dialler),
                since=rfc3339(self._since[server][1]),
                reason=self._reason(dialler),
            )
            for server, dialler in self._diallers.items()
        ]

    def _state(self, dialler: Dialler) -> str:
        if dialler.link and dialler.link.usable:
            return LOGGED_ON
        if self._credentials.obstacle:
            return HELD if self._credentials.account else NO_PASSWORD
        return LOGGING_ON if dialler.link and not dialler.link.ending else DOWN

    def _reason(self, dialler: Dialler) -> str | None:
        return (
            None if dialler.link in self._up else self._credentials.obstacle or dialler.last_error
        )

    def _links(self) -> list[Link]:
        links = [d.link for d in self._diallers.values() if d.link and not d.link.ending]
        return sorted(links, key=lambda link: (link.slow, link.pipeline.backlog))

    def _usable_links(self) -> list[Link]:
        return [link for link in self._links() if link.usable]

    def _may_dial(self) -> bool:
        return self._credentials.obstacle is None

    def _make_link(self, server: str) -> Link:
        return Link(self._reactor, server, self._settings.link_timeout, self._link_changed)

    def _link_changed(self, link: Link) -> None:
        if link.usable != (link in self._up):
            self._up ^= {link}
            if link.server in self._diallers:
                self._since[link.server] = self._reactor.seconds(), self._now()
            news = "is logged on" if link.usable else f"is down: {link.ending}"
            self._reporter.note(f"EISEC server {link.server} {news}")
        elif not link.ending:
            self.keeper.advance()

    def _tick(self) -> None:
        self.keeper.advance()
        for dialler in self._diallers.values():
            dialler.wake()
            self._watch(dialler)
        if self._may_dial():
            self._renew_a_logon()
            return
        for link in self._links():
            if not link.usable:
                link.drop("no logon may be tried")

    def _watch(self, dialler: Dialler) -> None:
        server = dialler.server
        down_for = self._reactor.seconds() - self._since[server][0]
        if dialler.link in self._up:
            self._reporter.trouble(server, None)
        elif self._may_dial() and down_for >= self.DOWN_ALERT_SECONDS:
            self._reporter.trouble(server, f"EISEC server {server} is not logged on")

    def _renew_a_logon(self) -> None:
        now = self._reactor.seconds()
        for link in self._usable_links():
            due = now - (link.logged_on_at or 0) >= self.RENEW_SECONDS
            if due and now >= self._next_renewal and link.pipeline.idle:
                self._next_renewal = now + self.RENEWAL_GAP_SECONDS
                Deferred.fromCoroutine(link.log_off("its logon is being renewed"))

    def _retire(self, servers: list[str], why: str) -> "Deferred[Any]":
        diallers = [self._diallers.pop(server) for server in servers]
        farewells = []
        for dialler in diallers:
            dialler.stopTrying()
            del self._since[dialler.server]
            if dialler.link:
                farewells.append(Deferred.fromCoroutine(dialler.link.log_off(why)))
        return DeferredList(farewells)
