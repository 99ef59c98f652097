"""Incidents, units and alerts as a fold over traffic. No I/O."""
