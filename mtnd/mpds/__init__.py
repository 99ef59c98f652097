"""MPDS determinant codes, and the response plans that say what to send for them."""

from importlib import import_module
from typing import TYPE_CHECKING

from mtnd.mpds.determinant import Determinant, parse_determinant

if TYPE_CHECKING:
    from mtnd.mpds.findings import PlanError
    from mtnd.mpds.plan import Answer, Plan, Row
    from mtnd.mpds.reading import read_plan

__all__ = ["Answer", "Determinant", "Plan", "PlanError", "Row", "parse_determinant", "read_plan"]

# The MTN codec needs only determinants, so the plan reader is imported at its first use.
_HOMES = {
    "Answer": "plan",
    "Plan": "plan",
    "PlanError": "findings",
    "Row": "plan",
    "read_plan": "reading",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
