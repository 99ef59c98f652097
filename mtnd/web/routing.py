"""A route is stated once: the server and the OpenAPI document are both made from it."""

import json
import re
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from datetime import date, datetime, time, timedelta, tzinfo
from enum import Enum, auto
from typing import Any, NamedTuple

from attrs import Factory, frozen

from mtnd.formatting import Json
from mtnd.mtn import InvalidMessage
from mtnd.mtn.json_form import without_repeats
from mtnd.storage.tokens import Token
from mtnd.web.problems import Problem, invalid

JSON_TYPE = "application/json"
LARGEST_NUMBER = 2**63 - 1

# A query turns an unescaped + into a space.
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(\.\d+)?(Z|[-+ ]\d\d:\d\d)?")
_NUMBER = re.compile("[0-9]{1,19}")


class Access(Enum):
    OPEN = auto()
    READ = auto()
    WRITE = auto()


class Reply(NamedTuple):
    """For what is not a JSON object with status 200."""

    body: Json | bytes
    status: int = 200
    content_type: str = JSON_TYPE


class Call:
    """One HTTP request. `path` has the values of the route's `{names}`."""

    def __init__(self, request: Any, token: Token | None, path: dict[str, str]) -> None:
        self.request = request
        self.path = path
        self._token = token

    @property
    def token(self) -> Token:
        assert self._token is not None
        return self._token

    def header(self, name: str) -> str | None:
        value = self.request.getHeader(name.encode())
        return None if value is None else str(value.decode("latin-1"))

    def query(self, name: str) -> str | None:
        values = self.request.args.get(name.encode())
        return str(values[-1].decode("utf-8", "replace")) if values else None

    def number(self, name: str, default: int, least: int = 0) -> int:
        given = self.query(name)
        return default if given is None else whole_number(name, given, least)

    def choice(self, name: str, choices: Collection[str]) -> str | None:
        given = self.query(name)
        if given and given not in choices:
            raise invalid(name, f"must be one of {', '.join(choices)}")
        return given or None

    def period(self, zone: tzinfo | None) -> tuple[float | None, float | None]:
        """The parameters of `PERIOD`."""
        since, until = self.query("since"), self.query("until")
        return (
            moment("since", since, zone, days_on=0) if since else None,
            moment("until", until, zone, days_on=1) if until else None,
        )

    def optional_json(self, fields: Collection[str]) -> Json:
        """For a route that needs no body."""
        return self.json(fields) if self.request.content.getvalue().strip() else {}

    def json(self, fields: Collection[str]) -> Json:
        """The body: an object with no other members than `fields`."""
        try:
            body = json.loads(self.request.content.read(), object_pairs_hook=without_repeats)
            json.dumps(body, ensure_ascii=False).encode()
        except InvalidMessage as error:
            raise invalid(error.field, error.reason) from None
        except UnicodeError:
            raise Problem(400, "the body is not valid Unicode; send it as UTF-8") from None
        except (ValueError, RecursionError) as error:
            raise Problem(400, f"the body is not JSON: {error}") from None
        if not isinstance(body, dict):
            raise invalid("body", "must be an object")
        for name in body:
            if name not in fields:
                raise invalid(name, f"is not a field here; the fields are {', '.join(fields)}")
        return body


Answer = Json | Reply | None


@frozen
class Parameter:
    name: str
    description: str
    schema: Json = Factory(lambda: {"type": "string"})
    place: str = "query"
    required: bool = False


_TIME_OR_DATE = {"type": "string", "pattern": r"^\d{4}-\d\d-\d\d([Tt ]\d\d:\d\d.*)?$"}
PERIOD = (
    Parameter(
        "since", "From this time, or the start of this date in the node's time zone.", _TIME_OR_DATE
    ),
    Parameter("until", "Before this time, or the end of this date.", _TIME_OR_DATE),
)


@frozen
class Route:
    """`answer` and `body` are JSON Schemas. `problems` says what each error status means here.

    A handler that gives None has written its own answer.
    """

    method: str
    path: str
    handler: Callable[[Call], Answer | Awaitable[Answer]]
    summary: str
    answer: Json
    access: Access = Access.READ
    status: int = 200
    other_statuses: dict[int, str] = Factory(dict)  # with the same answer
    content_types: tuple[str, ...] = (JSON_TYPE,)
    body: Json | None = None
    parameters: tuple[Parameter, ...] = ()
    problems: dict[int, str] = Factory(dict)


def moment(name: str, given: str, zone: tzinfo | None, days_on: int | None = None) -> float:
    """A time, in `zone` if it names none. With `days_on`, a date gives a midnight."""
    with suppress(ValueError, OverflowError, OSError):
        if match := _MOMENT.fullmatch(given.upper()):
            offset = (match[3] or "").replace("Z", "+00:00").replace(" ", "+")
            when = datetime.fromisoformat(match[1] + offset)
            return when.replace(tzinfo=when.tzinfo or zone).timestamp() + float(match[2] or 0)
        if days_on is not None:
            day = date.fromisoformat(given) + timedelta(days_on)
            return datetime.combine(day, time(), zone).timestamp()
    or_date = "" if days_on is None else ", or a date"
    raise invalid(name, f"must be a time, as 2027-01-15T08:00:00Z{or_date}")


def whole_number(name: str, given: str, least: int = 0) -> int:
    if not _NUMBER.fullmatch(given) or not least <= int(given) <= LARGEST_NUMBER:
        raise invalid(name, f"must be a whole number of {least} or more")
    return int(given)
