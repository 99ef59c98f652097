"""Incidents, units and alerts as a fold over dispatch facts. No I/O."""
