"""What EISEC puts in the journal. None of it goes to a day log, which other agencies can read."""

from collections.abc import Collection
from typing import Any

from twisted.logger import Logger
from zope.interface import implementer

from mtnd.dispatch.alerts import Cause
from mtnd.eisec.lookups import Lookup
from mtnd.eisec.reporting import ACCOUNT_TOPICS, IReporter
from mtnd.node.node import Node

_log = Logger()

_LINK = "eisec "


@implementer(IReporter)
class JournalReporter:
    """Nothing here waits for the journal, so a lookup works while that is failing."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._told: dict[str, str | None] = {}

    def note(self, text: str, **detail: Any) -> None:
        _log.info("{text}", text=text)
        self._record("circuit", text=text, **detail)

    def trouble(self, topic: str, text: str | None) -> None:
        if self._told.get(topic, "") == text:
            return
        self._told[topic] = text
        if text:
            _log.error("{text}", text=text)
            self._node.alerting.raise_soon(_cause(topic), text)
        else:
            self._node.alerting.clear_soon(_cause(topic))

    def keep_only(self, topics: Collection[str]) -> None:
        """Clear the alerts about anything that the settings no longer name."""
        self._told = {topic: text for topic, text in self._told.items() if topic in topics}
        kept = set(map(_cause, topics))
        for cause in self._node.work.alerts.current:
            if (cause.kind == "eisec-logon" or cause.topic.startswith(_LINK)) and cause not in kept:
                self._node.alerting.clear_soon(cause)

    def audit(self, lookup_id: str, number: str, by: str) -> None:
        text = f"EISEC lookup of {number}"
        self._record("circuit", text=text, by=by, number=number, location_id=lookup_id)

    def announce(self, lookup: Lookup) -> None:
        self._record("location", id=lookup.id, status=lookup.best.status, final=lookup.final)

    def _record(self, kind: str, **detail: Any) -> None:
        work, now = self._node.work, self._node.context.now()
        work.submit(lambda: work.record(kind, now, detail=detail))


def _cause(topic: str) -> Cause:
    if topic in ACCOUNT_TOPICS:
        return Cause("eisec-logon", topic=topic)
    return Cause("circuit-down", topic=_LINK + topic)
