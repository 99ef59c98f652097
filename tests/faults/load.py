"""The world around a node under test: callers, a provider, a CAD and a stream reader.

Each keeps what it saw, for `audit.py` to hold the node to.
"""

import json
import socket
import threading
import time
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from itertools import count

from tests.acceptance.harness import PATIENCE, Line
from tests.samples import request, request_packet

OUTAGE = (OSError, HTTPException)


class Actor(threading.Thread):
    """Repeats `act` through any outage. Any other fault is kept for the audit."""

    def __init__(self):
        super().__init__(daemon=True)
        self.stopping = threading.Event()
        self.fault = self.outage = None

    def run(self):
        while not self.stopping.is_set():
            try:
                self.act()
            except OUTAGE as outage:
                self.outage = outage
            except Exception as fault:
                self.fault = fault
                return
            self.stopping.wait(0.02)

    def stop(self):
        self.stopping.set()
        self.join(PATIENCE)


class Caller(Actor):
    """Sends requests one at a time, and some of them again, as a nervous requestor would.

    `acknowledged` has, for each 02, the copies of the request that it may answer.
    """

    REDIAL_SECONDS = 2

    def __init__(self, node, agency, source, chance):
        super().__init__()
        self.acknowledged = []
        self.slowest = 0.0
        self._node, self._agency, self._source, self._chance = node, agency, source, chance
        self._ids = (f"{agency}{number}" for number in count(4_000_000_000))
        self._tries = count()
        self._latest = None
        self._abandoned = {}

    def act(self):
        # What was sent on a circuit that this caller gave up on may be answered on the next.
        waiting, self._abandoned = self._abandoned, {}
        address = ("127.0.0.1", self._node.port)
        with closing(Line(socket.create_connection(address, PATIENCE, (self._source, 0)))) as line:
            line.socket.settimeout(self.REDIAL_SECONDS)
            # The first after an outage is always a repeat: it is the one in doubt.
            repeat = self._latest is not None
            while not self.stopping.is_set() and self._ask(line, repeat, waiting):
                repeat = self._chance.random() < 0.1

    def _ask(self, line, repeat, waiting):
        """False once the circuit has ended."""
        self._latest = self._latest if repeat else next(self._ids)
        packet = request_packet(self._latest, text=f"Try {next(self._tries)}")
        waiting.setdefault(f"MI02{self._latest}", []).append(packet)
        started = time.monotonic()
        # A duplicate gets no answer, so a 91 ends the wait. It may be for a circuit that this one
        # replaced, and then each 02 is read one request later.
        line.send(packet + "MI90¶")
        try:
            while (reply := line.receive()) not in (None, "MI91"):
                assert reply in waiting, f"{reply} answers nothing that is waiting"
                self.acknowledged.append(waiting.pop(reply))
        except TimeoutError:
            self._abandoned = waiting
            raise
        finally:
            self.slowest = max(self.slowest, time.monotonic() - started)
        return reply is not None


class Provider(Actor):
    """Takes the node's own requests."""

    def __init__(self):
        super().__init__()
        self.requests = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.1)
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"

    def act(self):
        with closing(Line(self._listener.accept()[0])) as line:
            while (packet := line.receive()) is not None:
                if packet.startswith("MI01"):
                    self.requests.append((packet[4:17], packet.split("^")[5]))
                    line.send(f"MI02{packet[4:17]}¶")

    def stop(self):
        super().stop()
        self._listener.close()


class Cad(Actor):
    """Posts requests, and repeats one under its idempotency key until it has an answer."""

    def __init__(self, node, to):
        super().__init__()
        self.sent = []
        self._node, self._to = node, to

    def act(self):
        while not self.stopping.is_set():
            call = f"Call {len(self.sent)}"
            body = {"to": self._to, "message": request(text=call)}
            answer = self._node.post("/v1/messages", body, headers={"Idempotency-Key": call})
            if answer.status != 201:
                assert answer.status == 503, answer
                return
            self.sent.append((answer.body["message"]["incident_id"], call))


class Follower(Actor):
    """Reads the event stream, and resumes it from the last event that it saw."""

    def __init__(self, node):
        super().__init__()
        self.events = []
        self._node = node

    def act(self):
        headers = {
            "Accept": "text/event-stream",
            "Authorization": f"Bearer {self._node.token}",
            "Last-Event-ID": str(self.events[-1][0] if self.events else 0),
        }
        with closing(HTTPConnection("127.0.0.1", self._node.api_port, PATIENCE)) as connection:
            connection.request("GET", "/v1/events", headers=headers)
            response = connection.getresponse()
            assert response.status == 200, response.read()
            for line in response:
                if line.startswith(b"data: ") and line.endswith(b"\n"):
                    self.events.append(fingerprint(json.loads(line[6:])))


def fingerprint(event):
    return event["seq"], hash(json.dumps(event))
