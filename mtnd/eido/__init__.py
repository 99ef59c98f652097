"""NENA's Emergency Incident Data Object: a translator with no I/O, and its WebSocket conveyance."""
