"""The `[plan]` section."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from attrs import Factory, define, field

from mtnd.config.schema import BadKey, list_of, path, setting, table_of, text, whole_number
from mtnd.mpds.cells import folded
from mtnd.mpds.findings import PlanError, quoted
from mtnd.mpds.limits import MAX_LINES

if TYPE_CHECKING:
    from mtnd.mpds.plan import Answer, Plan

_VALUES_NAMED = 12


def _equipment_code(value: Any, folder: Path) -> str:
    if not isinstance(value, str) or not re.fullmatch("[A-Za-z0-9]", value):
        raise ValueError(f'must be a one-letter requested equipment code like "A", not {value!r}')
    return value.upper()


def _cell_value(value: Any, folder: Path) -> str:
    return folded(text(value, folder))


def _column(value: Any, folder: Path) -> str:
    return str(value) if type(value) is int else text(value, folder)


@define
class PlanSettings:
    """`load_files` fills in `loaded` and `warnings`, before the settings come into use."""

    file: Path = setting(path)
    equipment_column: str | None = setting(text, None)
    equipment: dict[str, str] = setting(table_of(_equipment_code, _cell_value), Factory(dict))
    code_columns: tuple[str, ...] = setting(list_of(_column), ())
    header_line: int | None = setting(whole_number(1, MAX_LINES), None)
    sheet: str | None = setting(text, None)
    encoding: str | None = setting(text, None)
    loaded: "Plan | None" = field(default=None, init=False, eq=False, repr=False)
    warnings: tuple[str, ...] = field(default=(), init=False, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.equipment and self.equipment_column is None:
            raise BadKey("equipment_column", "is required with equipment")
        if self.equipment_column and not self.equipment:
            raise BadKey("equipment", 'is required with equipment_column, as in { "ALS" = "A" }')

    def load_files(self) -> None:
        from mtnd.mpds.checking import pressing
        from mtnd.mpds.reading import read_plan

        try:
            plan = read_plan(
                self.file,
                code_columns=self.code_columns,
                header_line=self.header_line,
                sheet=self.sheet,
                encoding=self.encoding,
            )
        except PlanError as error:
            raise BadKey("file", str(error)) from None
        about_file = [f"plan.file: {self.file}: {finding}" for finding in pressing(plan)]
        self.warnings = (*about_file, *self._check_equipment(plan))
        self.loaded = plan

    def equipment_for(self, answer: "Answer") -> str | None:
        """The requested equipment code, if the answer has a row and its cell is mapped."""
        if not (self.loaded and self.equipment_column and answer.row):
            return None
        heading = self.loaded.heading_named(self.equipment_column)
        assert heading is not None
        return self.equipment.get(folded(answer.row.cells[heading]))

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
