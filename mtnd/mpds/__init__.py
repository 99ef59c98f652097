"""MPDS determinant codes."""

from mtnd.mpds.determinant import Determinant, parse_determinant

__all__ = ["Determinant", "parse_determinant"]
