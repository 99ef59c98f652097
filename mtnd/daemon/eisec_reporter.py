"""What EISEC puts in the journal. None of it goes to a day log, which other agencies can read."""

from collections.abc import Collection
from typing import Any

from twisted.logger import Logger
from zope.interface import implementer

from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.events import CircuitEvent, Event, LocationEvent
from mtnd.eisec.lookups import Lookup
from mtnd.eisec.reporting import ACCOUNT_TOPICS, IReporter
from mtnd.node.node import Node

_log = Logger()

_ACCOUNT, _LINK = "eisec-account", "eisec-link-down"


@implementer(IReporter)
class JournalReporter:
    """Nothing here waits for the journal, so a lookup works while that is failing."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._told: dict[str, str | None] = {}

    def note(self, text: str, by: str | None = None) -> None:
        _log.info("{text}", text=text)
        self._record(CircuitEvent, text=text, by=by)

    def trouble(self, topic: str, text: str | None) -> None:
        if self._told.get(topic, "") == text:
            return
        self._told[topic] = text
        if text:
            _log.error("{text}", text=text)
            self._node.alerting.raise_soon(_key(topic), text)
        else:
            self._node.alerting.clear_soon(_key(topic))

    def keep_only(self, topics: Collection[str]) -> None:
        """Clear the alerts about anything that the settings no longer name."""
        self._told = {topic: text for topic, text in self._told.items() if topic in topics}
        work = self._node.work

        def clear_others() -> None:
            for key in work.alerts.of_cause(_ACCOUNT) + work.alerts.of_cause(_LINK):
                if key.topic not in topics:
                    self._node.alerting.clear(key)

        work.submit(clear_others)

    def audit(self, lookup_id: str, number: str, by: str) -> None:
        text = f"EISEC lookup of {number}"
        self._record(CircuitEvent, text=text, by=by, number=number, location_id=lookup_id)

    def announce(self, lookup: Lookup) -> None:
        self._record(LocationEvent, id=lookup.id, status=lookup.best.status, final=lookup.final)

    def _record(self, cls: type[Event], **fields: Any) -> None:
        work, now = self._node.work, self._node.context.now()
        work.submit(lambda: work.record(cls, now, **fields))


def _key(topic: str) -> AlertKey:
    return AlertKey(_ACCOUNT if topic in ACCOUNT_TOPICS else _LINK, topic=topic)
