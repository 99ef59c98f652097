"""A stand-in for BT's servers, which only emergency authorities can reach."""

from mtnd.eisec.simulator.callers import load_callers
from mtnd.eisec.simulator.server import DEFAULT_PASSWORD, DEFAULT_USERNAME, Simulator

__all__ = ["DEFAULT_PASSWORD", "DEFAULT_USERNAME", "Simulator", "load_callers"]
