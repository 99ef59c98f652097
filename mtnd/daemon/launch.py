"""How the process was started, and how whoever started it hears the outcome."""

import gc
import io
import os
import resource
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn, TextIO

from attrs import Factory, define
from twisted.logger import Logger

from mtnd.config import ConfigError
from mtnd.daemon.signals import ReloadSignal
from mtnd.formatting import visible

_log = Logger()


@define
class Launch:
    """What twistd was told: the user to become, and the file of its own log."""

    uid: int | None = None
    gid: int | None = None
    log_file: Path | None = None
    reload_signal: ReloadSignal = Factory(ReloadSignal)
    _relay: "_Relay | None" = None

    def expect_fork(self) -> None:
        self._relay = sys.__stderr__ = _Relay(sys.stderr)  # type: ignore[misc, assignment]

    def refuse(self, reason: str) -> NoReturn:
        """End the start with one message."""
        message = f"mtnd: {visible(reason)}\n"
        if self._relay:
            _log.error("Not started: {reason}", reason=reason)
            self._relay.pass_back(message)
        else:
            # By now twistd has turned sys.stderr into its log.
            print(message, end="", file=sys.__stderr__, flush=True)
        # Only for an Exception does twistd remove its pid file and release the waiting terminal.
        sys.excepthook = lambda *_: None
        raise ConfigError(reason)


class _Relay(io.TextIOBase):
    """Standard error for the process that stays at the terminal while twistd forks.

    When the start fails, twistd has it print at most 100 bytes, escaped. If the daemon has
    passed back a message, that is printed instead.
    """

    # Less than a pipe holds, so that writing never blocks.
    MAX_MESSAGE = 4096

    def __init__(self, terminal: TextIO) -> None:
        self._terminal = terminal
        self._from_daemon, self._to_terminal = os.pipe()
        os.set_blocking(self._from_daemon, False)

    def pass_back(self, message: str) -> None:
        os.write(self._to_terminal, message.encode(errors="replace")[: self.MAX_MESSAGE])

    def write(self, text: str) -> int:
        with suppress(BlockingIOError):
            text = os.read(self._from_daemon, self.MAX_MESSAGE).decode(errors="replace")
        print(text, end="", file=self._terminal, flush=True)
        return len(text)


def tune_garbage_collector() -> None:
    """By default it walks every module and open incident again and again while traffic waits."""
    gc.freeze()
    gc.set_threshold(50_000)


def raise_descriptor_limit() -> None:
    """Each circuit needs one, and the usual soft limit is 1024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # Some systems have no hard limit, yet refuse an endless soft one.
    with suppress(ValueError, OSError):
        soft = 10240 if hard == resource.RLIM_INFINITY else hard
        resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def tell_systemd_ready() -> None:
    """What a unit with Type=notify waits for."""
    if address := os.environ.pop("NOTIFY_SOCKET", None):
        tell_systemd(address, "READY=1")


def tell_systemd(address: str, state: str) -> None:
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
    except OSError as error:
        _log.warn("Cannot tell systemd {state}: {error}", state=state, error=error)
