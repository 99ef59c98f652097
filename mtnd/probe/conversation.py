"""Plays one script on circuits that are already open, and reports what came of it."""

import re
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from attrs import Factory, define

from mtnd.formatting import Json, without_nulls
from mtnd.mtn.packets import CARRIAGE_CONTROL
from mtnd.probe.link import Link, LinkError, arrivals
from mtnd.probe.notation import ID_NAMES, expand, fault_in, matches, records_of, show
from mtnd.probe.script import Expect, Pause, Script, Send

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


class _Arrival(NamedTuple):
    time: float
    fits: frozenset[Expect]


class Conversation:
    # Packets that no step looks for. With the cap in `_keep`, this bounds memory in a flood.
    MAX_OTHERS_SHOWN = 50

    def __init__(
        self,
        script: Script,
        values: Mapping[str, str],
        circuit: Link,
        eavesdrop: Link | None,
        longest_wait: float,
    ) -> None:
        self.report = Report(script)
        self._values = values
        self._circuit = circuit
        self._eavesdrop = eavesdrop
        self._links = [circuit, eavesdrop] if eavesdrop else [circuit]
        self._longest_wait = longest_wait
        self._patterns = {
            step: records_of(expand(step.text, values))
            for step in script.steps
            if isinstance(step, Expect)
        }
        self._ids = [values[name] for name in ID_NAMES if name in values]
        self._unclaimed: list[_Arrival] = []
        self._kept: Counter[Expect] = Counter()
        self._others_shown = 0
        self._began = self._last_sent = time.monotonic()

    def play(self) -> None:
        for step in self.report.script.steps:
            if isinstance(step, Send):
                self._send(step)
            elif isinstance(step, Pause):
                self._listen(time.monotonic() + min(step.seconds, self._longest_wait))
            elif problem := self._refute(step) if step.absent else self._await(step):
                self._find(FAIL if step.required else WARNING, problem, step.line)
            if self.report.result == FAIL:
                self._show_unfinished()
                break

    def _send(self, step: Send) -> None:
        text = expand(step.text, self._values)
        self._record(SENT, text)
        try:
            self._circuit.send(text)
        except LinkError as error:
            self._find(FAIL, str(error), step.line)
        self._last_sent = time.monotonic()

    def _await(self, step: Expect) -> str | None:
        seconds = min(step.seconds, self._longest_wait)
        began, deadline = time.monotonic(), self._last_sent + seconds
        self._listen(deadline, lambda: self._settled(step))
        if arrival := self._first_for(step):
            self._unclaimed.remove(arrival)
            # It can have come late while an earlier step was waiting.
            if not deadline < arrival.time < began:
                return None
        elif not self._is_up(step):
            return f"{self._closed(step)} before sending {self._wanted(step)}"
        cut = f" (--wait cut this from {step.seconds:g} s)" if seconds < step.seconds else ""
        return f"no {self._wanted(step)} within {seconds:g} s{cut}"

    def _refute(self, step: Expect) -> str | None:
        deadline = time.monotonic() + min(step.seconds, self._longest_wait)
        self._listen(deadline, lambda: self._settled(step))
        if self._first_for(step):
            return f"the server sent an unwanted {self._wanted(step)}"
        return None if self._is_up(step) else self._closed(step)

    def _listen(self, deadline: float, done: Callable[[], bool] = lambda: False) -> None:
        while not done():
            left = deadline - time.monotonic()
            for link, packet in arrivals(self._links, left):
                self._hear(packet, echo=link is self._eavesdrop)
            if left <= 0:
                return

    def _hear(self, packet: str, echo: bool) -> None:
        records = records_of(packet)
        fits = frozenset(
            step
            for step, pattern in self._patterns.items()
            if step.echo == echo and matches(pattern, records)
        )
        if not echo:
            if fault := fault_in(packet):
                self._find(WARNING, f"the server sent {fault}")
            if not fits and records[0][0].startswith("MI99"):
                self._find(WARNING, "the server reported a protocol error (Type 99)")
        kept = self._keep(fits)
        # The echo of other agencies' traffic holds patients' details.
        private = echo and not self._is_own(packet, records[0][0])
        if private or not (kept or self._others_shown < self.MAX_OTHERS_SHOWN):
            self.report.not_shown += 1
        else:
            self._others_shown += not kept
            self._record(ECHOED if echo else RECEIVED, packet)

    def _keep(self, fits: frozenset[Expect]) -> bool:
        """Each step claims one packet at most, so more than that many are of no use."""
        if all(self._kept[step] >= len(self._patterns) for step in fits):
            return False
        self._kept.update(fits)
        self._unclaimed.append(_Arrival(time.monotonic(), fits))
        return True

    def _is_own(self, packet: str, first_field: str) -> bool:
        is_poll = first_field[4:] in ("MI90", "MI91")
        return is_poll or any(incident_id in packet for incident_id in self._ids)

    def _first_for(self, step: Expect) -> _Arrival | None:
        return next((arrival for arrival in self._unclaimed if step in arrival.fits), None)

    def _settled(self, step: Expect) -> bool:
        return self._first_for(step) is not None or not self._is_up(step)

    def _is_up(self, step: Expect) -> bool:
        link = self._eavesdrop if step.echo else self._circuit
        return link is not None and link.up

    def _closed(self, step: Expect) -> str:
        link = self._eavesdrop if step.echo else self._circuit
        why = f" ({link.fault})" if link and link.fault else ""
        return f"the server closed the {'eavesdrop ' if step.echo else ''}circuit{why}"

    def _wanted(self, step: Expect) -> str:
        return ("echo " if step.echo else "") + show(expand(step.text, self._values))

    def _show_unfinished(self) -> None:
        if self._circuit.unfinished.strip(CARRIAGE_CONTROL):
            self._record(RECEIVED, self._circuit.unfinished)
            self._find(WARNING, "the server's last bytes have no <EOT> (section 6)")

    def _record(self, direction: str, text: str) -> None:
        self.report.exchange.append(Traffic(time.monotonic() - self._began, direction, text))

    def _find(self, result: str, text: str, line: int | None = None) -> None:
        if (finding := Finding(result, text, line)) not in self.report.findings:
            self.report.findings.append(finding)
