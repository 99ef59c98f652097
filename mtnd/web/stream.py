"""One reader's Server-Sent Events."""

import json
from functools import partial

from twisted.internet.defer import Deferred
from twisted.internet.interfaces import IDelayedCall
from twisted.logger import Logger

from mtnd.circuits.framed import tune
from mtnd.circuits.outlet import Outlet
from mtnd.clocks import cancel, every
from mtnd.dispatch.events import Event
from mtnd.formatting import Json
from mtnd.node.cad import CadLink
from mtnd.node.feed import Feed
from mtnd.node.node import Node
from mtnd.storage.tokens import Token, TokensInForce
from mtnd.web.access import Board
from mtnd.web.routing import Call

_log = Logger()

STREAM_TYPE = "text/event-stream"


class EventStream:
    # A comment this often lets a reader tell a quiet night from a dead stream.
    BEAT_SECONDS = 5.0
    # A proxy holds a stream open long after its browser has vanished, so a board must show life.
    BOARD_SILENCE_SECONDS = 30.0

    def __init__(self, node: Node, call: Call, tokens: TokensInForce, board: Board | None) -> None:
        self.board = board
        self._silence: IDelayedCall | None = None
        self._node = node
        self._request = call.request
        self._token = call.token
        self._tokens = tokens
        self._open = True

    def run(self, after: int, as_cad: bool) -> "Deferred[None]":
        """Fires when the stream has ended. Cancel it when the reader goes."""
        request = self._request
        self._ended: Deferred[None] = Deferred(lambda _: self._leave())
        tune(request.transport)
        request.setHeader("Content-Type", STREAM_TYPE)
        request.setHeader("X-Accel-Buffering", "no")
        self._outlet = Outlet(request, self._cut_off)
        self._outlet.write(b"retry: 1000\n\n")
        self._beat = every(self._node.context.clock, self.BEAT_SECONDS, self._show_life)
        self._feed = Feed(self._node.work, self._outlet, after, self._render, self.end)
        link = CadLink(self._token.name, partial(self._feed.delivered, request.transport))
        self._node.cad.join(self, link if as_cad else None)
        if self.board:
            self.renew()
        self._feed.start()
        return self._ended

    def renew(self) -> None:
        """Its board has made a request, and so is a watcher, again if need be."""
        if not self._open:
            return
        if self._silence and not self._silence.active():
            self._node.cad.join(self)
        cancel(self._silence)
        clock = self._node.context.clock
        self._silence = clock.callLater(self.BOARD_SILENCE_SECONDS, self._give_up_on_board)

    def _give_up_on_board(self) -> None:
        assert self.board is not None
        _log.warn(
            "The board of {board.token} at {board.address} is silent, and is no longer a watcher",
            board=self.board,
        )
        self._node.cad.leave(self)

    def end(self) -> None:
        if self._open:
            self._leave()
            self._request.unregisterProducer()
            self._ended.callback(None)

    def _cut_off(self) -> None:
        self._leave()
        self._request.transport.abortConnection()

    def _leave(self) -> None:
        if self._open:
            self._open = False
            cancel(self._beat)
            cancel(self._silence)
            self._feed.stop()
            self._node.cad.leave(self)

    def _show_life(self) -> None:
        self._outlet.write(b": alive\n\n")

    @property
    def revoked(self) -> bool:
        return not self._tokens.has(self._token)

    def _render(self, events: list[Event]) -> bytes:
        if self.revoked:
            self._node.context.clock.callLater(0, self.end)
            return b""
        forms = forms_for(self._token, events)
        return "".join(
            f"id: {form['seq']}\ndata: {json.dumps(form)}\n\n" for form in forms
        ).encode()


def forms_for(token: Token, events: list[Event]) -> list[Json]:
    return [(event.redacted() if token.read_only else event).to_json() for event in events]
