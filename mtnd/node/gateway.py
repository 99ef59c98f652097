"""EIDO partners as peers like any other.

What is new in a partner's EIDO goes through `Inbound` as MTN packets. A message to a partner is
journalled as usual, and what then leaves is the incident as it stands.
"""

import json
import math
from collections.abc import Callable
from functools import partial
from typing import Any

from mtnd.dispatch.alerts import AlertKey
from mtnd.dispatch.events import (
    CLIENT,
    LOG_OF_ROLE,
    SERVER,
    Event,
    MessageEvent,
)
from mtnd.dispatch.history import StoredIncident
from mtnd.dispatch.incidents import Need
from mtnd.eido import vocabulary as words
from mtnd.eido.comparing import Comparison, News, Remark, compare
from mtnd.eido.notifier import Publication, Subscription
from mtnd.eido.reading import Eido
from mtnd.eido.subscriber import Fault
from mtnd.eido.vocabulary import Unreadable
from mtnd.eido.writing import write_eido
from mtnd.formatting import Json, rfc3339
from mtnd.mtn import Acknowledgment, AdditionalRequest, InformationalMessage, Message, Request
from mtnd.mtn.encoding import verbatim
from mtnd.mtn.messages import IncidentMessage
from mtnd.mtn.packets import EOT, MAX_FRAME
from mtnd.mtn.records import SENT
from mtnd.node.incident_alerts import raise_change
from mtnd.node.node import Node

# How long a closed incident can still be subscribed to.
_AFTER_CLOSING_SECONDS = 300


class Gateway:
    """`subscriptions` gives those that each peer has to us."""

    MAX_BURST = 32
    MAX_ENDINGS = 1000

    def __init__(
        self, node: Node, subscriptions: Callable[[], dict[str, list[Subscription]]]
    ) -> None:
        self._node = node
        self._work = node.work
        self._context = node.context
        self._subscriptions = subscriptions
        self._answer_by: dict[int, float] = {}
        self._burst: tuple[object, int] = None, 0  # an incident in a commit, and its changes
        # By peer and EIDO id. One that overtakes its request has no incident to be recorded on.
        self._endings: dict[tuple[str, str], tuple[float, list[str]]] = {}
        # One change goes to many subscribers, most of whom see the same.
        self._written: tuple[StoredIncident | None, dict[Any, str]] = None, {}

    # From a partner

    def take(self, peer: str, eido: Eido, time: float, since: float, fault: Fault) -> None:
        """A step."""
        # One dated in the future must not make all that follow seem old.
        eido = eido._replace(time=eido.time and min(eido.time, time))
        if eido.ending and eido.time:
            self._endings[peer, eido.id] = eido.time, eido.statuses
            if len(self._endings) > self.MAX_ENDINGS:
                del self._endings[next(iter(self._endings))]
        try:
            comparisons = list(compare(eido, peer, self._context.config, self._node.incidents.find))
            packets = [[_packet(news.said, peer, c) for news in c.news] for c in comparisons]
        except Unreadable as error:
            self.refuse(peer, eido.id, str(error))
            self._work.after_commit(fault, 400, str(error))
            return
        for comparison, own in zip(comparisons, packets, strict=True):
            for news, packet in zip(comparison.news, own, strict=True):
                self._pass_on(peer, comparison, news, packet, time, since)
            if eido.time and not comparison.news:
                self._advance_time(comparison.incident_id, eido.time)
            if comparison.passed_over:
                self._node.alerting.raise_alert(
                    AlertKey("eido-out-of-order", peer, comparison.incident_id),
                    f"{peer}'s EIDO for {comparison.incident_id} is older than its last, so its "
                    "changes were not applied. If they have corrected a clock, telephone them",
                )
        opened = any("id" in news.marks for each in comparisons for news in each.news)
        ended, statuses = self._endings.get((peer, eido.id), (0, []))
        if opened and eido.time and eido.time < ended:
            self.take(peer, eido._replace(time=ended, statuses=statuses), time, since, fault)

    def refuse(self, peer: str, eido_id: str, why: str) -> None:
        """A step."""
        self._node.alerting.raise_alert(
            AlertKey("unusable-eido", peer, topic=eido_id),
            f"{peer} sent an EIDO that could not be used{eido_id and f' ({eido_id})'}: {why}. "
            "It may hold a request, so telephone them",
        )

    def _pass_on(
        self, peer: str, about: Comparison, news: News, packet: bytes, time: float, since: float
    ) -> None:
        node, own = self._node, about.incident_id
        role = SERVER if about.provided_here else CLIENT
        marks = news.marks if news.need is None else news.marks | {"accepts": str(news.need)}
        dated = news.dispatch and news.dispatch.time
        if news.dispatch:
            since = min(since, self._context.on_steady_clock(dated) if dated else -math.inf)
        keys = [AlertKey(cause, peer, own) for cause, _ in news.alerts]
        standing = [self._work.alerts.get(key) for key in keys]
        if isinstance(news.said, Remark):
            node.incidents.annotate(own, "noted", news.said.text, by=peer, eido=marks)
            node.inbound.receive(peer, role, time, packet, since)
        else:
            node.inbound.receive(peer, role, time, packet, since, eido=marks)
        if "id" in marks:
            self._note_id(own, marks["id"], peer, role)
        if news.dispatch and self._context.reply_deadline(since) <= self._context.clock.seconds():
            age = f"is dated {rfc3339(dated)}" if dated else "has no readable date"
            node.alerting.reword(
                AlertKey("waited-too-long", peer, own),
                f"{peer}'s request {own} {age}, and may have waited too long, so it was not "
                "accepted. Check whether they telephoned",
            )
        for key, old, (_, text) in zip(keys, standing, news.alerts, strict=True):
            if (raised := self._work.alerts.get(key)) and raised != old:
                node.alerting.reword(key, f"{raised.text}. {text}")
            else:
                raise_change(node.alerting, key, text)

    def _advance_time(self, incident_id: str, time: float) -> None:
        """With no news there is no event to carry the mark, so it is kept only in memory.

        After a restart the partner replays its open incidents, which sets it again.
        """
        known = self._work.incidents.get(incident_id)
        if known and time > float(known.eido.get("time", "-inf")):
            incident = known.copy()
            incident.eido = {**known.eido, "time": repr(time)}
            self._work.incidents.put(incident_id, incident)

    def _note_id(self, incident_id: str, eido_id: str, peer: str, role: str) -> None:
        self._work.note(f"Incident {incident_id} is EIDO {eido_id}", LOG_OF_ROLE[role], peer=peer)

    # To a partner

    def carry(self, peer: str, message: Message | None, deadline: float) -> tuple[bool, Json]:
        """In a step: whether the message will be published, and fields for its event."""
        if not isinstance(message, IncidentMessage):
            return False, {}
        config, incident = self._context.config, self._node.incidents.find(message.incident_id)
        marks: dict[str, str] = {}
        if isinstance(message, Request):
            marks["id"] = words.new_eido_id(message.incident_id, config)
            number = 0
        elif incident is None or not self._is_shared(incident):
            return False, {}
        elif isinstance(message, AdditionalRequest):
            number = len(incident.needs)
        elif incident.provider == peer and not self._stands(incident):
            return False, {}
        if isinstance(message, Request | AdditionalRequest):
            domain = words.domain_of(config.agency, config)
            own = words.component_id(message.incident_id, f"request{number + 1}", domain)
            marks[f"dispatch {number}"] = own
        elif isinstance(message, Acknowledgment) and incident and not config.cad.external:
            # Our own answer is to the request that has just come, and by its deadline.
            waiting = [n for n, need in enumerate(incident.needs) if need.unanswered]
            marks |= {"accepts": str(waiting[-1])} if waiting else {}
        eido_id = marks.get("id") or (incident.eido.get("id") if incident else None)
        listening = partial(self._is_listening, peer, eido_id)
        in_time = deadline == math.inf or self._work.rely_on_time(deadline)
        if sent := in_time and self._work.rely_on(("eido", peer, eido_id), listening):
            self._work.after_commit(self._answer_by.__setitem__, self._work.next_seq, deadline)
        return sent, {"eido": marks}

    def _is_shared(self, incident: StoredIncident) -> bool:
        """Whether the other agency has it by EIDO, even if it has since telephoned too."""
        peer = self._context.config.peers.get(incident.counterpart(self._context.agency))
        return bool(incident.eido and peer and peer.speaks_eido)

    def _is_listening(self, peer: str, eido_id: str | None) -> bool:
        return any(each.eido_id in (None, eido_id) for each in self._subscriptions().get(peer, ()))

    def publish(self, event: Event, before: StoredIncident | None, now: StoredIncident) -> None:
        """After the commit of each event of an incident."""
        deadline = self._answer_by.pop(event.seq, math.inf)
        message = event if isinstance(event, MessageEvent) else None
        sent = message is not None and message.flag == SENT
        if sent and message and "id" in (message.eido or {}):
            note = partial(self._note_id, now.id, now.eido["id"], message.peer, CLIENT)
            self._work.submit(note)
        ending = before is not None and (before.closed is None) != (now.closed is None)
        if not (message or ending or (before and before.units != now.units)):
            return
        commit = self._work.last_seq, now.id
        self._burst = commit, self._burst[1] + 1 if self._burst[0] == commit else 1
        for peer, subscriptions in self._subscriptions().items():
            theirs = message is not None and message.peer == peer and self._is_shared(now)
            # A partner is not told its own news, nor a message that the CAD was told had failed.
            if theirs and not (sent or ending):
                continue
            # Each state is a whole EIDO, so those who only watch are spared a long burst.
            spared = 0 if theirs else max(self._burst[1] - self.MAX_BURST, 0)
            state = self.latest(now) if spared else now
            if (spared > 1 and not ending) or not (shown := self.publication(peer, state)):
                continue
            on_loss = None
            if theirs and sent and message:
                shown = shown._replace(deadline=min(shown.deadline, deadline))
                on_loss = partial(self._node.circuits.report_lost, peer, message.message)
            for subscription in subscriptions:
                subscription.offer(state, shown, on_loss)

    def publication(self, peer: str, incident: StoredIncident) -> Publication | None:
        withheld: frozenset[str] | None = frozenset()
        if incident.overheard or peer not in (incident.requestor, incident.provider):
            withheld = self._node.copies.withheld(peer, incident)
        elif peer == incident.provider and not self._stands(incident):
            withheld = None
        if withheld is None:
            return None
        unaccepted, deadline = self._unaccepted(incident), math.inf
        if peer == incident.provider and not self._is_shared(incident):
            # It has these by MTN, and would take them for further requests.
            unaccepted = ()
        elif peer == incident.provider and unaccepted:
            deadline = min(self._deadline(incident.needs[number]) for number in unaccepted)
        config = self._context.config
        if self._written[0] is not incident:
            self._written = incident, {}
        written, view = self._written[1], (unaccepted, withheld, id(config))
        if view not in written:
            written[view] = json.dumps(write_eido(incident, config, unaccepted, withheld))
        return Publication(words.eido_id_of(incident, config), written[view], deadline)

    def document(self, incident: StoredIncident) -> Json:
        return write_eido(incident, self._context.config, self._unaccepted(incident))

    def _unaccepted(self, incident: StoredIncident) -> tuple[int, ...]:
        """Those that may be shown. One of ours that has failed could only send a second unit."""
        ours = incident.requestor == self._context.agency != incident.provider
        now = self._context.clock.seconds()
        return tuple(
            number
            for number, need in enumerate(incident.needs)
            if need.acknowledged is None
            if not ours
            or (need.awaited and not (need.late or need.withdrawn) and now < self._deadline(need))
        )

    def _deadline(self, need: Need) -> float:
        return self._context.reply_deadline(self._context.on_steady_clock(need.time))

    def _stands(self, incident: StoredIncident) -> bool:
        """Whether its provider has the incident, or may yet take it."""
        accepted = any(need.acknowledged is not None for need in incident.needs)
        # It may be about to accept, and so must hear of the cancellation.
        recalled = incident.cancelled and any(n.sent and not n.late for n in incident.needs)
        return bool(accepted or recalled or incident.provider_units or self._unaccepted(incident))

    def latest(self, incident: StoredIncident) -> StoredIncident:
        return self._work.incidents.committed.get(incident.id) or incident

    async def with_eido_id(self, eido_id: str) -> list[StoredIncident]:
        config = self._context.config
        partners = (code for code, peer in config.peers.items() if peer.eido_url)
        ids = words.own_incident_ids(eido_id)
        ids += [own for code in partners for own in words.foreign_incident_ids(eido_id, code)]
        since = self._context.now() - _AFTER_CLOSING_SECONDS
        return [
            incident
            for incident in map(self.latest, await self._work.reader.incidents(ids) if ids else ())
            if words.eido_id_of(incident, config) == eido_id
            if incident.closed is None or incident.closed >= since
        ]


def _packet(said: Message | Remark, peer: str, about: Comparison) -> bytes:
    if isinstance(said, Remark):
        said = InformationalMessage(sender=peer, text=f"{about.incident_id}: {said.text}")
    if len(frame := verbatim(said).removesuffix(EOT)) > MAX_FRAME:
        raise Unreadable(f"its values do not fit a Type {said.type}")
    return frame
