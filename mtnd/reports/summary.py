"""Everything that a report says, as numbers."""

from collections import Counter
from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

from attrs import asdict, frozen

from mtnd.formatting import Json, rfc3339, without_nulls
from mtnd.mtn import CodeTables
from mtnd.reports.analysis import Analysis, caveats
from mtnd.reports.compliance import Compliance
from mtnd.reports.figures import WEEKDAYS, Figures, Group, Share, busiest_first
from mtnd.reports.logs import Logs
from mtnd.reports.network import Fault, Network, ServerLoad
from mtnd.reports.outages import Outage
from mtnd.reports.period import stamp


@frozen
class Summary:
    logs: Logs
    analysis: Analysis
    figures: Figures
    compliance: Compliance | None
    zone: tzinfo | None
    codes: CodeTables
    overall: Group
    providers: dict[str, Group]
    levels: dict[str, Group]
    communities: dict[str, Group]
    dates: dict[str, Group]
    shares: list[Share]
    faults: Counter[Fault]
    outages: list[Outage]
    loads: list[ServerLoad]
    caveats: list[str]

    @property
    def network(self) -> Network:
        return self.analysis.network

    @property
    def span(self) -> str:
        first, last = self.network.first, self.network.last
        if first is None or last is None:
            return "no records in this period"
        return f"{stamp(first, self.zone)} to {stamp(last, self.zone)}"

    def name(self, table: str, code: str) -> str:
        """A code with its meaning, if it has one."""
        meaning = self.codes.describe(table, code)
        if meaning is None:
            return code
        return meaning if meaning.endswith(f" {code}") else f"{meaning} ({code})"

    def all_caveats(self) -> list[str]:
        return self.caveats + (self.compliance.caveats(self.logs.end) if self.compliance else [])

    def to_json(self) -> Json:
        return without_nulls(
            first=_time(self.network.first),
            last=_time(self.network.last),
            files=len(self.logs.sources),
            records=self.logs.records - self.logs.copies,
            damaged=self.logs.damaged,
            tests=self.analysis.tests,
            without_request=self.analysis.orphans,
            hand_offs=self.figures.hand_offs,
            transported=self.figures.transported,
            called_off=self.figures.called_off,
            with_missing_time=self.figures.incomplete,
            **_group(self.overall),
            by_provider=_groups(self.providers),
            by_level=_groups(self.levels),
            by_community=_groups(self.communities),
            by_date=_groups(self.dates),
            targets=[
                without_nulls(**share._asdict(), of_timed=share.of_timed, of_all=share.of_all)
                for share in self.shares
            ],
            intervals=_spreads(self.figures.intervals),
            by_hospital={
                code: {"arrivals": group.incidents, "seconds": _spreads(group)}
                for code, group in busiest_first(self.figures.by_hospital).items()
            },
            demand=dict(zip(WEEKDAYS, self.figures.demand, strict=True)),
            by_via=dict(self.figures.by_via),
            never_sent={"incidents": self.figures.short, "units": self.figures.never_sent},
            **(self.compliance.to_json() if self.compliance else {}),
            **self._network_to_json(),
            caveats=self.all_caveats(),
        )

    def _network_to_json(self) -> Json:
        return {
            "undeliverable": _counts(self.network.undeliverable, "keeper", "agency", "type"),
            "duplicates": _counts(self.figures.duplicates, "requestor", "provider"),
            "protocol_errors": _counts(self.faults, "kind", "sender", "receiver"),
            "outages": [_outage(outage) for outage in self.outages],
            "suspected_outages": [
                without_nulls(
                    time=_time(s.time),
                    keeper=s.author,
                    text=s.text,
                    peer=s.peer,
                    resumed=_time(s.resumed),
                )
                for s in self.network.outages.suspicions
            ],
            "type_90": [_load(load) for load in self.loads],
        }


def summarise(
    logs: Logs,
    analysis: Analysis,
    figures: Figures,
    compliance: Compliance | None,
    zone: tzinfo | None,
    codes: CodeTables,
) -> Summary:
    return Summary(
        logs,
        analysis,
        figures,
        compliance,
        zone,
        codes,
        overall=figures.overall(),
        providers=figures.by_provider(),
        levels=figures.by_level(),
        communities=busiest_first(figures.by_community),
        dates=figures.by_date(),
        shares=figures.shares(),
        faults=analysis.network.faults(),
        outages=analysis.network.outages.measured(),
        loads=analysis.network.polls.loads(),
        caveats=caveats(logs, analysis),
    )


def _time(time: int | None) -> str | None:
    return None if time is None else rfc3339(time)


def _spreads(group: Group) -> Json:
    return {measure: without_nulls(**group.spread(measure)._asdict()) for measure in group.measures}


def _group(group: Group) -> Json:
    return {"incidents": group.incidents, "seconds": _spreads(group)}


def _groups(groups: Mapping[str, Group]) -> Json:
    return {name: _group(group) for name, group in groups.items()}


def _counts(counts: Mapping[Any, int], *names: str) -> list[Json]:
    return [dict(zip(names, key, strict=True), count=n) for key, n in sorted(counts.items())]


def _outage(outage: Outage) -> Json:
    return without_nulls(
        **asdict(outage) | {"start": _time(outage.start), "end": _time(outage.end)}
    )


def _load(load: ServerLoad) -> Json:
    spells = [{"start": _time(s.start), "end": _time(s.end), "count": s.polls} for s in load.spells]
    return load._asdict() | {"count": load.clients.total(), "spells": spells}
