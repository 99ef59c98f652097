"""The `[plan]` section."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from attrs import Factory, define, field

from mtnd.config.schema import BadKey, list_of, path, setting, table_of, text, whole_number
from mtnd.mpds.cells import folded
from mtnd.mpds.findings import PlanError, quoted
from mtnd.mpds.limits import MAX_LINES, NoChildProcess, in_child_process

if TYPE_CHECKING:
    from mtnd.mpds.plan import Answer, Plan, Row
    from mtnd.mpds.search import WordIndex

    _Loaded = tuple[Plan, WordIndex, tuple[str, ...]]

_VALUES_NAMED = 12


def _equipment_code(value: Any, folder: Path) -> str:
    if not isinstance(value, str) or not re.fullmatch("[A-Za-z0-9]", value):
        raise ValueError(f'must be a one-letter requested equipment code like "A", not {value!r}')
    return value.upper()


def _cell_value(value: Any, folder: Path) -> str:
    return folded(text(value, folder))


def _column(value: Any, folder: Path) -> str:
    return str(value) if type(value) is int else text(value, folder)


def _where(value: Any, folder: Path) -> dict[str, tuple[str, ...]]:
    """A table, or `COLUMN=VALUE` as on the command line."""
    from mtnd.mpds.plan import parse_where

    if isinstance(value, dict):
        return table_of(list_of(_wanted_cell))(value, folder)
    return {name: tuple(it) for name, it in parse_where(list_of(text)(value, folder)).items()}


def _wanted_cell(value: Any, folder: Path) -> str:
    return str(value) if isinstance(value, int) or value == "" else text(value, folder)


@define
class PlanSettings:
    """`load_files` fills in `loaded`, `index` and `warnings`, before the settings come into use."""

    file: Path = setting(path)
    equipment_column: str | None = setting(text, None)
    equipment: dict[str, str] = setting(table_of(_equipment_code, _cell_value), Factory(dict))
    code_columns: tuple[str, ...] = setting(list_of(_column), ())
    header_line: int | None = setting(whole_number(1, MAX_LINES), None)
    sheet: str | None = setting(text, None)
    encoding: str | None = setting(text, None)
    where: dict[str, tuple[str, ...]] = setting(_where, Factory(dict))
    index: "WordIndex | None" = field(default=None, init=False, eq=False, repr=False)
    loaded: "Plan | None" = field(default=None, init=False, eq=False, repr=False)
    warnings: tuple[str, ...] = field(default=(), init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.equipment and self.equipment_column is None:
            raise BadKey("equipment_column", "is required with equipment")
        if self.equipment_column and not self.equipment:
            raise BadKey("equipment", 'is required with equipment_column, as in { "ALS" = "A" }')

    def load_files(self) -> None:
        try:
            outcome = in_child_process(self._read_or_fault)
        except NoChildProcess as error:
            outcome = self._read_here(f"{self.file}: {error}")
        except PlanError as error:
            raise BadKey("file", f"{self.file}: {error}") from None
        if len(outcome) == 2:
            raise BadKey(*outcome)
        self.loaded, self.index, self.warnings = outcome

    def equipment_for(self, answer: "Answer") -> str | None:
        """The requested equipment code, if every row that may apply maps to the same one."""
        codes = set(map(self.equipment_of, answer.covering))
        return codes.pop() if len(codes) == 1 else None

    def equipment_of(self, row: "Row") -> str | None:
        if not (self.loaded and self.equipment_column):
            return None
        heading = self.loaded.required_heading(self.equipment_column)
        return self.equipment.get(folded(row.cells[heading]))

    def _read_here(self, why: str) -> "_Loaded":
        """Traffic is slower meanwhile, but a refusal would keep out every other setting too."""
        try:
            plan, index, warnings = self._read()
        except (ImportError, LookupError, OSError):
            # A library or a codec that loads at first use is out of reach too.
            raise BadKey("file", f"{why}; install Python where this user can run it") from None
        return plan, index, (f"plan.file: {why}, so it was read in this process", *warnings)

    def _read_or_fault(self) -> "_Loaded | tuple[str, str]":
        """A BadKey does not pickle, so its key and reason are given."""
        try:
            return self._read()
        except BadKey as error:
            return error.key, error.reason

    def _read(self) -> "_Loaded":
        """All the work that grows with the plan, which a running node must not do itself."""
        from mtnd.mpds.checking import pressing
        from mtnd.mpds.reading import read_plan
        from mtnd.mpds.search import WordIndex

        try:
            whole = read_plan(
                self.file,
                code_columns=self.code_columns,
                header_line=self.header_line,
                sheet=self.sheet,
                encoding=self.encoding,
            )
        except PlanError as error:
            raise BadKey("file", str(error)) from None
        try:
            plan = whole.narrowed(self.where)
        except PlanError as error:
            raise BadKey("where", error.reason) from None
        warnings = (
            *(f"plan.file: {self.file}: {finding}" for finding in pressing(plan)),
            *(f"plan.where: {text}" for text in whole.unmatched(self.where)),
            *self._check_equipment(whole),
        )
        return plan, WordIndex(plan), warnings

    def _check_equipment(self, plan: "Plan") -> list[str]:
        if self.equipment_column is None:
            return []
        heading = plan.heading_named(self.equipment_column)
        if heading is None:
            raise BadKey(
                "equipment_column",
                f"{self.file} has no column {quoted(self.equipment_column)}; "
                f"it has {', '.join(map(quoted, plan.headings))}",
            )
        values = {folded(row.cells[heading]): row.cells[heading] for row in plan.rows}
        held = ", ".join(map(quoted, list(values.values())[:_VALUES_NAMED]))
        unused = [key for key in self.equipment if key not in values]
        if len(unused) == len(self.equipment):
            raise BadKey("equipment", f"maps no value of {quoted(heading)}, which has {held}")
        return [f"plan.equipment: no row has {quoted(key)} under {heading}" for key in unused]
