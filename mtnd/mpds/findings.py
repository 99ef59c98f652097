"""What reading a plan has to say to its owner."""

from enum import Enum
from typing import Any

from attrs import frozen

_QUOTED_LENGTH = 60


class PlanError(Exception):
    """A plan that cannot be read. `line` is None when the fault is in no one line."""

    def __init__(self, reason: str, line: int | None = None, file: str | None = None) -> None:
        place = None if line is None else f"line {line}"
        super().__init__(": ".join(filter(None, (file, place, reason))))
        self.reason = reason
        self.line = line
        self.file = file

    def __reduce__(self) -> tuple[Any, ...]:
        return PlanError, (self.reason, self.line, self.file)


class Kind(str, Enum):
    CONFLICT = "conflict"
    UNREADABLE = "unreadable"
    ASSUMED = "assumed"
    DOUBTFUL = "doubtful"
    SPLIT = "split"
    OVERLAP = "overlap"
    UNCOVERED = "uncovered"
    BLANK = "blank"
    REPAIRED = "repaired"
    REMARK = "remark"
    SKIPPED = "skipped"


# With one of these, some row of the plan cannot be given as an answer.
FAULTS = frozenset({Kind.CONFLICT, Kind.UNREADABLE})
# These are told to whoever uses the plan, and not only to whoever checks it.
PRESSING = FAULTS | {Kind.ASSUMED}


@frozen
class Finding:
    """Findings with one `cause` are shown together. With none, the kind is cause enough."""

    line: int
    kind: Kind
    text: str
    cause: str = ""
    sheet: str | None = None

    def __str__(self) -> str:
        return f"{place_name(self.line, self.sheet)}: {self.kind.value}: {self.text}"

    def to_json(self) -> dict[str, Any]:
        form = {"line": self.line, "kind": self.kind.value, "text": self.text}
        return form | ({"sheet": self.sheet} if self.sheet else {})


def place_name(line: int, sheet: str | None) -> str:
    return f"line {line} of {quoted(sheet)}" if sheet else f"line {line}"


def quoted(text: str) -> str:
    text = " ".join(text.split())
    return f'"{text}"' if len(text) <= _QUOTED_LENGTH else f'"{text[:_QUOTED_LENGTH]}..."'
