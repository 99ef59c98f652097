"""Runs checks one after another on as few circuits as it can, and tidies up after them."""

import math
import time
from contextlib import suppress

from attrs import frozen

from mtnd.config.addresses import HostPort
from mtnd.probe.conversation import Conversation
from mtnd.probe.ids import FreshIds
from mtnd.probe.link import Link, LinkError
from mtnd.probe.matching import records_of
from mtnd.probe.notation import EOT, ID_NAMES, expand
from mtnd.probe.report import FAIL, RECEIVED, SENT, SKIPPED, Finding, Report
from mtnd.probe.script import Pause, Script

# MTN cannot cancel an incident. An update is the nearest that a requestor has.
_CLOSING = (
    "MI03{id}<RS><FS><FS>TST<RS><RS><RS><RS>"
    "TEST ENDED. No unit is needed. Please close this incident.<EOT>"
)


@frozen
class Target:
    server: HostPort
    agency: str = "SOT"
    source: str | None = None
    eavesdrop: HostPort | None = None
    longest_wait: float = math.inf


class Session:
    # Nothing tells a caller when the server has begun to echo.
    EAVESDROP_SETTLING_SECONDS = 0.5

    def __init__(self, target: Target) -> None:
        self._target = target
        self._circuit = Link(target.server, target.source, target.longest_wait)
        self._eavesdrop = (
            Link(target.eavesdrop, target.source, target.longest_wait) if target.eavesdrop else None
        )
        self._ids = FreshIds(target.agency)
        self._reports: list[Report] = []
        self._interrupted = False

    def call(self) -> None:
        """Raises LinkError."""
        self._circuit.open()

    def run(self, script: Script) -> Report:
        unmet = {r.script.name for r in self._reports if r.result in (FAIL, SKIPPED)}
        if script.needs in unmet:
            why = f"not run, since {script.needs} did not pass"
            return self._filed(Report(script, [Finding(SKIPPED, why)]))
        self._interrupted = True
        try:
            report = self._play(script)
        except LinkError as error:
            report = self._filed(Report(script, [Finding(FAIL, str(error))]))
        self._interrupted = False
        return report

    def finish(self) -> tuple[list[str], list[str]]:
        """Hang up. Gives the incidents that the server was asked to close, and the others."""
        sent, acknowledged = self._incidents(SENT, "MI01"), self._incidents(RECEIVED, "MI02")
        owed = [incident_id for incident_id in sent if incident_id in acknowledged]
        told = []
        with suppress(LinkError):
            if owed and not self._interrupted:
                self._circuit.open()
            for incident_id in [] if self._is_mid_packet() else owed:
                self._circuit.send(expand(_CLOSING, {"id": incident_id}))
                told.append(incident_id)
        self._circuit.hang_up()
        if self._eavesdrop:
            self._eavesdrop.hang_up()
        return told, [i for i in sent + self._incidents(SENT, "MI06") if i not in told]

    def _play(self, script: Script) -> Report:
        eavesdrop = self._eavesdrop if script.eavesdrops else None
        if eavesdrop and not eavesdrop.up:
            eavesdrop.open()
            time.sleep(self.EAVESDROP_SETTLING_SECONDS)
        self._circuit.open()
        conversation = Conversation(
            script, self._values_for(script), self._circuit, eavesdrop, self._target.longest_wait
        )
        report = self._filed(conversation.report)
        conversation.play()
        if report.result == FAIL:
            # The server's parser may be lost, and the next check should not pay for that.
            self._circuit.hang_up()
        return report

    def _filed(self, report: Report) -> Report:
        self._reports.append(report)
        return report

    def _values_for(self, script: Script) -> dict[str, str]:
        text = "".join(step.text for step in script.steps if not isinstance(step, Pause))
        ids = {name: self._ids.take() for name in ID_NAMES if f"{{{name}}}" in text}
        return {"agency": self._target.agency, **ids}

    def _is_mid_packet(self) -> bool:
        if not (self._interrupted and self._reports):
            return False
        return bool(_stream(self._reports[-1], SENT).rpartition(EOT)[2].strip())

    def _incidents(self, direction: str, header: str) -> list[str]:
        packets = (p for r in self._reports for p in _stream(r, direction).split(EOT)[:-1])
        fields = (records_of(packet)[0][0] for packet in packets)
        return list(dict.fromkeys(f.removeprefix(header) for f in fields if f.startswith(header)))


def _stream(report: Report, direction: str) -> str:
    return "".join(traffic.text for traffic in report.exchange if traffic.direction == direction)
