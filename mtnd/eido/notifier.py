"""The end of EIDO's conveyance that is called, and sends incidents to its subscribers."""

import json
import math
import re
import secrets
from collections.abc import Awaitable
from itertools import count
from typing import Any, NamedTuple, Protocol

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall
from wsproto import ConnectionType, events

from mtnd.circuits.answering import AnsweringFactory
from mtnd.clocks import cancel
from mtnd.config.eido import PATH
from mtnd.dispatch.events import SERVER
from mtnd.dispatch.history import StoredIncident
from mtnd.eido.reading import check_depth
from mtnd.eido.vocabulary import Unreadable
from mtnd.eido.websocket import (
    MEDIA_TYPE,
    OK,
    SUBPROTOCOL,
    EidoSocket,
    Job,
    seconds_in,
    text_in,
    verdict,
)
from mtnd.formatting import Json, visible
from mtnd.storage.journal import StorageError

_REQUESTS = ("subscribe", "unsubscribe")
_VERSIONS = re.compile(r'version\s*=\s*(?:"([^"]*)"|([0-9.]+))')


class Publication(NamedTuple):
    """An EIDO's JSON. If it holds a request, no byte of it may leave after the deadline."""

    eido_id: str
    text: str
    deadline: float = math.inf


class Publisher(Protocol):
    def publication(self, peer: str, incident: StoredIncident) -> Publication | None:
        """As this peer may see it now, if at all."""

    def active(self) -> list[StoredIncident]: ...

    def latest(self, incident: StoredIncident) -> StoredIncident: ...

    def with_eido_id(self, eido_id: str) -> Awaitable[list[StoredIncident]]:
        """Those that are open, or lately closed. Raises StorageError."""

    def longest_gap(self) -> int:
        """The most that a subscriber may ask for between two events."""

    def subscriptions_changed(self, socket: "NotifierProtocol", why: str) -> None: ...

    def complain(self, peer: str, cause: str, text: str) -> None: ...


class _Waiting(NamedTuple):
    incident: StoredIncident
    on_loss: Job | None = None
    deadline: float = math.inf


class Subscription:
    """`eido_id` is that of its one incident, or None for all."""

    # A replay goes in events of about this size, one a turn.
    EVENT_LENGTH = 50_000
    INCIDENTS_A_TURN = 200

    def __init__(self, socket: "NotifierProtocol", eido_id: str | None, asked: Json) -> None:
        self.id = secrets.token_hex(8)
        self.eido_id = eido_id
        self.min_rate, self.max_rate = seconds_in(asked, "minRate"), seconds_in(asked, "maxRate")
        if self.max_rate:
            self.max_rate = min(self.max_rate, socket.owner.longest_gap())
        if self.min_rate is not None:
            self.min_rate = max(self.min_rate, self.max_rate or 1)
        self._socket = socket
        self._clock = socket.clock
        self._waiting: dict[str, _Waiting] = {}
        self._last_sent = -math.inf
        self._next: IDelayedCall | None = None
        self._silence: IDelayedCall | None = None
        self._expiry: IDelayedCall | None = None

    def start(self, incidents: list[StoredIncident]) -> None:
        self._waiting = {incident.id: _Waiting(incident) for incident in incidents}
        self._send_waiting()

    def renew(self, seconds: int) -> None:
        cancel(self._expiry)
        self._expiry = self._clock.callLater(seconds, self._socket.expire, self)

    def end(self) -> None:
        for timer in (self._next, self._silence, self._expiry):
            cancel(timer)
        waiting, self._waiting = self._waiting, {}
        for _, on_loss, _ in waiting.values():
            if on_loss:
                on_loss()

    def offer(self, incident: StoredIncident, shown: Publication, on_loss: Job | None) -> None:
        """A change goes ahead of a replay. Within `max_rate` only the latest state is kept."""
        if self.eido_id not in (None, shown.eido_id):
            return
        earlier = self._waiting.pop(incident.id, _Waiting(incident))
        on_loss = earlier.on_loss or on_loss
        if self._gap_left():
            self._waiting[incident.id] = _Waiting(
                incident, on_loss, min(shown.deadline, earlier.deadline)
            )
            self.resume(self._gap_left())
        else:
            self._send([shown], [on_loss])

    def resume(self, delay: float = 0) -> None:
        if self._waiting and self._next is None:
            self._next = self._clock.callLater(delay, self._send_waiting)

    def _gap_left(self) -> float:
        return max(self._last_sent + (self.max_rate or 0) - self._clock.seconds(), 0)

    def _send_waiting(self) -> None:
        """Each is written only now, so that a request which has failed meanwhile is left out."""
        self._next, publisher = None, self._socket.owner
        # A replay waits for its reader. A message of ours must leave or be known to have failed.
        held_up = self._socket.outlet.paused and self._last_sent > -math.inf
        if held_up and not any(each.on_loss for each in self._waiting.values()):
            return
        batch, losses, length = [], [], 0
        for _ in range(min(len(self._waiting), self.INCIDENTS_A_TURN)):
            incident, on_loss, deadline = self._waiting.pop(next(iter(self._waiting)))
            if on_loss and deadline <= self._clock.seconds():
                on_loss()
                continue
            if shown := publisher.publication(self._socket.peer, publisher.latest(incident)):
                batch.append(
                    shown._replace(deadline=min(shown.deadline, deadline)) if on_loss else shown
                )
                losses.append(on_loss)
                if (length := length + len(shown.text)) > self.EVENT_LENGTH:
                    break
        if batch or not (self._waiting or self._last_sent > -math.inf):
            self._send(batch, losses)
        self.resume()

    def _send(self, batch: list[Publication], losses: list[Job | None]) -> None:
        self._last_sent = self._clock.seconds()
        cancel(self._silence)
        if self.min_rate:
            self._silence = self._clock.callLater(self.min_rate, self._send, [], [])
        reports = [report for report in losses if report]
        self._socket.notify(self, batch, (lambda: [r() for r in reports]) if reports else None)


class NotifierProtocol(EidoSocket):
    role = SERVER
    side = ConnectionType.SERVER
    MAX_MESSAGE = 1 << 17
    MAX_SUBSCRIPTIONS = 100
    LONGEST_SUBSCRIPTION = 3600

    def connectionMade(self) -> None:
        self.subscriptions: dict[str, Subscription] = {}
        self._transactions = count(1)
        super().connectionMade()
        self.outlet.on_resume = self._resume_replays

    def ended(self) -> None:
        for subscription in list(self.subscriptions.values()):
            self._end(subscription, self.why_ended)
        super().ended()

    def terminate(self, why: str) -> None:
        for own in self.subscriptions:
            self.say("terminate", requestId=f"end-{own}", subscriptionId=own)
        self.close(why, 1001)

    def expire(self, subscription: Subscription) -> None:
        self.say("terminate", requestId=f"end-{subscription.id}", subscriptionId=subscription.id)
        self._end(subscription, "it was not renewed")
        if not self.subscriptions:
            self.close("the last subscription expired")

    def notify(self, subscription: Subscription, batch: list[Publication], on_loss: Any) -> None:
        ids = {"subscriptionId": subscription.id, "transactionId": str(next(self._transactions))}
        eidos = ", ".join(each.text for each in batch)
        text = f'{{"event": {json.dumps(ids)[:-1]}, "notification": [{eidos}]}}}}'
        deadline = min((each.deadline for each in batch), default=math.inf)
        if deadline < math.inf:
            self.deliveries.give_up_after(max(deadline - self.clock.seconds(), 1))
        self.say_text(text, deadline, on_loss)

    def opening(self, event: events.Event) -> None:
        if not isinstance(event, events.Request):
            return
        if event.target.partition("?")[0].rstrip("/") != PATH:
            self._reject(404, f"the path must be {PATH}")
        elif SUBPROTOCOL not in event.subprotocols:
            self._reject(400, f"the subprotocol must be {SUBPROTOCOL}")
        else:
            self.send(self.websocket.send(events.AcceptConnection(SUBPROTOCOL)))

    def not_a_websocket(self, why: str) -> None:
        self._reject(400, f"it is not a WebSocket handshake: {why}")

    def _reject(self, status: int, why: str) -> None:
        body = f"{why}\n".encode()
        head = f"HTTP/1.1 {status} Refused\r\nContent-Type: text/plain; charset=utf-8\r\n"
        self.send(f"{head}Content-Length: {len(body)}\r\nConnection: close\r\n\r\n".encode() + body)
        self.owner.caller_refused(self.role, self.address, f"as {self.peer}, {why}")
        self.hang_up(why)

    def refuse(self, kind: str, body: Json, code: int, why: str) -> None:
        self.answer(kind if kind in _REQUESTS else "subscribe", body, code, why)
        if code in (400, 413):
            self.owner.complain(self.peer, "unusable-eido", f"{self.peer}'s subscriber: {why}")

    def handle(self, kind: str, body: Json) -> None:
        if not self.open:
            return
        if kind == "eventResponse":
            if text_in(body, "statusCode") != str(OK):
                text = f"{self.peer} could not use an EIDO of ours: {verdict(body)}"
                self.owner.complain(self.peer, "eido-refused", text)
        elif kind in _REQUESTS and body.get("requestSubType") != "resource":
            try:
                _check_request(body)
            except Unreadable as error:
                self.refuse(kind, body, 400, str(error))
            else:
                (self._subscribe if kind == "subscribe" else self._unsubscribe)(body)
        elif kind != "terminateResponse":
            own = text_in(body, "requestId")
            self.say("response", requestId=own, statusCode=501, statusText="Not implemented")

    def _subscribe(self, body: Json) -> None:
        kind, eido_id = body.get("requestSubType", "new"), text_in(body, "incidentId")
        if own := text_in(body, "subscriptionId"):
            if own in self.subscriptions:
                self._grant(body, self.subscriptions[own])
            else:
                self.refuse("subscribe", body, 481, "There is no such subscription")
        elif body.get("requestType", "EIDO") != "EIDO" or kind not in ("new", "single"):
            self.refuse("subscribe", body, 400, "only EIDO, new or single, can be subscribed to")
        elif not _accepts_ours(text_in(body, "requestAccepts")):
            self.refuse("subscribe", body, 406, f'Only {MEDIA_TYPE}; version="1" is offered')
        elif kind == "new":
            self._begin(body, None, self.owner.active())
        elif not eido_id or "qualFilter" in body:
            self.refuse("subscribe", body, 400, "single needs an incidentId, and no qualFilter")
        else:
            Deferred.fromCoroutine(self._subscribe_to_one(body, eido_id))

    async def _subscribe_to_one(self, body: Json, eido_id: str) -> None:
        try:
            found = await self.owner.with_eido_id(eido_id)
        except StorageError:
            self.refuse("subscribe", body, 503, "The journal cannot be read")
            return
        # Another agency's incident gets the same answer as none.
        if incidents := [each for each in found if self.owner.publication(self.peer, each)]:
            self._begin(body, eido_id, incidents)
        else:
            self.refuse("subscribe", body, 404, "There is no such incident")

    def _begin(self, body: Json, eido_id: str | None, incidents: list[StoredIncident]) -> None:
        if len(self.subscriptions) >= self.MAX_SUBSCRIPTIONS:
            why = f"A socket holds {self.MAX_SUBSCRIPTIONS} subscriptions at most"
            self.refuse("subscribe", body, 503, why)
        elif self.open:
            cancel(self.patience)
            subscription = Subscription(self, eido_id, body)
            self.subscriptions[subscription.id] = subscription
            self._grant(body, subscription)
            self.owner.subscriptions_changed(self, "")
            subscription.start(incidents)

    def _grant(self, body: Json, subscription: Subscription) -> None:
        asked = seconds_in(body, "expires")
        seconds = min(
            self.LONGEST_SUBSCRIPTION if asked is None else asked, self.LONGEST_SUBSCRIPTION
        )
        subscription.renew(seconds)
        rates: Json = {"minRate": subscription.min_rate, "maxRate": subscription.max_rate}
        self.answer("subscribe", body, subscriptionId=subscription.id, expires=seconds, **rates)

    def _unsubscribe(self, body: Json) -> None:
        if subscription := self.subscriptions.get(text_in(body, "subscriptionId")):
            self.answer("unsubscribe", body)
            self._end(subscription, "it unsubscribed")
            if not self.subscriptions:
                self.wait(self.OPENING_SECONDS, "there was no subscription")
        else:
            self.refuse("unsubscribe", body, 481, "There is no such subscription")

    def _end(self, subscription: Subscription, why: str) -> None:
        del self.subscriptions[subscription.id]
        subscription.end()
        self.owner.subscriptions_changed(self, why)

    def _resume_replays(self) -> None:
        for subscription in self.subscriptions.values():
            subscription.resume()


class NotifierFactory(AnsweringFactory):
    circuit = NotifierProtocol


def _check_request(body: Json) -> None:
    check_depth(body)
    if not text_in(body, "requestId"):
        raise Unreadable("a request has no requestId")
    for name in ("expires", "minRate", "maxRate"):
        if body.get(name) is not None and seconds_in(body, name) is None:
            raise Unreadable(
                f"{name} is not a whole number of seconds: {visible(text_in(body, name))}"
            )


def _accepts_ours(accepts: str) -> bool:
    listed = [v.strip() for pair in _VERSIONS.findall(accepts) for v in "".join(pair).split(",")]
    ours = not accepts or MEDIA_TYPE in accepts.lower() or "/*" in accepts
    return ours and (not listed or any(v.partition(".")[0] == "1" for v in listed))
