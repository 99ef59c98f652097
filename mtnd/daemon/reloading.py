"""Takes up a changed configuration file while traffic goes on."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from twisted.logger import Logger

from mtnd.config import Config, ConfigError, load_config
from mtnd.config.advice import setting_warnings
from mtnd.config.changes import while_running
from mtnd.dispatch.alerts import AlertKey
from mtnd.formatting import visible
from mtnd.node.node import Node
from mtnd.threads import Worker

_log = Logger()

_FAILED = AlertKey("reload-failed")


class _Reading(NamedTuple):
    config: Config
    # The keys whose change needs a restart.
    waiting: list[str]
    warnings: list[str]


class Reloader:
    """`followers` are called, in order, once the node has the new settings."""

    # A reason may quote a value, and must fit a log record.
    MAX_REASON = 1000

    def __init__(self, reactor: Any, node: Node, followers: Sequence[Callable[[], None]]) -> None:
        self._worker = Worker(reactor, "reload")
        self._node = node
        self._followers = followers
        self._reading = False
        self._asked_again = False
        self._stopped = False

    def turn_to(self, node: Node, followers: Sequence[Callable[[], None]]) -> None:
        self._node, self._followers = node, followers

    def start(self) -> None:
        self._node.alerting.clear_soon(_FAILED)

    def stop(self) -> None:
        self._stopped = True
        self._worker.stop()

    def reload(self) -> None:
        running = self._node.context.config
        if running.file is None:
            _log.warn("There is nothing to reload: the node was started without --config")
        elif self._reading:
            self._asked_again = True
        elif not self._stopped:
            self._reading = True
            reading = self._worker.run(_read, running.file, running).addCallback(self._finish)
            reading.addErrback(partial(_log.failure, "A reload failed"))

    def _finish(self, outcome: _Reading | ConfigError) -> None:
        self._reading = False
        if self._stopped:
            return
        if isinstance(outcome, ConfigError):
            self._report(f"The settings were not reloaded, and the old ones stay: {outcome}")
        else:
            self._adopt(*outcome)
        if self._asked_again:
            self._asked_again = False
            self.reload()

    def _adopt(self, config: Config, waiting: list[str], warnings: list[str]) -> None:
        self._node.context.config = config
        faults = []
        for follow in self._followers:
            with _log.failuresHandled("A part failed to take up the new settings") as operation:
                follow()
            if operation.failure:
                faults.append(operation.failure.getErrorMessage())
        for warning in warnings:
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


def _read(file: Path, running: Config) -> _Reading | ConfigError:
    """All that may wait for a disk, such as looking for the pager's program."""
    try:
        config, waiting = while_running(running, load_config(file))
        return _Reading(config, waiting, list(setting_warnings(config)))
    except ConfigError as error:
        return error
    except Exception as error:
        # Such as a library that this user cannot import. A person must hear of that as well.
        return ConfigError(f"{file}: {type(error).__name__}: {error}")
