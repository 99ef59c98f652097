"""Routes that locate a 999 caller, and that change the EISEC password."""

from collections.abc import Awaitable, Callable

from mtnd.eisec.account import REFUSED, UNTRIED
from mtnd.eisec.client import STATES
from mtnd.eisec.location import FLAGS, KINDS, STATUSES
from mtnd.eisec.lookups import Lookup, Unavailable
from mtnd.eisec.numbers import MAX_GIVEN, BadNumber
from mtnd.formatting import Json
from mtnd.web.problems import Problem, invalid
from mtnd.web.routing import Access, Call, Route
from mtnd.web.schemas import FLAG, NUMBER, TEXT, TIME, array, choice, record, ref

_VEHICLE_TEXTS = "registration make model colour trigger class vin provider area_code notes"
_SYSTEM = {"anyOf": [choice("OSGB36", "IRG", "WGS84"), TEXT]}
_CO_ORDINATE = {"oneOf": [NUMBER, TEXT]}
_SUBSCRIBER = ("number", "phone", "name", "address", "postcode", "street")

SCHEMAS: dict[str, Json] = {
    "Point": record({"lat": NUMBER, "lon": NUMBER}),
    "Status": record(
        {},
        eisec=array(
            record(
                {"server": TEXT, "state": choice(*STATES), "since": TIME},
                reason=TEXT,
                password=choice(UNTRIED, REFUSED),
            )
        ),
    ),
    "Location": record(
        {"id": TEXT, "status": choice(*STATUSES), "final": FLAG},
        withheld=FLAG,
        number=TEXT,
        phone=TEXT,
        kind=choice(*KINDS),
        name=TEXT,
        address=array(TEXT),
        postcode=TEXT,
        street=record({"number": TEXT, "name": TEXT}),
        flags=array(choice(*FLAGS)),
        operator=TEXT,
        time=TIME,
        grid=record({"system": _SYSTEM, "x": _CO_ORDINATE, "y": _CO_ORDINATE}),
        point=ref("Point"),
        ellipse=record({}, semi_major=NUMBER, semi_minor=NUMBER, angle=NUMBER, confidence=NUMBER),
        altitude=NUMBER,
        direction=NUMBER,
        speed=NUMBER,
        vehicle=record({}, **dict.fromkeys(_VEHICLE_TEXTS.split(), TEXT), fuel=array(TEXT)),
    ),
}


class LocationRoutes:
    """`locate` and `change_password` take the token's name last, and raise Unavailable."""

    def __init__(
        self,
        locate: Callable[[str, str], Awaitable[Lookup]],
        find: Callable[[str], Lookup | None],
        change_password: Callable[[str], Awaitable[None]],
    ) -> None:
        self._locate = locate
        self._find = find
        self._change_password = change_password

    def routes(self) -> list[Route]:
        return [
            Route(
                "POST",
                "/v1/locations",
                self._ask,
                "Ask BT where a 999 caller is. Until it is `final`, better answers are events.",
                ref("Location"),
                Access.WRITE,
                body=record({"number": {**TEXT, "maxLength": MAX_GIVEN}}),
                problems={503: "No server could be asked: ask BT's operator."},
            ),
            Route(
                "GET",
                "/v1/locations/{id}",
                self._best,
                "The answers so far, merged. A read-only token gets no number, name or address.",
                ref("Location"),
                problems={404: "There is no such lookup, or it has expired."},
            ),
            Route(
                "POST",
                "/v1/eisec/change-password",
                self._change,
                "Change the EISEC password to a generated one.",
                record({"changed": FLAG}),
                Access.WRITE,
                problems={503: "BT did not confirm a change."},
            ),
        ]

    async def _ask(self, call: Call) -> Json:
        given = call.json(["number"]).get("number")
        if not isinstance(given, str):
            raise invalid("number", "is required" if given is None else "must be a string")
        try:
            return (await self._locate(given, call.token.name)).to_json()
        except BadNumber as error:
            raise invalid("number", str(error)) from None
        except Unavailable as error:
            raise Problem(503, f"EISEC gave no location, so ask BT's operator: {error}") from None

    def _best(self, call: Call) -> Json:
        if lookup := self._find(call.path["id"]):
            return _withheld(lookup.to_json()) if call.token.read_only else lookup.to_json()
        raise Problem(404, "there is no such location; one is kept for an hour, or until a restart")

    async def _change(self, call: Call) -> Json:
        try:
            await self._change_password(call.token.name)
        except Unavailable as error:
            raise Problem(503, f"no change of password was confirmed: {error}") from None
        return {"changed": True}


def _withheld(location: Json) -> Json:
    shown = {k: v for k, v in location.items() if k not in _SUBSCRIBER} | {"withheld": True}
    # It is a provider's free text, which may name the driver.
    shown.get("vehicle", {}).pop("notes", None)
    return shown
