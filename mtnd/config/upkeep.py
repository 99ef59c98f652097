"""The `[time]` and `[retention]` sections."""

from attrs import frozen


@frozen
class TimeSettings:
    pass


@frozen
class RetentionSettings:
    pass
