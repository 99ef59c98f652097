"""How a command ends with one message."""


class Failed(Exception):
    """The job could not be done: status 1."""


class WrongUse(Exception):
    """The arguments make no sense together: status 2."""
