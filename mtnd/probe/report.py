"""What came of one check."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from attrs import Factory, define

from mtnd.formatting import Json, without_nulls
from mtnd.probe.notation import show
from mtnd.probe.script import Script

PASS, WARNING, FAIL, SKIPPED = "pass", "warning", "fail", "skipped"
SENT, RECEIVED, ECHOED = "sent", "received", "echoed"

_PADDING = re.compile("x{60,}")


class Finding(NamedTuple):
    result: str
    text: str
    line: int | None = None


class Traffic(NamedTuple):
    seconds: float
    direction: str
    text: str


@define
class Report:
    script: Script
    findings: list[Finding] = Factory(list)
    exchange: list[Traffic] = Factory(list)
    not_shown: int = 0

    @property
    def result(self) -> str:
        found = {finding.result for finding in self.findings}
        return next((result for result in (FAIL, SKIPPED, WARNING) if result in found), PASS)

    def to_json(self) -> Json:
        return {
            "check": self.script.name,
            "title": self.script.title,
            "section": self.script.section,
            "result": self.result,
            "findings": [without_nulls(**finding._asdict()) for finding in self.findings],
            "exchange": [
                {"seconds": round(seconds, 3), "direction": direction, "bytes": show(text)}
                for seconds, direction, text in self.exchange
            ],
            "not_shown": self.not_shown,
        }

    def lines(self) -> Iterator[str]:
        script = self.script
        yield f"{self.result.upper():8}{script.name}: {script.title} ({script.section})"
        for _, text, line in self.findings:
            yield f"        {script.path.name}:{line}: {text}" if line else f"        {text}"
        for seconds, direction, text in self.exchange:
            brief = _PADDING.sub(lambda match: f"[{len(match[0])} times x]", show(text))
            yield f"        {seconds:6.3f} {direction:8} {brief}"
        if self.not_shown:
            yield f"        {self.not_shown} more packets came, and are not shown"
