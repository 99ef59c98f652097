"""A node's web server on a Clock, spoken to in raw HTTP. Every answer is held to OpenAPI."""

import json
import re
import shutil
import tempfile
from http.client import HTTPResponse
from io import BytesIO
from pathlib import Path
from types import SimpleNamespace

from twisted.internet.address import IPv4Address
from twisted.internet.defer import fail
from twisted.internet.error import ConnectionDone
from twisted.internet.testing import MemoryReactorClock, StringTransport
from twisted.python.failure import Failure
from twisted.trial.unittest import SynchronousTestCase

from mtnd.config import config_from
from mtnd.node.context import NodeContext
from mtnd.node.node import Node
from mtnd.node.peer_connector import PeerConnector
from mtnd.storage.journal import StorageError
from mtnd.storage.sqlite.journal import SqliteJournal
from mtnd.storage.tokens import FileTokenSource, Tokens, TokensInForce
from mtnd.threads import result_now
from mtnd.web.api import Api
from mtnd.web.site import WebFactory
from tests.acceptance.harness import Response
from tests.samples import shown, wire
from tests.web.contract import Contract

HOST = "board.example:8142"
CFD = IPv4Address("TCP", "10.0.0.2", 4000)


class Connection:
    def __init__(self, factory, address=CFD):
        self.protocol = factory.buildProtocol(address)
        self.transport = StringTransport(peerAddress=address)
        self.protocol.makeConnection(self.transport)

    def taken(self):
        data = self.transport.value()
        self.transport.clear()
        return data

    def events(self):
        return [json.loads(data) for data in re.findall(rb"^data: (.*)$", self.taken(), re.M)]

    def close(self):
        self.protocol.connectionLost(Failure(ConnectionDone()))


class WebTest(SynchronousTestCase):
    """The node is AMR. CFD calls it, and it calls SRM."""

    cad = {}
    api_settings = {}

    def setUp(self):
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.folder)
        self.clock = MemoryReactorClock()
        peers = {"CFD": {"calls_from": CFD.host}, "SRM": {"dial": "10.0.0.3:142"}}
        settings = {"agency": "AMR", "state_dir": ".", "peers": peers, "cad": self.cad}
        settings["api"] = self.api_settings
        context = NodeContext(
            config_from(settings, self.folder), self.clock, lambda: 1.8e9 + self.clock.seconds()
        )
        self.node = Node(context, SqliteJournal(None, self.folder, "AMR"))
        self.tokens = Tokens(self.folder)
        self.tokens.ensure_first()
        self.token = (self.folder / "api.token").read_text().strip()
        source = FileTokenSource(self.clock, self.tokens)
        self.api = Api(self.node, TokensInForce(self.clock, source))
        self.web = WebFactory(self.clock, self.api)
        result_now(self.node.start())
        self.addCleanup(lambda: result_now(self.node.stop()))
        connector = PeerConnector(self.clock, self.node)
        connector.start()
        self.cfd = Connection(connector.server)
        self.srm = Connection(self.clock.tcpClients[0][2])
        self.contract = None
        self.contract = Contract(self.get("/v1/openapi.json"))

    def settle(self):
        for _ in range(5):
            self.clock.advance(0)

    def from_cfd(self, text):
        """Give what the node answers."""
        self.cfd.protocol.dataReceived(wire(text))
        self.settle()
        return shown(self.cfd.taken())

    def break_journal(self):
        def commit(batch):
            return fail(StorageError("the disk is full"))

        self.patch(self.node.work.journal, "commit", commit)

    def begin(self, method, path, body=b"", headers=None, token=True):
        body = json.dumps(body).encode() if isinstance(body, dict) else body
        fields = {"Host": HOST, "Content-Length": len(body), **(headers or {})}
        if token:
            fields["Authorization"] = f"Bearer {self.token if token is True else token}"
        head = "".join(
            f"{name}: {value}\r\n" for name, value in fields.items() if value is not None
        )
        connection = Connection(self.web)
        connection.protocol.dataReceived(f"{method} {path} HTTP/1.1\r\n{head}\r\n".encode() + body)
        return connection

    def finish(self, connection):
        self.settle()
        stream = BytesIO(connection.taken())
        connection.close()
        response = HTTPResponse(SimpleNamespace(makefile=lambda mode: stream))
        response.begin()
        data = response.read()
        is_json = "json" in response.headers["Content-Type"]
        return Response(response.status, json.loads(data) if is_json else data, response.headers)

    def request(self, method, path, *arguments, **options):
        response = self.finish(self.begin(method, path, *arguments, **options))
        if self.contract:
            kind = response.headers["Content-Type"]
            self.contract.check(method, path, response.status, kind, response.body)
        return response

    def get(self, path):
        response = self.request("GET", path)
        self.assertEqual(response.status, 200, response.body)
        return response.body

    def send(self, to, message, **options):
        return self.request("POST", "/v1/messages", {"to": to, "message": message}, **options)

    def stream(self, query="", headers=None, **options):
        headers = {"Accept": "text/event-stream", **(headers or {})}
        connection = self.begin("GET", f"/v1/events?{query}", headers=headers, **options)
        self.settle()
        return connection

    def assertProblem(self, response, status, field=None):
        self.assertEqual(
            (response.status, response.body.get("field")), (status, field), response.body
        )
        self.assertEqual(response.headers["Content-Type"], "application/problem+json")
