"""A peer's nonsense is a PacketError; our own misuse is an InvalidMessage."""


class PacketError(Exception):
    """Bytes that cannot be read as a message."""


class UnknownPacket(PacketError):
    """A packet type, class or message type that MTN does not define. It gets no reply."""


class MalformedPacket(PacketError):
    """A known type of message that is unusable. It gets a Type 99."""


class InvalidMessage(ValueError):
    """A message that must not be sent. `field` is the path to the cause, as in `address.name`."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(field, reason)
        self.field = field
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}"
