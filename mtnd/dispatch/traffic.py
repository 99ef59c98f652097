"""A message between two agencies, described alike by either end and by a listener."""

from enum import Enum, auto

from attrs import define

from mtnd.mtn import Message
from mtnd.mtn.records import UNDELIVERABLE


class Fate(Enum):
    DELIVERED = auto()
    UNSENT = auto()  # the circuit was down, so it never left
    UNHEARD = auto()  # it arrived while the receiver's CAD was down


@define
class Traffic:
    time: float
    sender: str
    receiver: str
    message: Message
    fate: Fate = Fate.DELIVERED


def logged_traffic(
    time: float, flag: str, inbound: bool, local: str, remote: str, message: Message
) -> Traffic:
    """The traffic behind a record in the log that agency `local` keeps."""
    fate = Fate.DELIVERED
    if flag == UNDELIVERABLE:
        fate = Fate.UNHEARD if inbound else Fate.UNSENT
    if inbound:
        return Traffic(time, remote, local, message, fate)
    return Traffic(time, local, remote, message, fate)
