"""The running process: its ports, its state folder, and the parts around its node."""
