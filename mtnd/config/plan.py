"""The `[plan]` section."""

from attrs import frozen


@frozen
class PlanSettings:
    pass
