"""What can be said of an incident, whichever protocol or person says it."""

from enum import Enum, auto
from typing import Any, Literal, NamedTuple

from attrs import frozen

from mtnd.mtn.messages import IncidentDetails

Via = Literal["mtn", "eido", "telephone", "own"]
# A person here took such a request, so it awaits no acknowledgment.
AT_THE_DESK = ("telephone", "own")
ClosedAs = Literal["completed", "handed-off", "stale", "local"]
# The two timers, by the alerts that they earn.
NO_ACKNOWLEDGMENT, NO_ASSIGNMENT = "no-acknowledgment", "no-assignment"


class Fate(Enum):
    DELIVERED = auto()
    UNSENT = auto()  # the circuit was down, so it never left
    UNHEARD = auto()  # it arrived while the receiver could not take it


class Transport(NamedTuple):
    response_code: str | None = None
    passenger_count: int | None = None
    destination: str | None = None
    text: str | None = None


@frozen
class Fact:
    time: float


@frozen
class Communication(Fact):
    """A fact that one agency tells another."""

    sender: str
    receiver: str
    fate: Fate


@frozen
class Requested(Communication):
    """An `adopted` hand-off is now the receiver's own emergency, which only a person closes."""

    details: IncidentDetails
    hand_off: bool = False
    adopted: bool = False
    via: Via = "mtn"


@frozen
class MoreRequested(Communication):
    equipment: str | None
    count: int
    response_code: str | None
    test: bool = False
    text: str | None = None
    via: Via = "mtn"


@frozen
class Acknowledged(Communication):
    provider_incident_id: str | None = None
    number: int | None = None  # of the need that it answers, if it says


@frozen
class Updated(Communication):
    """`values` is by path, as `address.name`. `doubtful` is one that may be misplaced text."""

    values: dict[str, Any]
    text: str | None = None
    test: bool = False
    doubtful: str | None = None


@frozen
class UnitReported(Communication):
    """The unit is the sender's."""

    unit_id: str
    equipment: str | None
    status: str
    transport: Transport | None = None
    provider_incident_id: str | None = None


@frozen
class Overdue(Fact):
    """A timer ran out for the need with this number.

    The first release gave none: it meant the oldest acknowledgment, or every shortfall.
    """

    timer: str
    number: int | None = None


@frozen
class Withdrawn(Fact):
    """No more units are needed."""


@frozen
class Noted(Fact):
    text: str
    by: str | None = None
    local: bool = True


@frozen
class Telephoned(Fact):
    """The requestor has passed its failed and unanswered requests by telephone."""


@frozen
class Corrected(Fact):
    """A unit's status was at another time, or with no `to` was a mistake."""

    agency: str
    unit_id: str
    status: str
    to: float | None = None
    by: str | None = None
    reason: str | None = None


@frozen
class Closed(Fact):
    """With a `reason` it was cancelled."""

    closed_as: ClosedAs
    reason: str | None = None
    by: str | None = None
