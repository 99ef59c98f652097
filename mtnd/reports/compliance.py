"""Holds each call to a contract's standard."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from mtnd.formatting import Json, rfc3339, visible, without_nulls
from mtnd.reports.attribution import UNKNOWN
from mtnd.reports.contract import Exemption, Standard
from mtnd.reports.figures import NOT_GIVEN, rank
from mtnd.reports.rows import ON_SCENE, Row
from mtnd.reports.tables import counted

WITHIN, LATE, CALLED_OFF, EXEMPT = VERDICTS = ("within", "late", "called_off", "exempt")

_MAX_NAMED = 10


class Result(NamedTuple):
    """How one level's calls in one zone did. With none within or late there is no share."""

    zone: str
    level: str
    target: int
    within: int
    late: int
    called_off: int
    exempt: int
    share: float | None
    met: bool | None


class Call(NamedTuple):
    """A call that is listed: a late one, or an exempt one with its reason."""

    row: Row
    zone: str
    target: int
    reason: str | None = None

    @property
    def outcome(self) -> str:
        if ON_SCENE in self.row.seconds:
            return "on scene"
        if self.row.called_off:
            return "called off"
        return "undelivered" if self.row.state == "undelivered" else "no time on scene"

    @property
    def elapsed(self) -> int | None:
        """From the request to that outcome."""
        return self.row.seconds.get(ON_SCENE, self.row.called_off_after)

    def to_json(self) -> Json:
        row = self.row
        return without_nulls(
            id=row.id,
            reason=self.reason,
            requested=rfc3339(row.requested),
            provider=None if row.provider == UNKNOWN else row.provider,
            zone=self.zone,
            community=row.community,
            level=row.response_code,
            target=self.target,
            outcome=self.outcome,
            elapsed=self.elapsed,
            units=row.units,
            seconds=row.seconds,
            intervals=row.intervals,
        )


class Compliance:
    """Every call is counted once: in a result, or under one cause for being in none."""

    def __init__(self, standard: Standard, exemptions: Iterable[Exemption]) -> None:
        self.standard = standard
        self._zone_of = {code: zone for zone, codes in standard.zones.items() for code in codes}
        self._reasons: dict[str, list[Exemption]] = {}
        self._blank = 0
        for exemption in exemptions:
            if exemption.reason:
                self._reasons.setdefault(exemption.id.upper(), []).append(exemption)
            else:
                self._blank += 1
        self._matched: set[str] = set()
        # By month, zone and level.
        self._verdicts: defaultdict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
        self._providers: set[str] = set()
        self.months: set[str] = set()
        self.late: list[Call] = []
        self.exempt: list[Call] = []
        self.unzoned: Counter[str] = Counter()  # by community
        self.untargeted: Counter[tuple[str, str]] = Counter()  # by zone and level
        self.other_providers: Counter[str] = Counter()

    def add(self, row: Row, month: str) -> None:
        if row.hand_off:
            return
        self.months.add(month)
        zone, level = self._zone_of.get(row.community or ""), row.response_code or NOT_GIVEN
        if self.standard.provider not in (None, row.provider):
            self.other_providers[row.provider] += 1
        elif zone is None:
            self.unzoned[row.community or NOT_GIVEN] += 1
        elif (target := self.standard.targets[zone].get(level)) is None:
            self.untargeted[zone, level] += 1
        else:
            self._providers.add(row.provider)
            self._verdicts[month, zone, level][self._judge(row, zone, target)] += 1

    def _judge(self, row: Row, zone: str, target: int) -> str:
        # As the late list spells it.
        if self._reasons and (key := visible(row.id).upper()) in self._reasons:
            self._matched.add(key)
            reasons = dict.fromkeys(exemption.reason for exemption in self._reasons[key])
            self.exempt.append(Call(row, zone, target, " / ".join(reasons)))
            return EXEMPT
        if row.called_off_by(target):
            return CALLED_OFF
        if row.seconds.get(ON_SCENE, target + 1) <= target:
            return WITHIN
        self.late.append(Call(row, zone, target))
        return LATE

    def results(self, month: str | None = None) -> list[Result]:
        """For each zone and level that had a call, in one month or in all."""
        totals: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        for (when, zone, level), verdicts in self._verdicts.items():
            if month in (None, when):
                totals[zone, level] += verdicts
        zones = list(self.standard.zones)
        keys = sorted(totals, key=lambda key: (zones.index(key[0]), rank(key[1])))
        return [self._result(*key, totals[key]) for key in keys]

    def _result(self, zone: str, level: str, verdicts: Counter[str]) -> Result:
        within, late, called_off, exempt = (verdicts[verdict] for verdict in VERDICTS)
        share = met = None
        if within + late:
            # Exactly, since a fine may turn on it.
            exact = Fraction(100 * within, within + late)
            share, met = float(exact), exact >= Fraction(str(self.standard.share))
        target = self.standard.targets[zone][level]
        return Result(zone, level, target, within, late, called_off, exempt, share, met)

    def by_month(self) -> dict[str, list[Result]]:
        """Empty unless the calls span several."""
        months = sorted(self.months) if len(self.months) > 1 else []
        return {month: self.results(month) for month in months}

    def unmatched(self) -> list[Exemption]:
        return [e for key, own in self._reasons.items() if key not in self._matched for e in own]

    def caveats(self, logs_end: int) -> list[str]:
        untargeted = Counter({f"{z} {level}": n for (z, level), n in self.untargeted.items()})
        said = [
            f"Left {counted(counts.total(), 'call')} {why} out of the shares: "
            f"{_listed([f'{name} ({count:,})' for name, count in counts.most_common()])}."
            for why, counts in (
                ("in no zone", self.unzoned),
                ("with no target", untargeted),
                (f"to other providers than {self.standard.provider}", self.other_providers),
            )
            if counts
        ]
        if len(self._providers - {UNKNOWN}) > 1:
            said.append(
                f"The shares count the calls of {_listed(sorted(self._providers))} together. "
                "To hold one to the standard, name it there as the provider."
            )
        if unmatched := self.unmatched():
            said.append(
                f"{counted(len(unmatched), 'exemption')} matched no call that the standard "
                f"covers: {_listed([exemption.id for exemption in unmatched])}."
            )
        running = [
            call.row.id
            for call in self.late
            if call.elapsed is None and call.row.requested + call.target > logs_end
        ]
        if running:
            said.append(
                f"The logs end before the target of {counted(len(running), 'late call')}, so a "
                f"later log may show otherwise: {_listed(running)}."
            )
        if self._blank:
            said.append(
                f"{counted(self._blank, 'line')} of the exemptions gave no reason, "
                "and so exempted nothing."
            )
        return said

    def to_json(self) -> Json:
        return {
            "compliance": [result._asdict() for result in self.results()],
            "compliance_by_month": [
                {"month": month, **result._asdict()}
                for month, results in self.by_month().items()
                for result in results
            ],
            "late": [call.to_json() for call in self.late],
            "exempt": [call.to_json() for call in self.exempt],
            "unzoned": self.unzoned.total(),
            "unzoned_by_community": dict(self.unzoned.most_common()),
            "untargeted": self.untargeted.total(),
            "other_providers": self.other_providers.total(),
            "unmatched_exemptions": [exemption._asdict() for exemption in self.unmatched()],
        }


def _listed(names: list[str]) -> str:
    more = len(names) - _MAX_NAMED
    return ", ".join(names[:_MAX_NAMED]) + (f" and {more:,} more" if more > 0 else "")
