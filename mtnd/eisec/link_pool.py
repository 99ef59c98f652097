"""Keeps a connection open to each EISEC server, and a second to one whose logon is renewed."""

from collections.abc import Callable, Iterable
from typing import Any

from twisted.internet.defer import Deferred, DeferredList, succeed
from twisted.internet.interfaces import IConnector
from twisted.logger import Logger
from twisted.python.failure import Failure

from mtnd.circuits.redial import RedialFactory
from mtnd.config.addresses import HostPort
from mtnd.eisec.link import Link

_log = Logger()


class Dialler(RedialFactory):
    """It starts parked. Both functions are given the server's name."""

    SHORTEST_SECONDS = 1
    LONGEST_SECONDS = 15

    def __init__(
        self,
        reactor: Any,
        address: HostPort,
        make_link: Callable[[str], Link],
        may_dial: Callable[[str], bool],
    ) -> None:
        super().__init__(reactor, [address], self.SHORTEST_SECONDS, self.LONGEST_SECONDS)
        self.server = str(address)
        self.link: Link | None = None
        self.last_error: str | None = None
        self._make_link = make_link
        self._may_dial = may_dial
        self._parked = True

    def wake(self) -> None:
        if self._parked:
            self.connect()

    def connect(self) -> None:
        self._parked = not self._may_dial(self.server)
        if not self._parked:
            super().connect()

    def retire(self, why: str) -> "Deferred[None]":
        self.stopTrying()
        return Deferred.fromCoroutine(self.link.log_off(why)) if self.link else succeed(None)

    def buildProtocol(self, addr: Any) -> Link:
        self.link = self._make_link(self.server)
        return self.link

    def clientConnectionFailed(self, connector: IConnector, reason: Failure) -> None:
        self._failed(reason.getErrorMessage().rstrip("."))
        super().clientConnectionFailed(connector, reason)

    def clientConnectionLost(self, connector: IConnector, unused_reason: Failure) -> None:
        if self.link:
            self._failed(self.link.ending)
            self.link = None
        super().clientConnectionLost(connector, unused_reason)

    def _failed(self, why: str | None) -> None:
        if why != self.last_error and self.continueTrying:
            _log.warn("EISEC server {server}: {why}", server=self.server, why=why)
        self.last_error = why


class LinkPool:
    """A renewal never costs the link that it replaces: BT ends that only if it accepts the new."""

    def __init__(
        self, reactor: Any, may_dial: Callable[[str], bool], on_change: Callable[[], None]
    ) -> None:
        self.diallers: dict[str, Dialler] = {}
        self._reactor = reactor
        self._may_dial = may_dial
        self._on_change = on_change
        self._timeout = 0
        self._renewal: Dialler | None = None

    def configure(self, addresses: Iterable[HostPort], timeout: int) -> None:
        """A link to a server that is still named stays up."""
        old, self._timeout = self.diallers, timeout
        self.diallers = {
            str(each): old.pop(str(each)) if str(each) in old else self._dial(each)
            for each in addresses
        }
        if self._renewal and self._renewal.server not in self.diallers:
            self.renew(None)
        for dialler in old.values():
            dialler.retire("the settings changed")
        for link in self._links():
            link.set_timeout(timeout)

    def close(self, why: str) -> "Deferred[Any]":
        diallers = self._all()
        self.diallers, self._renewal = {}, None
        return DeferredList([dialler.retire(why) for dialler in diallers])

    def usable(self) -> list[Link]:
        """The best to ask comes first."""
        links = (link for link in self._links() if link.usable)
        return sorted(links, key=lambda link: (link.slow, link.pipeline.backlog))

    def waiting(self) -> list[Link]:
        """The longest waiting comes first. A renewal waits for a gap between queries."""
        busy = {link.server for link in self.usable() if not link.pipeline.idle}
        links = (link for link in self._links() if link.waiting and link.server not in busy)
        return sorted(links, key=lambda link: link.connected_at)

    def renew(self, server: str | None) -> None:
        """Keep a second connection to this server, and to no other."""
        if self._renewal and self._renewal.server != server:
            unwanted, self._renewal = self._renewal, None
            unwanted.retire("no renewal is needed")
        if server and not self._renewal:
            self._renewal = self._dial(self.diallers[server].address)

    def dial(self) -> None:
        """Dial the servers that may now be logged on to, and hang up on those that may not."""
        for dialler in self._all():
            dialler.wake()
            if dialler.link and dialler.link.waiting and not self._may_dial(dialler.server):
                dialler.link.drop(dialler.last_error or "no logon may be tried")

    def _all(self) -> list[Dialler]:
        return [*self.diallers.values(), *filter(None, [self._renewal])]

    def _links(self) -> list[Link]:
        return [dialler.link for dialler in self._all() if dialler.link]

    def _dial(self, address: HostPort) -> Dialler:
        return Dialler(self._reactor, address, self._make_link, self._may_dial)

    def _make_link(self, server: str) -> Link:
        return Link(self._reactor, server, self._timeout, self._link_changed)

    def _link_changed(self, link: Link) -> None:
        if self._renewal and link is self._renewal.link and link.usable:
            old = self.diallers[link.server]
            self.diallers[link.server], self._renewal = self._renewal, None
            old.retire("its logon was renewed")
        self._on_change()
