"""The raw link for a CAD without HTTP: records out, an agency code and a packet in."""

from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
from twisted.internet.protocol import ServerFactory
from twisted.python.failure import Failure

from mtnd.circuits.framed import FramedProtocol
from mtnd.config.settings import CadSettings
from mtnd.dispatch.events import Event, MessageEvent
from mtnd.formatting import rfc3339
from mtnd.framing import Oversized
from mtnd.mtn import Message, PacketError, ServiceStatus, decode
from mtnd.mtn.decoding import TOO_LONG
from mtnd.mtn.packets import FS, MAX_FRAME, RS
from mtnd.mtn.records import UNDELIVERABLE, note
from mtnd.node.cad import CadLink, is_owed_to_cad
from mtnd.node.feed import Feed
from mtnd.node.node import Node
from mtnd.node.outbound import SendRequest

# No token can have this name.
_NAME = "raw link"
_AGENCY_LENGTH = 3
_OPENERS = (b"MI01", b"MI06")


class RawLinkProtocol(FramedProtocol):
    FRAME_LIMIT = _AGENCY_LENGTH + MAX_FRAME

    def __init__(self, node: Node, links: set["RawLinkProtocol"]) -> None:
        super().__init__(node.context.clock)
        self._node = node
        self._links = links

    def connectionMade(self) -> None:
        super().connectionMade()
        node = self._node
        self._links.add(self)
        render = partial(_records, attached_at=node.work.last_seq, settings=node.context.config.cad)
        self._feed = Feed(
            node.work, self.outlet, node.cad.resume_point, render, lambda: self.drop("storage")
        )
        node.cad.join(self, CadLink(_NAME, partial(self._feed.delivered, self.transport)))
        self._feed.start()

    def dataReceived(self, data: bytes) -> None:
        self._node.cad.show_life(_NAME)
        super().dataReceived(data)

    def frame_received(self, frame: bytes | Oversized) -> None:
        if isinstance(frame, Oversized):
            self._refuse(TOO_LONG, frame.head)
            return
        try:
            message, warnings = _read(frame[_AGENCY_LENGTH:], self._node)
        except PacketError as error:
            self._refuse(f"{error} after the agency code", frame)
            return
        to = frame[:_AGENCY_LENGTH].decode("ascii", "replace").upper()
        outgoing = SendRequest(
            message,
            None if isinstance(message, ServiceStatus) else to,
            _NAME,
            warnings=warnings,
        )
        self._node.send(outgoing, self.unread_since).addErrback(self._failed, frame)

    def earliest_arrival(self) -> float:
        return self._node.earliest_arrival()

    def after_answers(self, resume: Callable[[], None]) -> None:
        self._node.after_answers(resume)

    def hang_up(self, why: str) -> None:
        self._detach()
        super().hang_up(why)

    def drop(self, why: str) -> None:
        self._detach()
        super().drop(why)

    def ended(self) -> None:
        self._detach()
        if fragment := self.framer.unfinished:
            self._refuse("the link ended before its EOT", fragment)

    def _detach(self) -> None:
        self._links.discard(self)
        self._feed.stop()
        self._node.cad.leave(self)

    def _failed(self, failure: Failure, frame: bytes) -> None:
        self._refuse(failure.getErrorMessage(), frame)

    def _refuse(self, why: str, frame: bytes) -> None:
        start = frame[:20].decode("ascii", "replace")
        self.send(note(f"Not sent: {start}: {why}").echoed())
        self._node.report_unsent(f"The CAD's packet {start!r} was not sent: {why}")


class RawLinkFactory(ServerFactory):
    noisy = False

    def __init__(self, node: Node) -> None:
        self._node = node
        self.links: set[RawLinkProtocol] = set()

    def buildProtocol(self, addr: Any) -> RawLinkProtocol:
        return RawLinkProtocol(self._node, self.links)

    def stopFactory(self) -> None:
        for link in list(self.links):
            link.hang_up("mtnd is stopping")


def _read(packet: bytes, node: Node) -> tuple[Message, tuple[str, ...]]:
    """A Type 01 or 06 may leave its id blank, to be given one."""
    codes = node.context.config.codes
    if packet[:4] not in _OPENERS or packet[4:5] not in (FS.encode(), RS.encode()):
        return decode(packet, codes)
    stand_in = f"{node.context.agency}{0:010}".encode()
    message, warnings = decode(packet[:4] + stand_in + packet[4:], codes)
    return attrs.evolve(message, incident_id=""), warnings  # type: ignore[call-arg]


def _records(events: list[Event], attached_at: int, settings: CadSettings) -> bytes:
    """The eavesdrop form has no time, so nothing old is given unless a note says how old."""
    records = []
    for event in (event for event in events if event.logs):
        old = event.seq <= attached_at
        owed = isinstance(event, MessageEvent) and is_owed_to_cad(event, settings)
        if owed and (old or event.record().flag == UNDELIVERABLE):
            missed = event.record()._replace(flag=UNDELIVERABLE)
            records += [note(f"Missed at {rfc3339(event.time)}"), missed]
        elif not old:
            records.append(event.record())
    return b"".join(record.echoed() for record in records)
