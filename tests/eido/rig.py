"""A node on a Clock, whose partners are the `websockets` library on StringTransports."""

import json
from itertools import count

from prometheus_client import CollectorRegistry
from twisted.internet.address import IPv4Address
from twisted.internet.error import ConnectionDone
from twisted.internet.testing import StringTransport
from twisted.python.failure import Failure
from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.server import ServerProtocol
from websockets.uri import parse_uri

from mtnd.daemon.eido import EidoPart
from tests.eido.samples import THEM, US, eido
from tests.node.rig import PEERS, NodeTest, Rig

SUBPROTOCOL = "emergency-ent1.0"
ADDRESSES = {"CFD": "127.0.0.2", "SOD": "127.0.0.5", "WAL": "127.0.0.6"}


def partner(code):
    address = ADDRESSES[code]
    return {
        "eido_domain": f"{code.lower()}.example",
        "eido_from": address,
        "eido_url": f"ws://{address}:8443",
    }


class Socket:
    """The far end of one of the node's WebSockets."""

    def __init__(self, clock, ours, theirs):
        self.clock, self.ours, self.theirs = clock, ours, theirs
        self.transport = StringTransport()
        self._ids = count(1)
        ours.makeConnection(self.transport)

    @property
    def ended(self):
        return self.transport.disconnecting

    def flush(self):
        for data in filter(None, self.theirs.data_to_send()):
            self.ours.dataReceived(data)
        self.clock.advance(0)

    def events(self):
        if data := self.transport.value():
            self.theirs.receive_data(data)
        self.transport.clear()
        return self.theirs.events_received()

    def read(self):
        frames = (each for each in self.events() if isinstance(each, Frame))
        return [json.loads(frame.data) for frame in frames if frame.opcode is Opcode.TEXT]

    def say(self, message):
        """Give what came back."""
        self.theirs.send_text(
            (message if isinstance(message, str) else json.dumps(message)).encode()
        )
        self.flush()
        return self.read()

    def subscribe(self, **members):
        asked = {"requestId": "r", "requestType": "EIDO", "requestSubType": "new", **members}
        answer, *events = self.say({"subscribe": asked})
        self.answer = answer["subscribeResponse"]
        self.replay = [each for event in events for each in event["event"]["notification"]]
        return self

    def eidos(self):
        return [each for message in self.read() for each in message["event"]["notification"]]

    def notify(self, *documents):
        """Give the status code of the answer."""
        ids = {"subscriptionId": "s", "transactionId": f"t{next(self._ids)}"}
        [answer] = self.say({"event": ids | {"notification": documents}})
        assert answer["eventResponse"]["transactionId"] == ids["transactionId"]
        self.answer = answer["eventResponse"]
        return self.answer["statusCode"]

    def close(self):
        self.ours.connectionLost(Failure(ConnectionDone()))
        self.clock.advance(0)


class EidoRig(Rig):
    def start(self):
        super().start()
        self.clock.connectTCP = lambda *arguments: None
        self.part = EidoPart(self.clock, self.node, CollectorRegistry())
        self.part.start()

    def call(self, code="CFD", path="/IncidentData/ent", subprotocols=(SUBPROTOCOL,)):
        ours = self.part.notifier.buildProtocol(IPv4Address("TCP", ADDRESSES[code], 1))
        theirs = ClientProtocol(
            parse_uri(f"ws://amr{path}"), subprotocols=subprotocols, max_size=None
        )
        socket = Socket(self.clock, ours, theirs)
        theirs.send_request(theirs.connect())
        socket.flush()
        [socket.handshake] = socket.events()
        return socket

    def subscriber(self, code="CFD", **members):
        return self.call(code).subscribe(**members)

    def notifier(self, code="CFD", **granted):
        """It answers the node's call, and its subscription."""
        theirs = ServerProtocol(subprotocols=[SUBPROTOCOL])
        socket = Socket(self.clock, self.part.subscribers[code].buildProtocol(None), theirs)
        [socket.handshake] = socket.events()
        theirs.send_response(theirs.accept(socket.handshake))
        socket.flush()
        socket.asked = socket.read()[0]["subscribe"]
        answer = {"requestId": socket.asked["requestId"], "subscriptionId": "s", "statusCode": 200}
        socket.say({"subscribeResponse": answer | granted})
        return socket

    def only_incident(self):
        [incident] = self.node.incidents.open_incidents()
        return incident.to_json() | self.part.describe(incident)

    def heard(self):
        """The flag and type of each packet that came, as `R01`."""
        came = (e for e in self.events("message") if e["direction"] == "in")
        return [event["flag"] + event["message"]["type"] for event in came]


class EidoTest(NodeTest):
    """AMR with a board open. Its partner CFD reads from `self.out` and writes to `self.cfd`."""

    SETTINGS = {}

    def setUp(self):
        self.amr = self.eido_rig(**self.SETTINGS)
        self.join()

    def eido_rig(self, agency="AMR", domain=US, peers=None, **settings):
        own = {"domain": domain, "listen": "tcp:8443", "country": "US", "state": "CA"}
        peers = peers or PEERS | {"CFD": partner("CFD"), "WAL": partner("WAL")}
        rig = EidoRig(self.temporary_folder(), agency, eido=own, peers=peers, **settings)
        self.addCleanup(rig.crash)
        return rig

    def join(self):
        self.board = self.amr.watch(as_cad=True)
        self.out, self.cfd = self.amr.subscriber(), self.amr.notifier()
        assert self.amr.config.peers["CFD"].eido_domain == THEM

    def restart(self, down_for=0):
        self.amr.restart(down_for)
        self.join()

    def tell(self, **changes):
        """CFD publishes its request, so changed."""
        return self.cfd.notify(eido(self.amr.now(), **changes))

    def remarks(self):
        return [remark["text"] for remark in self.amr.only_incident()["remarks"]]
