"""What both ends of EIDO's conveyance share: JSON messages on a WebSocket, within limits."""

import json
import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from twisted.internet.interfaces import IDelayedCall, IReactorTime
from twisted.internet.protocol import connectionDone
from twisted.python.failure import Failure
from wsproto import ConnectionType, WSConnection, events
from wsproto.connection import ConnectionState
from wsproto.utilities import LocalProtocolError, RemoteProtocolError

from mtnd.circuits.circuit import Circuit
from mtnd.clocks import cancel
from mtnd.formatting import Json, visible, without_nulls

SUBPROTOCOL = "emergency-ent1.0"
MEDIA_TYPE = "application/emergency.eido+json"
OK = 200

Job = Callable[[], object]

_HEAD = 2000
_KIND = re.compile(r'\s*\{\s*"(\w{1,30})"')
_ID = re.compile(r'"(requestId|transactionId)"\s*:\s*"([^"\\]{0,200})"')


class EidoSocket(Circuit):
    """Its frames are jobs, so that a flood of any kind takes turns with the MTN circuits.

    Subclasses fill in `opening`, `handle` and `refuse`.
    """

    side: ConnectionType
    # The longest message, in characters. The rest of a longer one is read and dropped.
    MAX_MESSAGE: int
    # How long the other end has to get as far as a subscription.
    OPENING_SECONDS = 10.0

    owner: Any

    def __init__(self, clock: IReactorTime, owner: Any, peer: str, address: str) -> None:
        super().__init__(clock, owner, peer, address)
        self.framer: Any = self
        self.websocket = WSConnection(self.side)
        self.patience: IDelayedCall | None = None
        self._parts: list[str] = []
        self._length = 0
        self._broken = False

    def opening(self, event: events.Event) -> None:
        """An event of the WebSocket's handshake."""
        raise NotImplementedError

    def handle(self, kind: str, body: Json) -> None:
        raise NotImplementedError

    def refuse(self, kind: str, body: Json, code: int, why: str) -> None:
        """Answer a message that cannot be used. `kind` and `body` are as much as could be told."""
        raise NotImplementedError

    @property
    def open(self) -> bool:
        return self.writable and self.websocket.state is ConnectionState.OPEN

    def connectionMade(self) -> None:
        self.wait(self.OPENING_SECONDS, "there was no subscription")
        super().connectionMade()

    def connectionLost(self, reason: Failure = connectionDone) -> None:
        cancel(self.patience)
        super().connectionLost(reason)

    def wait(self, seconds: float, lack: str) -> None:
        """Hang up unless `patience` is cancelled in this time."""
        cancel(self.patience)
        if self.connected and not self._lost:
            self.patience = self.clock.callLater(seconds, self.drop, f"{lack} in {seconds:g} s")

    def say(self, kind: str, **members: object) -> None:
        self.say_text(json.dumps({kind: without_nulls(**members)}))

    def say_text(self, text: str, deadline: float = math.inf, on_loss: Job | None = None) -> None:
        if self.open:
            self.send(self.websocket.send(events.TextMessage(text)), deadline, on_loss)
        elif on_loss:
            on_loss()

    def answer(
        self, kind: str, body: Json, code: int = OK, why: str = "OK", **more: object
    ) -> None:
        name = "transactionId" if kind == "event" else "requestId"
        ids = {name: text_in(body, name)}
        if kind in ("unsubscribe", "terminate"):
            ids["subscriptionId"] = text_in(body, "subscriptionId")
        self.say(f"{kind}Response", **ids, **more, statusCode=code, statusText=why)

    def close(self, why: str, code: int = 1000) -> None:
        if self.websocket.state in (ConnectionState.OPEN, ConnectionState.REMOTE_CLOSING):
            self.send(self.websocket.send(events.CloseConnection(code, why)))
        self.hang_up(why)

    def do_next(self, jobs: list[Job]) -> None:
        """Before any later message."""
        self._backlog.extendleft(reversed(jobs))  # type: ignore[arg-type]

    def frame_received(self, frame: Any) -> None:
        frame()

    @property
    def unfinished(self) -> bool:
        """With `feed`, what makes this its own framer."""
        return self._length > 0

    def feed(self, data: bytes) -> list[Job]:
        jobs: list[Job] = []
        if self._broken or self.websocket.state is ConnectionState.CLOSED:
            return jobs
        try:
            self.websocket.receive_data(data)
            for event in self.websocket.events():
                if job := self._job_for(event):
                    jobs.append(job)
        # wsproto lets some faults in a handshake's headers through as they are.
        except (RemoteProtocolError, LocalProtocolError, ValueError) as error:
            self._broken = True
            jobs.append(partial(self.not_a_websocket, visible(str(error)[:200])))
        return jobs

    def not_a_websocket(self, why: str) -> None:
        self.drop(f"it does not speak WebSocket: {why}")

    def _job_for(self, event: events.Event) -> Job | None:
        if isinstance(event, events.Message):
            return self._collect(event)
        if isinstance(event, events.Ping):
            return partial(self._pong, event)
        if isinstance(event, events.CloseConnection):
            self._broken = True
            said = f": {visible(event.reason)}" if event.reason else ""
            code = event.code if event.code in (1002, 1007) else 1000
            return partial(
                self.close, f"the WebSocket was closed with code {event.code:d}{said}", code
            )
        return None if isinstance(event, events.Pong) else partial(self.opening, event)

    def _pong(self, ping: events.Ping) -> None:
        if self.open:
            self.send(self.websocket.send(ping.response()))

    def _collect(self, part: "events.Message[Any]") -> Job | None:
        # Bytes are kept as Latin-1 until they are whole.
        is_text = isinstance(part.data, str)
        if self._length <= self.MAX_MESSAGE and part.data:
            self._parts.append(part.data if is_text else bytes(part.data).decode("latin-1"))
        self._length += len(part.data)
        if not part.message_finished:
            return None
        text, length = "".join(self._parts), self._length
        self._parts, self._length = [], 0
        if length > self.MAX_MESSAGE:
            why = f"a message is longer than {self.MAX_MESSAGE} characters"
            return partial(self._refuse_unread, text[:_HEAD], 413, why)
        return partial(self._parse, text, is_text)

    def _parse(self, text: str, is_text: bool) -> None:
        try:
            source = text.removeprefix("\ufeff") if is_text else text.encode("latin-1")
            message = json.loads(source)
        except RecursionError:
            self._refuse_unread(text, 400, "the JSON nests too deeply")
        except ValueError as error:
            self._refuse_unread(text, 400, f"a message is not JSON: {error}")
        else:
            members = message.items() if isinstance(message, dict) else ()
            if found := next(((k, v) for k, v in members if isinstance(v, dict)), None):
                self.handle(*found)
            else:
                self._refuse_unread(text, 400, "a message must be an object that holds an object")

    def _refuse_unread(self, text: str, code: int, why: str) -> None:
        kind = _KIND.match(text[:_HEAD])
        self.refuse(kind[1] if kind else "", dict(_ID.findall(text[:_HEAD])), code, why)


def text_in(body: Json, name: str) -> str:
    value = body.get(name)
    return str(value)[:1000] if type(value) in (str, int) else ""


def seconds_in(body: Json, name: str) -> int | None:
    value = body.get(name)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return min(value, 10**6) if type(value) is int and value >= 0 else None


def verdict(body: Json) -> str:
    """An answer's code and text, fit to be shown."""
    return visible(f"{text_in(body, 'statusCode')} {text_in(body, 'statusText')}"[:300])
