"""Listening, with a failure that names the setting."""

import errno
import os
from typing import Any

from twisted.internet.defer import Deferred, DeferredList, maybeDeferred
from twisted.internet.endpoints import serverFromString
from twisted.internet.error import CannotListenError
from twisted.internet.interfaces import IListeningPort
from twisted.python.failure import Failure

from mtnd.config import ConfigError
from mtnd.config.addresses import Listen

# Twisted's own backlog of 50 turns callers away when a whole county redials at once.
_TCP_DEFAULTS = {"backlog": "1024"}
_DEFAULTS = {"tcp": _TCP_DEFAULTS, "tcp6": _TCP_DEFAULTS, "unix": {"mode": "660"}}


class Ports:
    def __init__(self, reactor: Any) -> None:
        self._reactor = reactor
        self._open: list[IListeningPort] = []

    def listen(self, key: str, endpoint: Listen, factory: Any) -> None:
        """Raises ConfigError. `key` is the setting that gave the endpoint."""
        # The factory does any TLS, so that a reload can replace the certificate.
        kind = "tcp" if endpoint.kind == "ssl" else endpoint.kind
        whole = Listen(kind, _DEFAULTS.get(kind, {}) | endpoint.place.options)
        outcome: list[IListeningPort | Failure] = []
        # Server endpoints answer at once, though with a Deferred.
        maybeDeferred(self._bind, whole, factory).addBoth(outcome.append)
        if isinstance(outcome[0], Failure):
            raise ConfigError(f"{key}: cannot listen on {endpoint.place}: {_reason(outcome[0])}")
        self._open.append(outcome[0])

    def close(self) -> "Deferred[Any]":
        ports, self._open = self._open, []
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
