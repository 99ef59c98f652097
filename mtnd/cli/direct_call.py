"""Sends on a circuit of the command's own, as a requestor with no node would."""

import socket
import time

import attrs

from mtnd.cli.errors import Failed
from mtnd.config.addresses import HostPort
from mtnd.mtn import (
    Acknowledgment,
    IAmHere,
    Message,
    Notification,
    PacketError,
    ProtocolError,
    Request,
    decode,
    incident_id,
    packet_framer,
    to_mtn_time,
)


class DirectCall:
    def __init__(self, server: HostPort, timeout: float) -> None:
        self._server = server
        self._framer = packet_framer()
        try:
            self._socket = socket.create_connection(server, timeout)
        except OSError as error:
            raise Failed(f"cannot call {server}: {error.strerror or error}") from None

    def close(self) -> None:
        self._socket.close()

    def send(self, packet: bytes) -> None:
        self._socket.sendall(packet)

    def answer(self, question: Message, timeout: float) -> Message | None:
        """The Type 02, 91 or 99 that answers it, or None if none comes in time."""
        deadline = time.monotonic() + timeout
        while (left := deadline - time.monotonic()) > 0:
            self._socket.settimeout(left)
            try:
                data = self._socket.recv(4096)
            except TimeoutError:
                break
            except ConnectionError:
                data = b""
            if not data:
                raise Failed(f"{self._server} hung up: does it know this host as a caller?")
            for frame in self._framer.feed(data):
                if isinstance(frame, bytes) and (reply := _reply_in(frame, question)):
                    return reply
        return None


def with_new_id(message: Message, agency: str) -> Message:
    if not isinstance(message, Request | Notification) or message.incident_id:
        return message
    # No counter is kept, so waiting for the next second is what keeps two runs' ids apart.
    time.sleep(1 - time.time() % 1)
    return attrs.evolve(message, incident_id=incident_id(agency, to_mtn_time(time.time())))


def _reply_in(frame: bytes, question: Message) -> Message | None:
    try:
        reply = decode(frame).message
    except PacketError:
        return None
    asked_about = getattr(question, "incident_id", None)
    if isinstance(reply, Acknowledgment):
        return reply if reply.incident_id == asked_about else None
    if isinstance(reply, IAmHere):
        return reply if asked_about is None else None
    return reply if isinstance(reply, ProtocolError) else None
