"""What belongs to the process and not to the node: its log, its name lookups and its watchdog."""

import os
from collections.abc import Callable
from threading import Thread
from typing import Any

from twisted.application.service import MultiService
from twisted.internet._resolver import GAIResolver
from twisted.logger import ILogObserver
from twisted.python.failure import Failure

from mtnd.clocks import every
from mtnd.daemon.access import preload
from mtnd.daemon.diagnostics import DiagnosticLog
from mtnd.daemon.launch import tell_systemd


class Process(MultiService):
    """The daemon is its child."""

    def __init__(self, reactor: Any, log: DiagnosticLog) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._log = log
        lookups: Any = NameLookups(reactor)
        reactor.installNameResolver(GAIResolver(reactor, lambda: lookups))
        reactor.addSystemEventTrigger("after", "shutdown", log.finish)
        reactor.callWhenRunning(feed_watchdog, reactor, os.environ.get("NOTIFY_SOCKET"))
        preload()

    def setServiceParent(self, parent: Any) -> None:
        """The parent is twistd's application, which is where it looks for a log."""
        super().setServiceParent(parent)  # type: ignore[no-untyped-call]
        parent.setComponent(ILogObserver, self._log)

    def privilegedStartService(self) -> None:
        self._log.start()
        super().privilegedStartService()  # type: ignore[no-untyped-call]

    def startService(self) -> None:
        # `twist` has no privileged step.
        self._log.start()
        super().startService()  # type: ignore[no-untyped-call]


class NameLookups:
    """In place of the reactor's pool, which ten unanswered lookups fill, and a stop waits for.

    Each name has a thread while it is being looked up, and all who ask meanwhile share its answer.
    """

    def __init__(self, reactor: Any) -> None:
        self._reactor = reactor
        self._waiting: dict[tuple[Any, ...], list[Callable[[bool, Any], None]]] = {}

    def callInThreadWithCallback(
        self, on_result: Callable[[bool, Any], None], look_up: Callable[..., Any], *question: Any
    ) -> None:
        if question not in self._waiting:
            Thread(None, self._ask, "lookup", (look_up, question), daemon=True).start()
        self._waiting.setdefault(question, []).append(on_result)

    def _ask(self, look_up: Callable[..., Any], question: tuple[Any, ...]) -> None:
        try:
            answer = look_up(*question)
        except Exception:
            answer = Failure()
        self._reactor.callFromThread(self._tell, question, answer)

    def _tell(self, question: tuple[Any, ...], answer: Any) -> None:
        for on_result in self._waiting.pop(question):
            on_result(not isinstance(answer, Failure), answer)


def feed_watchdog(reactor: Any, address: str | None) -> None:
    """From the reactor, so that systemd restarts a node whose reactor has frozen."""
    limit, pid = os.environ.pop("WATCHDOG_USEC", ""), os.environ.pop("WATCHDOG_PID", "")
    if address and limit.isdecimal() and int(limit) and pid in ("", str(os.getpid())):
        every(reactor, int(limit) / 4e6, lambda: tell_systemd(address, "WATCHDOG=1"))
