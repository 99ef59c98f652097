"""Takes up a changed configuration file while traffic goes on."""

from collections.abc import Callable, Sequence
from pathlib import Path
from threading import Thread
from typing import Any

from twisted.logger import Logger

from mtnd.config import Config, ConfigError, load_config
from mtnd.config.advice import setting_warnings
from mtnd.config.changes import while_running
from mtnd.dispatch.alerts import AlertKey
from mtnd.formatting import visible
from mtnd.node.node import Node

_log = Logger()

_FAILED = AlertKey("reload-failed")


def _in_a_thread(job: Callable[[], None]) -> None:
    """Not the reactor's pool, where it would wait behind DNS and then hold up a shutdown."""
    Thread(target=job, name="reload", daemon=True).start()


class Reloader:
    """`followers` are called, in order, once the node has the new settings."""

    # A reason may quote a value, and must fit a log record.
    MAX_REASON = 1000

    def __init__(
        self,
        reactor: Any,
        node: Node,
        followers: Sequence[Callable[[], None]],
        in_background: Callable[[Callable[[], None]], None] = _in_a_thread,
    ) -> None:
        self._reactor = reactor
        self._node = node
        self._followers = followers
        self._in_background = in_background
        self._reading = False
        self._asked_again = False
        self._stopped = False

    def turn_to(self, node: Node, followers: Sequence[Callable[[], None]]) -> None:
        self._node, self._followers = node, followers

    def start(self) -> None:
        self._node.alerting.clear_soon(_FAILED)

    def stop(self) -> None:
        self._stopped = True

    def reload(self) -> None:
        file = self._node.context.config.file
        if file is None:
            _log.warn("There is nothing to reload: the node was started without --config")
        elif self._reading:
            self._asked_again = True
        elif not self._stopped:
            self._in_background(lambda: self._reactor.callFromThread(self._finish, _read(file)))
            self._reading = True

    def _finish(self, outcome: Config | ConfigError) -> None:
        self._reading = False
        if self._stopped:
            return
        try:
            if isinstance(outcome, ConfigError):
                raise outcome
            self._adopt(*while_running(self._node.context.config, outcome))
        except ConfigError as error:
            self._report(f"The settings were not reloaded, and the old ones stay: {error}")
        if self._asked_again:
            self._asked_again = False
            self.reload()

    def _adopt(self, config: Config, waiting: list[str]) -> None:
        self._node.context.config = config
        faults = []
        for follow in self._followers:
            with _log.failuresHandled("A part failed to take up the new settings") as operation:
                follow()
            if operation.failure:
                faults.append(operation.failure.getErrorMessage())
        for warning in setting_warnings(config):
            _log.warn("{warning}", warning=warning)
        if faults:
            self._report(f"The settings were reloaded only in part: {'; '.join(faults)}")
            return
        text = "The settings were reloaded"
        if waiting:
            text += f", but a change to {', '.join(waiting)} needs a restart"
        (_log.warn if waiting else _log.info)("{text}", text=text)
        self._node.note(text)
        self._node.alerting.clear_soon(_FAILED)

    def _report(self, text: str) -> None:
        text = visible(text[: self.MAX_REASON])
        _log.error("{text}", text=text)
        self._node.note(text)
        self._node.alerting.raise_soon(_FAILED, text)


def _read(file: Path) -> Config | ConfigError:
    try:
        return load_config(file)
    except ConfigError as error:
        return error
    except Exception as error:
        # Such as a library that this user cannot import. A person must hear of that as well.
        return ConfigError(f"{file}: {type(error).__name__}: {error}")
