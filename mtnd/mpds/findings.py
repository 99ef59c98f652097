"""What reading a plan has to say to its owner."""

from enum import Enum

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


class Kind(str, Enum):
    CONFLICT = "conflict"
    UNREADABLE = "unreadable"
    ASSUMED = "assumed"
    DOUBTFUL = "doubtful"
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
    line: int
    kind: Kind
    text: str

    def __str__(self) -> str:
        return f"line {self.line}: {self.kind.value}: {self.text}"


def quoted(text: str) -> str:
    text = " ".join(text.split())
    return f'"{text}"' if len(text) <= _QUOTED_LENGTH else f'"{text[:_QUOTED_LENGTH]}..."'
