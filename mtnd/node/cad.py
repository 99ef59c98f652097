"""Whether a CAD is there to take a request. No acknowledgment is sent unless one is."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from twisted.internet.interfaces import IDelayedCall
from twisted.logger import Logger

from mtnd.clocks import cancel
from mtnd.config.settings import CadSettings
from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.events import IN, MONITOR, MessageEvent
from mtnd.mtn import AreYouThere, IAmHere
from mtnd.mtn.records import UNDELIVERABLE
from mtnd.node.alerting import Alerting
from mtnd.node.unit_of_work import UnitOfWork

_log = Logger()

_DOWN = AlertKey("cad-down")


def is_owed_to_cad(event: MessageEvent, settings: CadSettings) -> bool:
    if event.direction != IN or event.role == MONITOR:
        return False
    news = settings.external and not isinstance(event.message, AreYouThere | IAmHere)
    return news or event.flag == UNDELIVERABLE


class CadLink(NamedTuple):
    name: str  # of the token or link by which the CAD will show life
    has_read: Callable[[], int]  # the last `seq` that has surely left this host's buffers


class CadPresence:
    """A watcher is any open event stream or raw link. Some watchers attach as the CAD."""

    def __init__(self, work: UnitOfWork, alerting: Alerting) -> None:
        self._work = work
        self._alerting = alerting
        self._watchers: set[object] = set()
        self._attached: dict[object, CadLink] = {}
        self._patience: IDelayedCall | None = None
        self._reported_up: bool | None = None

    @property
    def watched(self) -> bool:
        return bool(self._watchers)

    @property
    def up(self) -> bool:
        settings = self._work.context.config.cad
        if settings.external:
            return bool(self._attached) and self._patience is not None
        return self.watched or not settings.require_watcher

    @property
    def resume_point(self) -> int:
        """Where a CAD that names no place is started: before the first packet not confirmed."""
        return (self._work.committed_state.cad_missed_from or self._work.last_seq + 1) - 1

    def join(self, watcher: object, as_cad: CadLink | None = None) -> None:
        self._watchers.add(watcher)
        if as_cad:
            self._attached[watcher] = as_cad
            self._renew()
        self._work.submit(self._clear_unattended)
        self.review()

    def leave(self, watcher: object) -> None:
        self._watchers.discard(watcher)
        self._attached.pop(watcher, None)
        self.review()

    def show_life(self, name: str) -> None:
        """Only an attached CAD can. It so confirms the events that it has read."""
        links = [link for link in self._attached.values() if link.name == name]
        if not links:
            return
        self._renew()
        self.review()
        # Only now, since a CAD that attaches and dies at once has not read what it missed.
        if self._work.committed_state.cad_missed_from:
            self._work.submit(partial(self._confirm, max(link.has_read() for link in links)))

    def can_take(self) -> bool:
        """In a step: whether a packet is stored in time, and a CAD is there when it has been."""
        return self._work.rely_on("cad", lambda: self.up)

    def owe(self, event: MessageEvent) -> None:
        """In a step: a packet is given to the CAD again until it has confirmed it."""
        work = self._work
        if work.state.cad_missed_from is None and is_owed_to_cad(event, work.context.config.cad):
            work.change_state(cad_missed_from=event.seq)

    def review(self) -> None:
        """Raise or clear `cad-down` if the state has changed."""
        up = self.up
        if up == self._reported_up:
            return
        self._reported_up = up
        if up:
            self._alerting.clear_soon(_DOWN)
            return
        settings = self._work.context.config.cad
        why = "No CAD is attached" if settings.external else "No board is open"
        if settings.external and self._attached:
            why = f"The CAD has been silent for {settings.timeout:g} s"
        _log.warn("{why}", why=why)
        self._alerting.raise_soon(_DOWN, f"{why}, so requests are not acknowledged")

    def stop(self) -> None:
        cancel(self._patience)
        self._patience = None
        self._watchers.clear()
        self._attached.clear()
        self._reported_up = self.up

    def _renew(self) -> None:
        cancel(self._patience)
        context = self._work.context
        self._patience = context.clock.callLater(context.config.cad.timeout, self._lose_patience)

    def _confirm(self, through: int) -> None:
        work = self._work
        if (work.state.cad_missed_from or work.next_seq) <= through:
            work.change_state(cad_missed_from=through + 1 if through + 1 < work.next_seq else None)

    def _lose_patience(self) -> None:
        self._patience = None
        self.review()

    def _clear_unattended(self) -> None:
        for key in self._work.alerts.of_cause("unattended"):
            self._alerting.clear(key)
