"""Reads what a node does not keep in memory, and only as far as the node has announced it."""

from collections.abc import Collection, Sequence

from mtnd.dispatch.events import Event
from mtnd.dispatch.history import StoredIncident, advance
from mtnd.storage.journal import Batch, IJournal


class JournalReader:
    """A step cannot wait for the store. So it is told that what it asks for is not there, which
    is nearly always so, and the guess is checked before its batch counts.
    """

    PAGE = 500
    INCIDENTS_AT_ONCE = 100
    # A peer that repeats itself about a closed incident must not cost a replay each time.
    MAX_RECALLED = 16

    def __init__(self, journal: IJournal, agency: str) -> None:
        self._journal = journal
        self._agency = agency
        self.last_seq = 0
        self._incidents: dict[str, StoredIncident | None] = {}
        self._sent: dict[str, Event | None] = {}
        self._guessed_ids: set[str] = set()
        self._guessed_keys: set[str] = set()

    async def events(
        self,
        after: int,
        limit: int = PAGE,
        refs: Collection[int] | None = None,
        aside: bool = False,
    ) -> list[Event]:
        through = self.last_seq
        stored = await self._journal.events(after, limit, refs, aside)
        return [event for event in stored if event.seq <= through]

    async def replay(self, refs: Sequence[int], aside: bool = False) -> list[StoredIncident]:
        """In the order given."""
        incidents: dict[int | None, StoredIncident | None] = dict.fromkeys(refs)
        for start in range(0, len(refs), self.INCIDENTS_AT_ONCE):
            some, after = refs[start : start + self.INCIDENTS_AT_ONCE], 0
            while page := await self.events(after, self.PAGE, some, aside):
                for event in page:
                    ref = event.incident_ref
                    incidents[ref], _ = advance(incidents[ref], event, self._agency)
                if len(page) < self.PAGE:
                    break
                after = page[-1].seq
        return [incident for incident in incidents.values() if incident]

    async def incidents(self, ids: Collection[str]) -> list[StoredIncident]:
        return await self.replay(await self._journal.refs_with_ids(ids))

    def guess_incident(self, incident_id: str) -> StoredIncident | None:
        """In a step."""
        if incident_id not in self._incidents:
            self._guessed_ids.add(incident_id)
        return self.recalled(incident_id)

    def guess_sent(self, idempotency_key: str) -> Event | None:
        """In a step."""
        if idempotency_key not in self._sent:
            self._guessed_keys.add(idempotency_key)
        return self._sent.get(idempotency_key)

    def recalled(self, incident_id: str) -> StoredIncident | None:
        return self._incidents.get(incident_id)

    def guesses_checked_by(self, batch: Batch) -> bool:
        """A store refuses a second incident with one id, so a new request costs no lookup."""
        keys = (event.idempotency_key for event in batch.events)
        return not self._guessed_ids.difference(entry.id for entry in batch.incidents) and not (
            self._guessed_keys and self._guessed_keys.difference(keys)
        )

    async def check_guesses(self) -> bool:
        """Whether any was wrong. The next to ask is told the truth."""
        ids, keys = self._guessed_ids, self._guessed_keys
        incidents = await self.incidents(ids) if ids else []
        events = await self._journal.events_with_keys(keys) if keys else []
        sent = {event.idempotency_key: event for event in events}
        self._incidents |= dict.fromkeys(ids) | {incident.id: incident for incident in incidents}
        self._sent |= {key: sent.get(key) for key in keys}
        self.drop_guesses()
        return bool(incidents or sent)

    def drop_guesses(self) -> None:
        self._guessed_ids, self._guessed_keys = set(), set()

    def follow(self, events: int, incidents: list[StoredIncident]) -> None:
        """Take account of a commit with so many events."""
        self.last_seq += events
        self._sent.clear()
        if self._incidents:
            self._incidents |= {each.id: each for each in incidents if each.id in self._incidents}
            self._incidents = dict(list(self._incidents.items())[-self.MAX_RECALLED :])

    def forget(self) -> None:
        """The store has changed by other means than a commit."""
        self._incidents.clear()
        self._sent.clear()
