"""Ports that are bound once, while root can, and answered only while the node serves."""

import errno
import os
import socket
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from weakref import WeakSet

from twisted.internet.defer import Deferred, DeferredList, maybeDeferred
from twisted.internet.endpoints import serverFromString
from twisted.internet.error import CannotListenError
from twisted.internet.interfaces import IListeningPort
from twisted.internet.protocol import ServerFactory
from twisted.python.failure import Failure

from mtnd.config import ConfigError
from mtnd.config.addresses import Listen

# Twisted's own backlog of 50 turns callers away when a whole county redials at once.
_TCP_DEFAULTS = {"backlog": "1024"}
_DEFAULTS = {"tcp": _TCP_DEFAULTS, "tcp6": _TCP_DEFAULTS, "unix": {"mode": "660"}}


class _Switch(ServerFactory):
    """Passes a port's calls to the factory that serves now, if there is one."""

    noisy = False

    def __init__(self, key: str) -> None:
        self._key = key
        # Not a port of systemd's, which would take it for broken once it was shut.
        self.own_port: Any = None
        self._shut = False
        self._factory: Any = None
        self._callers: WeakSet[Any] = WeakSet()

    def logPrefix(self) -> str:
        return self._key

    def admit(self, factory: Any) -> None:
        self._factory = factory
        factory.doStart()
        if self._shut:
            self.own_port.socket.listen(self.own_port.backlog)
            self.own_port.startReading()
            self._shut = False

    def refuse(self) -> None:
        for caller in list(self._callers):
            caller.transport.abortConnection()
        self._callers.clear()
        self.stopFactory()
        # Linux then refuses calls and keeps the address. Elsewhere they are answered and closed.
        if self.own_port and not self._shut:
            with suppress(OSError):
                self.own_port.socket.shutdown(socket.SHUT_RD)
                self.own_port.stopReading()
                self._shut = True

    def stopFactory(self) -> None:
        if self._factory:
            self._factory.doStop()
        self._factory = None

    def buildProtocol(self, addr: Any) -> Any:
        if protocol := self._factory and self._factory.buildProtocol(addr):
            self._callers.add(protocol)
        return protocol


class Ports:
    def __init__(self, reactor: Any) -> None:
        self._reactor = reactor
        self._open: list[IListeningPort] = []
        self._switches: dict[str, _Switch] = {}

    def listen(self, key: str, endpoint: Listen, factory: Any = None) -> None:
        """Raises ConfigError. `key` is the setting that gave the endpoint.

        With no factory of its own, the port follows `admit` and `refuse`.
        """
        factory = factory or self._switches.setdefault(key, _Switch(key))
        # The factory does any TLS, so that a reload can replace the certificate.
        kind = "tcp" if endpoint.kind == "ssl" else endpoint.kind
        whole = Listen(kind, _DEFAULTS.get(kind, {}) | endpoint.place.options)
        outcome: list[IListeningPort | Failure] = []
        # Server endpoints answer at once, though with a Deferred.
        maybeDeferred(self._bind, whole, factory).addBoth(outcome.append)
        if isinstance(outcome[0], Failure):
            raise ConfigError(f"{key}: cannot listen on {endpoint.place}: {_reason(outcome[0])}")
        self._open.append(outcome[0])
        if key in self._switches and kind in ("tcp", "tcp6"):
            factory.own_port = outcome[0]

    def admit(self, factories: Mapping[str, Any]) -> None:
        for key, switch in self._switches.items():
            switch.admit(factories[key])

    def refuse(self) -> None:
        """Drop every call that was admitted, and take no more."""
        for switch in self._switches.values():
            switch.refuse()

    def close(self) -> "Deferred[Any]":
        ports, self._open, self._switches = self._open, [], {}
        return DeferredList([maybeDeferred(port.stopListening) for port in ports])

    def _bind(self, endpoint: Listen, factory: Any) -> Any:
        return serverFromString(self._reactor, str(endpoint)).listen(factory)


def _reason(failure: Failure) -> str:
    error = failure.value
    cause = error.socketError if isinstance(error, CannotListenError) else error
    if isinstance(cause, OSError) and cause.errno == errno.EACCES and os.geteuid():
        return f"{cause.strerror} (a port below 1024 needs a start as root, with --uid)"
    if isinstance(cause, LookupError):
        return "systemd passed no such socket"
    if cause == "Cannot acquire lock":
        return "another process is using it"
    return getattr(cause, "strerror", None) or str(cause)
