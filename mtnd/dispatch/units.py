"""Units: how a status moves one through an incident, what it can serve, and where each one is."""

from enum import Enum, auto
from typing import NamedTuple

from mtnd.dispatch.facts import Transport
from mtnd.formatting import Json, rfc3339, without_nulls
from mtnd.mtn.codes import standard_codes

# How far along each working status is.
PROGRESS = {"DI": 1, "RG": 2, "OS": 3, "TR": 4, "AD": 5}
FINISHED = frozenset({"CO", "A1", "AA"})


class Report(Enum):
    """What a status is, given how far the unit had come."""

    DISPATCHED = auto()
    FURTHER = auto()
    PASSED = auto()
    FINISHING = auto()


class Transition(Enum):
    JOIN = auto()  # a new assignment
    MOVE = auto()  # it shows the status, and is working or finished as before
    FINISH = auto()
    RESUME = auto()  # it was finished by a slip
    LATE = auto()  # only the status's time is kept


NEW, WORKING, DONE = "new", "working", "done"
TRANSITIONS = {
    (NEW, Report.DISPATCHED): Transition.JOIN,
    (NEW, Report.FURTHER): Transition.JOIN,
    # Nothing shows that it was ever sent.
    (NEW, Report.FINISHING): Transition.MOVE,
    (WORKING, Report.DISPATCHED): Transition.MOVE,
    (WORKING, Report.FURTHER): Transition.MOVE,
    (WORKING, Report.PASSED): Transition.MOVE,
    (WORKING, Report.FINISHING): Transition.FINISH,
    (DONE, Report.DISPATCHED): Transition.JOIN,
    (DONE, Report.FURTHER): Transition.RESUME,
    (DONE, Report.PASSED): Transition.LATE,
    (DONE, Report.FINISHING): Transition.MOVE,
}


class Assignment(NamedTuple):
    """A unit's part in an incident. `times` has the first time of each status."""

    agency: str
    unit_id: str
    equipment: str | None
    status: str
    times: dict[str, float]
    transport: Transport | None = None
    # Since it was last dispatched: the furthest that it came, the number of the request that it
    # fills, and how many requests there were. It cannot be the answer to a later one.
    progress: int = 0
    fills: int | None = None
    requests_known: int = 0
    # How often its status has changed, and what it was before the last change.
    steps: int = 0
    earlier: "Assignment | None" = None

    @property
    def finished(self) -> bool:
        return self.status in FINISHED

    @property
    def counts(self) -> bool:
        """A unit that left before the scene has served nobody."""
        return self.status not in FINISHED or self.progress >= PROGRESS["OS"]

    @property
    def transported(self) -> bool:
        return self.progress >= PROGRESS["TR"]

    @property
    def ends_incident(self) -> bool:
        return self.status != "CO" or self.transported


def transition(unit: Assignment | None, status: str) -> Transition:
    if status in FINISHED:
        report = Report.FINISHING
    elif status == "DI":
        report = Report.DISPATCHED
    else:
        report = Report.PASSED if unit and PROGRESS[status] <= unit.progress else Report.FURTHER
    return TRANSITIONS[NEW if unit is None else DONE if unit.finished else WORKING, report]


_AIRCRAFT, _TRANSPORTS = ("HM", "HF"), ("AM", "HM")
_RESPONDERS = ("EN", "TR", "SU", "US")
# For each requested equipment code: the categories that suit it and the capabilities that they
# need, and then the categories that could serve it. None is any.
_EQUIPMENT: dict[str, tuple[tuple[str, ...], str | None, tuple[str, ...] | None]] = {
    "A": (("AM",), "A", _TRANSPORTS),
    "B": (("AM",), "BCD", _TRANSPORTS),
    "G": (("AM",), None, _TRANSPORTS),
    "H": (_AIRCRAFT, None, _AIRCRAFT),
    "Y": (_AIRCRAFT, None, _AIRCRAFT),
    "J": (("FB",), None, _TRANSPORTS),
    "K": ((), None, _TRANSPORTS),
    "N": (("MS",), None, _TRANSPORTS),
    "C": (_RESPONDERS, "A", None),
    "D": (_RESPONDERS, "BCD", None),
    "F": (("EN", "TR"), None, None),
    "M": (("MC",), None, None),
    "P": (("EN",), None, None),
    "Q": (("US",), None, None),
    "S": (("SU",), None, None),
    "Z": (("HZ",), None, None),
}
SUITS, SERVES, CANNOT_SERVE = range(3)


def fitness(requested: str | None, dispatched: str | None, transported: bool = False) -> int:
    """How well a unit's equipment, as `AAM2`, meets what was asked for, as `A`. Less is better."""
    suiting, capabilities, serving = _EQUIPMENT.get((requested or "").upper(), ((), None, None))
    code = (dispatched or "").upper()
    capability, category = code[:1], code[1:3]
    if category in suiting and (capabilities is None or capability in capabilities):
        return SUITS
    # Whatever its code: the specification's own example has an engine take the patients.
    if transported and serving is _TRANSPORTS:
        return SERVES
    return SERVES if serving is None or category in serving or not _is_known(code) else CANNOT_SERVE


def is_substitute(requested: str | None, dispatched: str | None) -> bool:
    """Whether the unit is known to be something else than was asked for."""
    comparable = (requested or "").upper() in _EQUIPMENT and _is_known(dispatched or "")
    return comparable and fitness(requested, dispatched) != SUITS


def _is_known(dispatched: str) -> bool:
    return dispatched[1:3].upper() in standard_codes().tables["equipment_categories"]


class Unit(NamedTuple):
    """A unit's latest statuses. `service` is empty until one has been reported."""

    agency: str
    unit_id: str
    updated: float
    equipment: str | None = None
    service: str = ""
    status: str | None = None
    incident_id: str | None = None

    def reporting(self, incident_id: str, status: str, repeated: bool) -> "Unit":
        """A repeated or closing word about another call does not take it off its present one."""
        if self.incident_id != incident_id and (
            repeated or (self.incident_id and status in FINISHED)
        ):
            return self
        return self._replace(status=status, incident_id=None if status in FINISHED else incident_id)

    def to_json(self) -> Json:
        shown = {"updated": rfc3339(self.updated), "service": self.service or "I"}
        return without_nulls(**self._asdict() | shown)


def unit_key(agency: str, unit_id: str) -> str:
    """Two agencies may each have a unit 61."""
    return f"{agency} {unit_id.upper()}"
