"""Routes by which a CAD sends, and shows that it is alive."""

import hashlib
import json

from mtnd.formatting import Json
from mtnd.mtn import from_json
from mtnd.mtn.records import SENT
from mtnd.node.node import Node
from mtnd.node.outbound import SendRequest, why_unsent
from mtnd.web.problems import Problem, invalid
from mtnd.web.routing import Access, Call, Parameter, Reply, Route
from mtnd.web.schemas import TEXT, choice, record, ref

MAX_KEY_LENGTH = 255
KEY_PARAMETER = Parameter(
    "Idempotency-Key",
    "A repeat of a key that was acted on does nothing again.",
    {**TEXT, "minLength": 1, "maxLength": MAX_KEY_LENGTH},
    "header",
)


class MessageRoutes:
    def __init__(self, node: Node) -> None:
        self._node = node

    def routes(self) -> list[Route]:
        return [
            Route(
                "POST",
                "/v1/messages",
                self._send,
                "Send a message now, or not at all.",
                ref("Event"),
                Access.WRITE,
                status=201,
                body=ref("Sending"),
                parameters=(KEY_PARAMETER,),
                problems={503: "It was not sent, and unless `event.held` will not be: telephone."},
            ),
            Route(
                "POST",
                "/v1/cad/heartbeat",
                self._heartbeat,
                "Show that the attached CAD is alive.",
                record({"cad": choice("up", "down")}),
                Access.WRITE,
            ),
        ]

    async def _send(self, call: Call) -> Reply:
        # A person at the board or at a shell says nothing for a hung CAD, even with its token.
        if call.header("Authorization") and call.header("User-Agent") != "mtnd":
            self._node.cad.show_life(call.token.name)
        event = await self._node.send(self._send_request(call))
        if event.flag != SENT:
            fate = "was not sent and will not be sent later: telephone them"
            if event.held:
                fate = "is recorded here, and will be sent when the circuit is back"
            raise Problem(
                503,
                f"{why_unsent(event)}, so the message {fate}",
                incident_id=getattr(event.message, "incident_id", None),
                event=event.to_json(),
            )
        return Reply(event.to_json(), 201)

    def _send_request(self, call: Call) -> SendRequest:
        body = call.json(["to", "message", "location_id"])
        key = idempotency_key(call)
        digest = None if key is None else digest_of(body)
        message = body.get("message")
        if isinstance(message, dict) and "location_id" in message:
            body.setdefault("location_id", message.pop("location_id"))
        for name in ("to", "location_id"):
            if not isinstance(body.get(name), str | None):
                raise invalid(name, "must be a string")
        to = body.get("to")
        return SendRequest(
            from_json(message),
            None if to is None else to.strip().upper(),
            call.token.name,
            key,
            digest,
            location_id=body.get("location_id"),
        )

    def _heartbeat(self, call: Call) -> Json:
        self._node.cad.show_life(call.token.name)
        return {"cad": "up" if self._node.cad.up else "down"}


def idempotency_key(call: Call) -> str | None:
    key = call.header(KEY_PARAMETER.name)
    if key is not None and not 0 < len(key) <= MAX_KEY_LENGTH:
        raise invalid(KEY_PARAMETER.name, f"must have 1 to {MAX_KEY_LENGTH} characters")
    return key


def digest_of(body: Json) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()[:32]
