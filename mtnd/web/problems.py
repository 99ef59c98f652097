"""Errors as RFC 9457 problem documents."""

from http import HTTPStatus
from typing import Any

from mtnd.formatting import Json, without_nulls

PROBLEM_TYPE = "application/problem+json"
# For a route's `problems`.
NO_INCIDENT = {404: "There is no such incident."}


class Problem(Exception):
    """Raise it from a handler. `more` become members of the document."""

    def __init__(self, status: int, detail: str, **more: Any) -> None:
        super().__init__(detail)
        self.status = status
        self.detail = detail
        self.more = more

    def to_json(self) -> Json:
        return without_nulls(
            type="about:blank",
            title=HTTPStatus(self.status).phrase,
            status=self.status,
            detail=self.detail,
            **self.more,
        )


def invalid(field: str, reason: str) -> Problem:
    return Problem(422, f"{field}: {reason}", field=field)
