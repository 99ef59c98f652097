"""Checks the host's clock against time servers (section 4). It never sets the clock."""

from typing import Any

from prometheus_client import CollectorRegistry, Gauge
from twisted.internet.defer import Deferred
from twisted.internet.task import LoopingCall
from twisted.logger import Logger

from mtnd.clocks import cancel, every
from mtnd.config.addresses import HostPort
from mtnd.config.upkeep import TimeSettings
from mtnd.daemon.part import Part
from mtnd.daemon.time_client import ask_time
from mtnd.dispatch.alerts import AlertKey
from mtnd.formatting import Json, rfc3339
from mtnd.node.node import Node
from mtnd.web.schemas import NUMBER, TEXT, TIME, record

_log = Logger()

SKEW = AlertKey("clock-skew")


class TimePart(Part):
    # While the clock is wrong or unchecked. The alert then ends soon after its cause.
    RETRY_SECONDS = 600.0
    LOOK_SECONDS = 1.0

    def __init__(self, reactor: Any, node: Node, metrics: CollectorRegistry) -> None:
        super().__init__(reactor, node, metrics)
        self._loop: LoopingCall | None = None
        self._round: Deferred[None] | None = None
        self._asked_under: TimeSettings | None = None
        self._due = 0.0
        self._wall_offset = 0.0
        self._reading: Json = {}
        self._unanswered = False
        self._skew, self._answered = (
            Gauge(name, text, ["server"], registry=metrics)
            for name, text in (
                ("mtnd_clock_skew_seconds", "How far this host's clock is ahead of the server's."),
                ("mtnd_time_server_up", "Whether the server answered in the last check."),
            )
        )

    def start(self) -> None:
        self._loop = every(self.node.context.clock, self.LOOK_SECONDS, self._look)
        self.reload()

    def reload(self) -> None:
        settings = self.node.context.config.time
        if settings is None or settings != self._asked_under:
            self._abandon_round()
            self._due, self._reading, self._asked_under = 0.0, {}, None
            self._skew.clear()
            self._answered.clear()
        if settings is None:
            self.node.alerting.clear_soon(SKEW)
        self._look()

    async def stop(self) -> None:
        cancel(self._loop)
        self._abandon_round()

    def status(self) -> Json:
        return {"clock": self._reading} if self._reading else {}

    def schemas(self) -> dict[str, Json]:
        reading = record({"server": TEXT, "time": TIME, "skew": NUMBER})
        return {"Status": {"properties": {"clock": reading}}}

    def _look(self) -> None:
        context = self.node.context
        settings = context.config.time
        if settings is None or (self._round and not self._round.called):
            return
        offset = context.now() - context.clock.seconds()
        stepped = abs(offset - self._wall_offset) > settings.max_skew
        if stepped or context.clock.seconds() >= self._due:
            self._wall_offset, self._asked_under = offset, settings
            self._round = Deferred.fromCoroutine(self._ask_in_turn(settings))

    def _abandon_round(self) -> None:
        abandoned, self._round = self._round, None
        self._asked_under = None
        if abandoned:
            abandoned.cancel()

    async def _ask_in_turn(self, settings: TimeSettings) -> None:
        context = self.node.context
        self._due = context.clock.seconds() + min(settings.interval, self.RETRY_SECONDS)
        outcomes: dict[HostPort, str | None] = {}
        for server in settings.servers:
            try:
                theirs = await ask_time(self.reactor, server, settings.timeout)
            except Exception as error:
                if self._asked_under is None:
                    return
                outcomes[server] = str(error).rstrip(".") or type(error).__name__
            else:
                outcomes[server] = None
                # The server's time is cut to a whole second, so on average it is half behind.
                self._judge(settings, server, context.now() - (theirs + 0.5))
                break
        self._report_servers(outcomes)

    def _judge(self, settings: TimeSettings, server: HostPort, skew: float) -> None:
        context = self.node.context
        self._reading = {
            "server": str(server),
            "time": rfc3339(context.now()),
            "skew": round(skew, 1),
        }
        self._skew.clear()
        self._skew.labels(str(server)).set(skew)
        side = "ahead of" if skew > 0 else "behind"
        text = f"This host's clock is {abs(skew):.0f} s {side} the time server {server}"
        if abs(skew) > settings.max_skew:
            _log.warn("{text}", text=text)
            advice = "so logged times are wrong. Correct the clock: mtnd never sets it"
            self.node.alerting.raise_soon(SKEW, f"{text}, {advice}")
        else:
            _log.info("The clock agrees with the time server {server}", server=str(server))
            self.node.alerting.clear_soon(SKEW)
            self._due = context.clock.seconds() + settings.interval

    def _report_servers(self, outcomes: dict[HostPort, str | None]) -> None:
        self._answered.clear()
        for server, fault in outcomes.items():
            self._answered.labels(str(server)).set(fault is None)
        unanswered = all(outcomes.values())
        if unanswered and not self._unanswered:
            faults = "; ".join(f"{server}: {fault}" for server, fault in outcomes.items())
            text = f"No time server answered, so the clock is unchecked ({faults})"
            _log.warn("{text}", text=text)
            self.node.note(text)
        self._unanswered = unanswered
