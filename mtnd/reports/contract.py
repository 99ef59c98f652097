"""The two files that state a contract: its standard, and its exemptions."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from attrs import frozen

from mtnd.config.loading import read_toml
from mtnd.config.schema import BadKey, agency_code, list_of, section, setting, table_of, text
from mtnd.mpds.cells import Line
from mtnd.mpds.findings import Finding, PlanError
from mtnd.mtn import CodeTables
from mtnd.reports.figures import LEVELS
from mtnd.reports.period import parse_duration

_COMMUNITY = re.compile("[A-Za-z0-9]{1,3}")
_ID_HEADING = re.compile(r"(incident|call|run)?(id|number|no)?")
_REASON_HEADING = re.compile(r"(exempt(ion)?)?(reasons?(for\w+)?)?")
_HEADER_WITHIN = 20
_SEPARATOR = re.compile(r"[,;|\t\n]")


def _share(value: Any, folder: Path) -> float:
    # 0.9 is meant as 90%, and as 0.9% it would pass anybody.
    if type(value) not in (int, float) or not 1 < value <= 100:
        raise ValueError(f"must be a number of per cent, above 1 and at most 100, not {value!r}")
    return float(value)


def _community(value: Any, folder: Path) -> str:
    if not isinstance(value, str) or not _COMMUNITY.fullmatch(value.strip()):
        raise ValueError(f"a community is a code of up to three letters or digits, not {value!r}")
    return value.strip().upper()


def _level(value: Any, folder: Path) -> str:
    if value.upper() not in LEVELS:
        raise ValueError(f"is not a level; the levels are {', '.join(LEVELS)}")
    return str(value.upper())


def _target(value: Any, folder: Path) -> int:
    """A bare number is refused, since 9 could be minutes or seconds."""
    if not isinstance(value, str) or value.strip().isdigit():
        raise ValueError(f'must be a time in quotation marks, as "8:59" or "9m", not {value}')
    if not (seconds := parse_duration(value)):
        raise ValueError("must be above zero")
    return seconds


@frozen(kw_only=True)
class Standard:
    """`targets` has seconds from request to scene, by zone and then by level."""

    share: float = setting(_share)
    provider: str | None = setting(agency_code, None)
    zones: dict[str, tuple[str, ...]] = setting(table_of(list_of(_community), text))
    targets: dict[str, dict[str, int]] = setting(table_of(table_of(_target, _level)))

    def __attrs_post_init__(self) -> None:
        if not self.zones:
            raise BadKey("zones", "has no zone")
        for zone in self.targets:
            if zone not in self.zones:
                raise BadKey(f"targets.{zone}", f"is none of the zones: {', '.join(self.zones)}")
        zone_of: dict[str, str] = {}
        for zone, communities in self.zones.items():
            if not communities:
                raise BadKey(f"zones.{zone}", "has no community")
            for community in communities:
                if (other := zone_of.setdefault(community, zone)) != zone:
                    raise BadKey(f"zones.{zone}", f"{community} is also in zones.{other}")
        for zone in self.zones:
            if not self.targets.get(zone):
                raise BadKey(f"targets.{zone}", "is required, with a time for at least one level")

    def doubts(self, codes: CodeTables) -> list[str]:
        return [
            f"zones.{zone}: {community} is not a known community"
            for zone, communities in self.zones.items()
            for community in communities
            if codes.describe("communities", community) is None
        ]


def read_standard(data: bytes) -> Standard:
    """Raises ValueError, which names the key at fault."""
    return section(Standard)(read_toml(data), Path())


class Exemption(NamedTuple):
    """With no reason it exempts nothing: the late list comes back with most left blank."""

    id: str
    reason: str
    line: int


def read_exemptions(data: bytes) -> tuple[list[Exemption], list[str]]:
    """From CSV or a workbook, with what was assumed in reading it. Raises ValueError."""
    findings: list[Finding] = []
    try:
        lines = [line for line in _lines(data, findings) if line.cells]
    except PlanError as error:
        reason = error.reason.replace("plan", "file").replace("name the encoding, or ", "")
        raise ValueError(f"line {error.line}: {reason}" if error.line else reason) from None
    header, id_column, reason_column = _header(lines)
    exemptions = []
    for line in lines:
        if header and (line.number < header.number or line.wording == header.wording):
            continue
        incident_id = line.cell(id_column)
        # A comma in a reason that was typed by hand does not cut it short.
        is_last = header is None or reason_column == len(header.cells) - 1
        reason = ", ".join(filter(None, line.cells[reason_column:][: None if is_last else 1]))
        # Struck-out text is not in force.
        if incident_id.startswith("<s>") or reason.startswith("<s>"):
            reason = ""
        if reason and not incident_id:
            raise ValueError(f"line {line.number}: the reason {reason[:40]!r} has no incident id")
        if header is None and _SEPARATOR.search(incident_id):
            raise ValueError(f"line {line.number}: cannot tell the columns; head them id,reason")
        if incident_id:
            exemptions.append(Exemption(incident_id, reason, line.number))
    if header is None and exemptions and not any(exemption.reason for exemption in exemptions):
        raise ValueError("no line has a reason; give each incident's id and then its reason")
    return exemptions, [f"line {finding.line}: {finding.text}" for finding in findings]


def _lines(data: bytes, findings: list[Finding]) -> list[Line]:
    from mtnd.mpds.delimited import read_delimited
    from mtnd.mpds.reading import kind_of
    from mtnd.mpds.workbook import read_workbook

    kind = kind_of(data)
    if kind == "text":
        return read_delimited(data, None, findings)
    if kind not in ("xlsx", "xls", "ods"):
        raise ValueError(f"this is {'a PDF' if kind == 'pdf' else kind}; save the table as CSV")
    sheets = [sheet for sheet in read_workbook(data, kind, None) if sheet.lines]
    if len(sheets) > 1:
        raise ValueError("it has several sheets; save the one with the exemptions as CSV")
    findings += [finding for sheet in sheets for finding in sheet.findings]
    return [line for sheet in sheets for line in sheet.lines]


def _header(lines: list[Line]) -> tuple[Line | None, int, int]:
    """The line of headings, if there is one, and the columns of the id and the reason."""
    for line in lines[:_HEADER_WITHIN]:
        ids, reasons = _headed(line, _ID_HEADING), _headed(line, _REASON_HEADING)
        if ids and len(reasons) == 1:
            return line, ids[0], reasons[0]
    first = min((line.cells.index(next(filter(None, line.cells))) for line in lines), default=0)
    for line in lines[:_HEADER_WITHIN]:
        if _headed(line, _ID_HEADING) == [first] and len(line.cells) == first + 2:
            return line, first, first + 1
        # To take another column of the late list for the reason would exempt every call in it.
        if len(line.cells) > first + 2:
            raise ValueError(f"line {line.number}: head one column id, and one reason")
    return None, first, first + 1


def _headed(line: Line, heading: re.Pattern[str]) -> list[int]:
    words = (re.sub(r"[\W_]", "", cell.casefold()) for cell in line.cells)
    return [place for place, word in enumerate(words) if word and heading.fullmatch(word)]
