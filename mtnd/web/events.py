"""The route for events, in pages or as a stream."""

from twisted.internet.task import LoopingCall

from mtnd.clocks import cancel, every
from mtnd.formatting import Json
from mtnd.node.node import Node
from mtnd.storage.tokens import FRESH_SECONDS, TokensInForce
from mtnd.web.access import Board, Gate, require_full
from mtnd.web.problems import NO_INCIDENT, invalid
from mtnd.web.routing import JSON_TYPE, Call, Parameter, Route, whole_number
from mtnd.web.schemas import FLAG, INTEGER, array, choice, record, ref
from mtnd.web.stream import STREAM_TYPE, EventStream, forms_for


class EventRoutes:
    PAGE = 1000
    LARGEST_PAGE = 5000

    def __init__(self, node: Node, tokens: TokensInForce, gate: Gate) -> None:
        self._node = node
        self._tokens = tokens
        self._gate = gate
        gate.on_board_request = self._hear_from
        self._streams: set[EventStream] = set()
        self._token_checks: LoopingCall | None = None

    def routes(self) -> list[Route]:
        return [
            Route(
                "GET",
                "/v1/events",
                self._events,
                f"Events in order. With `Accept: {STREAM_TYPE}`, a live stream.",
                record({"events": array(ref("Event")), "more": FLAG}),
                content_types=(JSON_TYPE, STREAM_TYPE),
                parameters=(
                    Parameter(
                        "after",
                        "The last `seq` already seen. Without it a stream starts from now.",
                        INTEGER,
                    ),
                    Parameter(
                        "limit", f"{self.PAGE} by default, {self.LARGEST_PAGE} at most.", INTEGER
                    ),
                    Parameter("incident", "Only this incident's events. Not for a stream."),
                    Parameter("cad", "1 attaches the stream as the CAD.", choice("0", "1")),
                    Parameter("Last-Event-ID", "Overrides `after`.", INTEGER, "header"),
                ),
                problems={**NO_INCIDENT, 403: "A read-only token may not attach as the CAD."},
            )
        ]

    def end_streams(self) -> None:
        for stream in list(self._streams):
            stream.end()

    async def _events(self, call: Call) -> Json | None:
        if STREAM_TYPE not in (call.header("Accept") or "") or call.request.method == b"HEAD":
            return await self._page(call)
        as_cad = self._attaches(call)
        # A CAD has a rule of its own for showing life.
        board = None if as_cad else self._gate.board(call.request, call.token)
        stream = EventStream(self._node, call, self._tokens, board)
        after = self._resume_point(call, as_cad)
        if not self._streams:
            self._token_checks = every(self._node.context.clock, FRESH_SECONDS, self._check_tokens)
        self._streams.add(stream)
        try:
            await stream.run(after, as_cad)
        finally:
            self._streams.discard(stream)
            if not self._streams:
                cancel(self._token_checks)
        return None

    def _hear_from(self, board: Board) -> None:
        for stream in self._streams:
            if stream.board == board:
                stream.renew()

    def _check_tokens(self) -> None:
        def end_revoked(_: None) -> None:
            for stream in [stream for stream in self._streams if stream.revoked]:
                stream.end()

        self._tokens.refresh().addCallback(end_revoked)

    async def _page(self, call: Call) -> Json:
        after = call.number("after", 0)
        limit = min(call.number("limit", self.PAGE, least=1), self.LARGEST_PAGE)
        incident_id = call.query("incident")
        refs = (
            None if incident_id is None else [(await self._node.incidents.fetch(incident_id)).ref]
        )
        events = await self._node.work.reader.events(after, limit + 1, refs)
        return {"events": forms_for(call.token, events[:limit]), "more": len(events) > limit}

    def _attaches(self, call: Call) -> bool:
        if call.query("incident") is not None:
            raise invalid("incident", "is for pages: a stream has every event")
        given = call.query("cad")
        if given not in (None, "0", "1"):
            raise invalid("cad", "must be 0 or 1")
        # An open stream lets requests be acknowledged, so opening one is an action.
        self._gate.refuse_other_origins(call.request)
        if given == "1":
            require_full(call.token)
        return given == "1"

    def _resume_point(self, call: Call, as_cad: bool) -> int:
        last = self._node.work.last_seq
        if given := call.header("Last-Event-ID"):
            name, after = "Last-Event-ID", whole_number("Last-Event-ID", given)
        else:
            default = self._node.cad.resume_point if as_cad else last
            name, after = "after", call.number("after", default)
        # Waiting for the numbers to catch up would hide requests, as after a restore.
        if after > last:
            raise invalid(
                name, f"is past the last event, which is {last}: is this another journal?"
            )
        return after
