"""An invented county of real nodes on loopback."""
