"""The end of EIDO's conveyance that calls a partner, and keeps a subscription to its incidents."""

from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

from twisted.internet.interfaces import IDelayedCall
from wsproto import ConnectionType, events

from mtnd.circuits.dialling import DiallingFactory
from mtnd.clocks import cancel
from mtnd.config.eido import PATH
from mtnd.dispatch.events import CLIENT
from mtnd.eido.reading import read_eido
from mtnd.eido.vocabulary import Unreadable
from mtnd.eido.websocket import (
    MEDIA_TYPE,
    OK,
    SUBPROTOCOL,
    EidoSocket,
    seconds_in,
    text_in,
    verdict,
)
from mtnd.formatting import Json, visible

# Hears the code and text of what went wrong with an EIDO.
Fault = Callable[[int, str], object]


class SubscriberProtocol(EidoSocket):
    """Its owner is given each EIDO with `take(socket, eido, fault)`."""

    role = CLIENT
    side = ConnectionType.CLIENT
    MAX_MESSAGE = 1 << 22
    MAX_EIDOS = 5000
    # What is asked for. The answer rules.
    EXPIRES, MIN_RATE = 300, 15

    factory: Any
    subscription: str | None = None
    _renewal: IDelayedCall | None = None
    _silence: IDelayedCall | None = None

    def connectionMade(self) -> None:
        self._requests = count(1)
        self._asked = ""
        self._longest_silence = 0.0
        self._heard = self.clock.seconds()
        self.path = self.factory.path
        super().connectionMade()
        request = events.Request(self.address, self.path, subprotocols=[SUBPROTOCOL])
        self.send(self.websocket.send(request))

    def dataReceived(self, data: bytes) -> None:
        self._heard = self.clock.seconds()
        super().dataReceived(data)

    def ended(self) -> None:
        cancel(self._renewal)
        cancel(self._silence)
        super().ended()

    def opening(self, event: events.Event) -> None:
        if isinstance(event, events.RejectConnection):
            self.drop(f"it answered HTTP {event.status_code}")
        elif isinstance(event, events.AcceptConnection):
            self._ask(
                requestType="EIDO",
                requestSubType="new",
                requestAccepts=f'{MEDIA_TYPE}; version="1"',
                minRate=self.MIN_RATE,
            )

    def handle(self, kind: str, body: Json) -> None:
        if kind == "event":
            self._notified(body)
        elif kind in ("subscribeResponse", "response"):
            if self._asked and text_in(body, "requestId") in (self._asked, ""):
                self._answered(body)
        elif kind == "terminate" and self._is_ours(body):
            self.answer(kind, body)
            self.close("it ended our subscription")
        elif kind == "terminate":
            self.answer(kind, body, 481, "There is no such subscription")
        elif kind != "unsubscribeResponse":
            self.refuse(kind, body, 501, f"{visible(kind[:40])} is not a notifier's message")

    def refuse(self, kind: str, body: Json, code: int, why: str) -> None:
        self.answer("event", body, code, why)
        text = f"{self.peer} sent an EIDO message that could not be used: {why}"
        self.owner.complain(self.peer, "unusable-eido", text)

    def _ask(self, **members: object) -> None:
        self._asked = str(next(self._requests))
        self.say("subscribe", requestId=self._asked, expires=self.EXPIRES, **members)
        self.wait(self.OPENING_SECONDS, "our subscription had no answer")

    def _answered(self, body: Json) -> None:
        self._asked = ""
        cancel(self.patience)
        if text_in(body, "statusCode") != str(OK):
            self.close(f"it refused our subscription: {verdict(body)}")
            return
        first = self.subscription is None
        self.subscription = text_in(body, "subscriptionId") or self.subscription or ""
        if (expires := seconds_in(body, "expires")) is not None:
            renew = partial(self._ask, subscriptionId=self.subscription)
            self._renewal = self.clock.callLater(max(expires, 1) / 2, renew)
        if first:
            if min_rate := seconds_in(body, "minRate"):
                self._longest_silence = 2 * min_rate + 1
                self._check_silence()
            self.owner.subscribed(self)

    def _check_silence(self) -> None:
        left = self._heard + self._longest_silence - self.clock.seconds()
        if left > 0 or self.has_backlog:
            self._silence = self.clock.callLater(max(left, 1), self._check_silence)
        else:
            self.drop(f"it was silent for {self._longest_silence:g} s")

    def _is_ours(self, body: Json) -> bool:
        """A notifier's first event may overtake its answer."""
        return not self.subscription or text_in(body, "subscriptionId") == self.subscription

    def _notified(self, body: Json) -> None:
        documents = body.get("notification") or []
        documents = documents if isinstance(documents, list) else [documents]
        faults: list[tuple[int, str]] = []

        def fault(code: int, why: str) -> None:
            faults.append((code, why))

        def answer() -> None:
            self.answer("event", body, *faults[0] if faults else (OK, "OK"))

        if not self._is_ours(body):
            self.refuse("event", body, 481, "there is no such subscription")
        elif len(documents) > self.MAX_EIDOS:
            self.refuse("event", body, 413, f"an event holds more than {self.MAX_EIDOS} EIDOs")
        else:
            jobs = [partial(self._take, document, fault) for document in documents]
            self.do_next([*jobs, partial(self.owner.when_stored, answer, fault)])

    def _take(self, document: object, fault: Fault) -> None:
        try:
            eido = read_eido(document)
        except Unreadable as error:
            name = text_in(document, "$id") if isinstance(document, dict) else ""
            self.owner.refuse_eido(self.peer, visible(name[:300]), str(error), fault)
        else:
            self.owner.take(self, eido, fault)


class SubscriberFactory(DiallingFactory):
    circuit = SubscriberProtocol
    path = PATH
