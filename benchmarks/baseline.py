"""The least that a durable MTN server can do on Twisted.

It frames on EOT, appends, syncs once a reactor turn and replies 02, with no parsing or state.
Usage: python -m benchmarks.baseline PORT FILE
"""

import os
import sys

from twisted.internet import reactor
from twisted.internet.protocol import Factory, Protocol

EOT = b"\x04"


class Server(Protocol):
    unfinished = b""

    def connectionMade(self):
        self.transport.setTcpNoDelay(True)

    def dataReceived(self, data):
        *frames, self.unfinished = (self.unfinished + data).split(EOT)
        for frame in frames:
            self.factory.take(self.transport, frame)


class Store(Factory):
    protocol = Server

    def __init__(self, path):
        self._file = os.open(path, os.O_CREAT | os.O_WRONLY | os.O_APPEND)
        self._waiting = []

    def take(self, transport, frame):
        if not self._waiting:
            reactor.callLater(0, self._commit)
        self._waiting.append((transport, frame))

    def _commit(self):
        waiting, self._waiting = self._waiting, []
        os.write(self._file, b"".join(frame + EOT for _, frame in waiting))
        os.fsync(self._file)
        for transport, frame in waiting:
            transport.write(b"MI02" + frame[4:17] + EOT)


if __name__ == "__main__":
    reactor.listenTCP(int(sys.argv[1]), Store(sys.argv[2]), 1024, "127.0.0.1")
    print("ready", flush=True)
    reactor.run()
