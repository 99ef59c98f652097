"""The code tables of Appendix D, which a site can extend."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files

from mtnd.compat import tomllib

_CODE_2 = frozenset("OAB2")


class CodeTables:
    """`tables[name]` maps upper-case codes to their meanings; `additions` has the same shape."""

    def __init__(self, additions: Mapping[str, Mapping[str, str]] | None = None) -> None:
        source = (files("mtnd.mtn") / "data" / "codes.toml").read_text(encoding="utf-8")
        self.tables: dict[str, dict[str, str]] = tomllib.loads(source)
        for name, codes in (additions or {}).items():
            if name not in self.tables:
                raise ValueError(f"no table is named {name}; there are {', '.join(self.tables)}")
            self.tables[name].update((code.upper(), meaning) for code, meaning in codes.items())

    def describe(self, table: str, code: str) -> str | None:
        """What a code means, whatever its case. `dispatched_equipment` reads codes like CEN3."""
        code = code.upper()
        if table != "dispatched_equipment":
            return self.tables[table].get(code)
        capability = self.tables["capabilities"].get(code[:1])
        category = self.tables["equipment_categories"].get(code[1:3])
        kind = code[3:]
        if not capability or not category or (kind and not kind.isdigit()):
            return None
        return f"{category} type {kind}, {capability}" if kind else f"{category}, {capability}"

    def code_for(self, table: str, meaning: str) -> str | None:
        wanted = meaning.casefold()
        return next(
            (c for c, name in self.tables[table].items() if name.casefold() == wanted), None
        )


@cache
def standard_codes() -> CodeTables:
    return CodeTables()


def urgency(response_code: str | None) -> int:
    """Code 2 or Code 3. An unreadable code ranks as the more urgent."""
    return 2 if (response_code or "").upper() in _CODE_2 else 3
