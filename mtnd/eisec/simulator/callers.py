"""The simulator's callers, from a TOML file, and the fields that BT would send for each."""

from datetime import datetime
from pathlib import Path
from typing import Any

import attrs
from attrs import frozen

from mtnd.config.loading import MAX_FILE_SIZE, read_toml
from mtnd.config.schema import (
    BadKey,
    ConfigError,
    flag,
    list_of,
    one_of,
    section,
    setting,
    table_of,
    text,
    whole_number,
)
from mtnd.eisec import layouts, pdu
from mtnd.eisec.answers import LONDON
from mtnd.eisec.location import AVAILABLE, ECALL, FIXED, KINDS, MOBILE
from mtnd.eisec.numbers import read_number

SAMPLE_CALLERS = Path(__file__).with_name("callers.toml")


def _attribute(value: Any, folder: Path) -> str:
    """Sent as it is written, so that a file can hold a faulty one."""
    if type(value) not in (str, int, float):
        raise ValueError(f"must be text or a number, not {value!r}")
    return str(value)


def _number(value: Any, folder: Path) -> str:
    return read_number(text(value, folder)).search


@frozen(kw_only=True)
class Answer:
    """What is said of a caller from `after` seconds after the first query, timed `age` sooner."""

    after: int = setting(whole_number(0, 1800), 0)
    age: int = setting(whole_number(0, 86_400), 0)
    kind: str = setting(one_of(*KINDS), FIXED)
    status: str = setting(one_of(*layouts.STATUS_TEXTS), AVAILABLE)
    requery: str = setting(_attribute, "")
    name: str = setting(text, "")
    address: tuple[str, ...] = setting(list_of(text), ())
    postcode: str = setting(text, "")
    extension: bool = setting(flag, False)
    operator: str = setting(text, "")
    system: str = setting(_attribute, "OSGB36")
    x: str = setting(_attribute, "")
    y: str = setting(_attribute, "")
    semi_major: str = setting(_attribute, "")
    semi_minor: str = setting(_attribute, "")
    angle: str = setting(_attribute, "")
    confidence: str = setting(_attribute, "")
    altitude: str = setting(_attribute, "")
    direction: str = setting(_attribute, "")
    speed: str = setting(_attribute, "")
    provider: str = setting(_attribute, "")
    trigger: str = setting(_attribute, "Unknown")
    area_code: str = setting(_attribute, "")
    registration: str = setting(_attribute, "Unknown")
    make: str = setting(_attribute, "Unknown")
    model: str = setting(_attribute, "Unknown")
    colour: str = setting(_attribute, "Unknown")
    notes: str = setting(_attribute, "")
    vehicle_class: str = setting(_attribute, "")
    vin: str = setting(_attribute, "")
    fuel: tuple[str, ...] = setting(list_of(text), ())

    def __attrs_post_init__(self) -> None:
        if self.kind == FIXED and (self.status != AVAILABLE or self.x or self.requery):
            raise BadKey("kind", "must be given, since a fixed line has no status, requery or x")
        pdu.encode(pdu.Found("00", self.fields(0)))

    def fields(self, now: float) -> dict[str, str]:
        """NA, and AA to AF."""
        fields = dict.fromkeys(("NA", *pdu.LINES), "")
        if self.kind == FIXED:
            fields |= self._address(pdu.LINES) | {"NA": self.name}
            fields["AA"] = layouts.EXTENSION_MARK * self.extension + fields["AA"]
            return fields
        fields["NA"] = self._header(now - self.age)
        if self.status != AVAILABLE:
            return fields
        values = self._attributes()
        lines = layouts.MOBILE_LINES if self.kind == MOBILE else layouts.VEHICLE_LINES
        fields |= {line: layouts.put_together(values, layout) for line, layout in lines.items()}
        return fields | (self._address(pdu.LINES[2:]) if self.kind == MOBILE else {})

    def _address(self, lines: tuple[str, ...]) -> dict[str, str]:
        if len(self.address) > len(lines):
            raise BadKey("address", f"has {len(lines)} lines at most")
        fields = dict(zip(lines, self.address, strict=False))
        return fields | {"AF": f"{fields.get('AF', '')} {self.postcode}".strip()}

    def _header(self, now: float) -> str:
        mobile = self.kind == MOBILE
        values = {
            "time": f"{datetime.fromtimestamp(now, LONDON):%Y%m%d%H%M%S}",
            "code": str(list(layouts.STATUS_TEXTS).index(self.status)),
            "status": layouts.STATUS_TEXTS[self.status],
            "requery": self.requery,
        }
        # A vehicle with no operator has sent data without a voice call.
        if mobile or self.operator:
            mark = layouts.MOBILE_MARK if mobile else layouts.VEHICLE_MARK
            values |= {"source": f"{mark} {self.operator}", "service": "99" if mobile else "98"}
        return layouts.put_together(values, layouts.HEADER)

    def _attributes(self) -> dict[str, str]:
        values = attrs.asdict(self)
        if self.altitude[:1].isdigit():
            values["altitude"] = "+" + self.altitude
        if self.kind == ECALL:
            values["registration"] = layouts.ECALL_MARK
            values["make"] = f"Vehicle Class:{self.vehicle_class}"
            values["model"] = f"VIN:{self.vin}"
            values["colour"] = f"Fuel:{'/'.join(self.fuel)}"
        return values


Callers = dict[str, tuple[Answer, ...]]


def load_callers(file: str | Path = SAMPLE_CALLERS) -> Callers:
    """Each number's answers. Raises ConfigError."""
    try:
        with Path(file).open("rb") as stream:
            data = stream.read(MAX_FILE_SIZE + 1)
        return table_of(list_of(section(Answer)), _number)(read_toml(data), Path(file).parent)
    except OSError as error:
        raise ConfigError(f"{file}: {error.strerror}") from None
    except ValueError as error:
        raise ConfigError(f"{file}: {error}") from None
