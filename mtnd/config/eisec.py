"""The `[eisec]` section."""

from attrs import frozen


@frozen
class EisecSettings:
    pass
