"""Runs checks one after another on as few circuits as it can, and tidies up after them."""

import math
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from attrs import frozen

from mtnd import mtn
from mtnd.config.addresses import HostPort
from mtnd.probe.conversation import FAIL, RECEIVED, SENT, SKIPPED, Conversation, Finding, Report
from mtnd.probe.link import Link, LinkError
from mtnd.probe.notation import EOT, ID_NAMES, expand, records_of
from mtnd.probe.script import Pause, Script

if TYPE_CHECKING:
    from mtnd.circuits.tls import Demand

# MTN cannot cancel an incident. An update is the nearest that a requestor has.
_CLOSING = (
    "MI03{id}<RS><FS><FS>TST<RS><RS><RS><RS>"
    "TEST ENDED. No unit is needed. Please close this incident.<EOT>"
)


class FreshIds:
    """Incident ids that neither an earlier run nor a real incident has used.

    An id with today's time could equal a real one, and the server would then ignore the real
    request as a duplicate. So these take their times from 1968 to 1991, before MTN existed.
    """

    EARLIEST = 2**31
    SPAN = 750_000_000
    PER_SECOND = 50

    def __init__(self, agency: str) -> None:
        self._agency = agency
        self._tick = 0

    def take(self) -> str:
        # Nothing is stored: letting a tick pass is what parts this id from an earlier run's.
        time.sleep(1 / self.PER_SECOND)
        self._tick = max(int(time.time() * self.PER_SECOND), self._tick + 1)
        return mtn.incident_id(self._agency, self.EARLIEST + self._tick % self.SPAN)


@frozen
class Target:
    server: HostPort
    agency: str = "SOT"
    source: str | None = None
    eavesdrop: HostPort | None = None
    longest_wait: float = math.inf
    tls: "Demand | None" = None

    def link_to(self, address: HostPort) -> Link:
        return Link(address, self.source, self.longest_wait, self.tls)


class Session:
    # Nothing tells a caller when the server has begun to echo.
    EAVESDROP_SETTLING_SECONDS = 0.5

    def __init__(self, target: Target) -> None:
        self._target = target
        self._circuit = target.link_to(target.server)
        self._eavesdrop = target.link_to(target.eavesdrop) if target.eavesdrop else None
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
        """Hang up. Gives the requests that the server was asked to close, and the others."""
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
        return told, [incident_id for incident_id in sent if incident_id not in told]

    @property
    def handed_off(self) -> list[str]:
        """Nothing may follow a Type 06, so these get no closing update."""
        return self._incidents(SENT, "MI06")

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
