"""Keeps a connection open to one EISEC server, for as long as a logon is allowed."""

from collections.abc import Callable
from typing import Any

from twisted.internet.interfaces import IConnector
from twisted.logger import Logger
from twisted.python.failure import Failure

from mtnd.circuits.redial import RedialFactory
from mtnd.config.addresses import HostPort
from mtnd.eisec.link import Link

_log = Logger()


class Dialler(RedialFactory):
    """It starts parked. `make_link` is given the server's name."""

    SHORTEST_SECONDS = 1
    LONGEST_SECONDS = 15

    def __init__(
        self,
        reactor: Any,
        address: HostPort,
        make_link: Callable[[str], Link],
        may_dial: Callable[[], bool],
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
        self._parked = not self._may_dial()
        if not self._parked:
            super().connect()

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
