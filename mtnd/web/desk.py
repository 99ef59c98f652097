"""Routes for what a dispatcher records about an incident."""

import re
from collections.abc import Awaitable, Callable
from functools import partial

from mtnd.dispatch.events import UnitStatusName
from mtnd.dispatch.incidents import Incident
from mtnd.formatting import Json, without_nulls
from mtnd.mtn import Request, from_json
from mtnd.mtn.json_form import message_schema
from mtnd.mtn.messages import UNIT_STATUSES
from mtnd.mtn.packets import MAX_MESSAGE
from mtnd.node.desk import Done
from mtnd.node.node import Node
from mtnd.node.outbound import SendRequest
from mtnd.web.messages import KEY_PARAMETER, digest_of, idempotency_key
from mtnd.web.problems import NO_INCIDENT, invalid
from mtnd.web.routing import Access, Call, Reply, Route, moment
from mtnd.web.schemas import AGENCY, FLAG, TEXT, TIME, choice, record, ref

_AGENCY = re.compile("[A-Z0-9]{3}")
_ID = re.compile("[ -~]{0,40}")
_UNIT_STATUS = {"unit_id": {**TEXT, "minLength": 1}, "status": choice(*UNIT_STATUSES)}
_WORDS = {**TEXT, "minLength": 1, "maxLength": MAX_MESSAGE}
_MAY_CONFLICT = {**NO_INCIDENT, 409: "It does not apply to the incident as that now is."}


class DeskRoutes:
    def __init__(self, node: Node, form: Callable[[Incident], Json]) -> None:
        self._node = node
        self._desk = node.desk
        self._form = form

    def routes(self) -> list[Route]:
        def action(
            name: str,
            handler: Callable[[Call], Awaitable[Json | Reply]],
            summary: str,
            body: Json | None = None,
            problems: dict[int, str] = _MAY_CONFLICT,
        ) -> Route:
            path = f"/v1/incidents/{{id}}/{name}"
            route = "POST", path, handler, summary, ref("Incident"), Access.WRITE
            return Route(*route, body=body, problems=problems)

        request = message_schema(Request, to_send=True) | {"required": []}
        return [
            Route(
                "POST",
                "/v1/incidents",
                self._take_call,
                "Enter our own call, or with `requestor` one that came by telephone.",
                ref("Incident"),
                Access.WRITE,
                status=201,
                other_statuses={200: "We already had this request, so it is the same call."},
                body=record(
                    {"request": request}, requestor=AGENCY, incident_id=TEXT, location_id=TEXT
                ),
                parameters=(KEY_PARAMETER,),
                problems={409: "The id is that of a closed incident, or of another emergency."},
            ),
            Route(
                "POST",
                "/v1/incidents/{id}/notes",
                self._note,
                "Add a note. Nothing is sent.",
                ref("Incident"),
                Access.WRITE,
                status=201,
                body=record({"text": _WORDS}),
                parameters=(KEY_PARAMETER,),
                problems=NO_INCIDENT,
            ),
            action(
                "close",
                self._close,
                "Close an incident. Only its EIDO says so. Working units stay, unless freed.",
                record({}, free_units=FLAG),
                NO_INCIDENT,
            ),
            action(
                "cancel",
                self._cancel,
                "Close an incident, with the reason. Only its EIDO says so.",
                record({"reason": _WORDS}, free_units=FLAG),
            ),
            action(
                "withdraw",
                self._withdraw,
                "No more units are needed. No message says so.",
                problems=NO_INCIDENT,
            ),
            action(
                "telephoned",
                lambda call: self._do(call, self._desk.mark_telephoned),
                "Our failed or unanswered request was passed by telephone.",
            ),
            action(
                "seen",
                self._seen,
                "A person has seen its changes: all, or those `through` an `unseen.to`.",
                record({}, through=TIME),
                NO_INCIDENT,
            ),
            action(
                "correct-time",
                self._correct_time,
                "Correct the time of a unit's status. `corrections` keeps the original.",
                record({**_UNIT_STATUS, "time": TIME}, agency=AGENCY, reason=TEXT),
            ),
            action(
                "undo-status",
                self._undo_status,
                "Take back a unit's present status. `notice` says what was sent.",
                record(_UNIT_STATUS, agency=AGENCY, reason=TEXT),
            ),
        ]

    async def _take_call(self, call: Call) -> Reply:
        body = call.json(["request", "requestor", "incident_id", "location_id"])
        requestor = (_text(body, "requestor") or "").upper() or None
        if requestor and not _AGENCY.fullmatch(requestor):
            raise invalid("requestor", "must be an agency's code, of three letters or digits")
        entered = SendRequest(
            _request_in(body),
            by=call.token.name,
            idempotency_key=idempotency_key(call),
            digest=digest_of(body),
            location_id=_text(body, "location_id"),
        )
        step = partial(self._desk.take_call, self._node.filled_in(entered), requestor)
        done, event = await self._node.work.run(step)
        form = self._answer(done) | {"warnings": list(event.warnings)}
        return Reply(form, 200 if event.duplicate else 201)

    async def _note(self, call: Call) -> Reply:
        text = _required(call.json(["text"]), "text")
        once = {"key": idempotency_key(call), "digest": digest_of({call.path["id"]: text})}
        return Reply(await self._do(call, self._desk.add_note, text=text, **once), 201)

    async def _close(self, call: Call) -> Json:
        body = call.optional_json(["free_units"])
        return await self._do(call, self._desk.close, free_units=_frees_units(body))

    async def _cancel(self, call: Call) -> Json:
        body = call.json(["reason", "free_units"])
        reason = _required(body, "reason")
        return await self._do(call, self._desk.close, free_units=_frees_units(body), reason=reason)

    async def _withdraw(self, call: Call) -> Json:
        incident = await self._node.withdraw(call.path["id"], call.token.name)
        return self._answer(Done(incident, self._desk.notice_of_no_message(incident)))

    async def _seen(self, call: Call) -> Json:
        through = _text(call.optional_json(["through"]), "through")
        return await self._do(
            call, self._desk.mark_seen, through=self._time("through", through) if through else None
        )

    async def _correct_time(self, call: Call) -> Json:
        body = call.json([*_UNIT_STATUS, "time", "agency", "reason"])
        which, time = self._unit_status(body), self._time("time", _required(body, "time"))
        return await self._do(
            call, self._desk.correct_time, which=which, time=time, reason=_text(body, "reason")
        )

    async def _undo_status(self, call: Call) -> Json:
        body = call.json([*_UNIT_STATUS, "agency", "reason"])
        which, reason = self._unit_status(body), _text(body, "reason")
        return await self._do(call, self._desk.undo_status, which=which, reason=reason)

    async def _do(self, call: Call, step: Callable[..., Done], **arguments: object) -> Json:
        bound = partial(step, call.path["id"], by=call.token.name, **arguments)
        return self._answer(await self._node.work.run(bound))

    def _answer(self, done: Done) -> Json:
        return self._form(done.incident) | without_nulls(notice=done.notice)

    def _time(self, name: str, given: str) -> float:
        return moment(name, given, self._node.context.config.timezone)

    def _unit_status(self, body: Json) -> UnitStatusName:
        agency = (_text(body, "agency") or self._node.context.agency).upper()
        unit_id, status = _required(body, "unit_id"), _required(body, "status").upper()
        if status not in UNIT_STATUSES:
            raise invalid("status", f"must be one of {', '.join(UNIT_STATUSES)}")
        return UnitStatusName(agency, unit_id, status)


def _request_in(body: Json) -> Request:
    fields = body.get("request")
    if not isinstance(fields, dict):
        raise invalid("request", "must be an object with the fields of a Type 01")
    if fields.get("type", Request.type) != Request.type:
        raise invalid("type", f"must be {Request.type}, or be left out")
    ids = {_text(body, "incident_id"), _text(fields, "incident_id")} - {None}
    if len(ids) > 1:
        raise invalid("incident_id", "differs from the one in the request")
    incident_id = (ids.pop() if ids else None) or ""
    if not _ID.fullmatch(incident_id):
        raise invalid("incident_id", "must have at most 40 characters, all of them ASCII")
    request = from_json(fields | {"type": Request.type, "incident_id": incident_id})
    assert isinstance(request, Request)
    return request


def _text(body: Json, name: str) -> str | None:
    value = body.get(name)
    if not isinstance(value, str | None):
        raise invalid(name, "must be a string")
    if value and len(value) > MAX_MESSAGE:
        raise invalid(name, f"may have at most {MAX_MESSAGE} characters")
    return (value or "").strip() or None


def _required(body: Json, name: str) -> str:
    if (value := _text(body, name)) is None:
        raise invalid(name, "is required")
    return value


def _frees_units(body: Json) -> bool:
    if not isinstance(free := body.get("free_units", False), bool):
        raise invalid("free_units", "must be true or false")
    return free
