"""An MTN-only CAD on the raw link, and an EIDO partner made with the `websockets` library."""

import contextlib
import json
import queue
import socket
import ssl
import threading
import time

from websockets.client import ClientProtocol
from websockets.exceptions import ConnectionClosed, WebSocketException
from websockets.sync.client import connect
from websockets.sync.server import serve
from websockets.uri import parse_uri

from tests.acceptance.harness import PATIENCE, AcceptanceTest, Line, endpoint, free_port, wait_until
from tests.certificates import Authority
from tests.cluster.rig import ClusterTest
from tests.eido.rig import SUBPROTOCOL
from tests.eido.samples import EIDO_ID, THEM, US, accepted, eido, unit, updaters
from tests.samples import request, request_packet, unit_status

RAW = {"mode": "external", "socket": "unix:cad.sock"}


def subscribe(port, scheme="ws", **options):
    url = f"{scheme}://127.0.0.1:{port}/IncidentData/ent"
    link = connect(url, subprotocols=[SUBPROTOCOL], proxy=None, open_timeout=PATIENCE, **options)
    link.send(json.dumps({"subscribe": {"requestId": "r", "requestSubType": "new"}}))
    assert json.loads(link.recv(PATIENCE))["subscribeResponse"]["statusCode"] == 200
    return link


def next_eidos(link):
    return json.loads(link.recv(PATIENCE))["event"]["notification"]


class Notifier:
    """It grants every subscription, and `link` is the latest that `await_call` took."""

    def __init__(self):
        self.port, self._calls = free_port(), queue.Queue()
        self.server = serve(self._answer, "127.0.0.1", self.port, subprotocols=[SUBPROTOCOL])
        threading.Thread(target=self.server.serve_forever, daemon=True).start()

    def await_call(self):
        self.link, self._answers = self._calls.get(timeout=PATIENCE)

    def notify(self, document):
        event = {"subscriptionId": "s", "transactionId": "t", "notification": [document]}
        self.link.send(json.dumps({"event": event}))
        return self._answers.get(timeout=PATIENCE)["eventResponse"]["statusCode"]

    def _answer(self, link):
        with contextlib.suppress(ConnectionClosed):
            asked, answers = json.loads(link.recv())["subscribe"], queue.Queue()
            granted = {"requestId": asked["requestId"], "subscriptionId": "s", "statusCode": 200}
            link.send(json.dumps({"subscribeResponse": granted}))
            self._calls.put((link, answers))
            for message in link:
                answers.put(json.loads(message))


def settings(domain, port, peer, peer_domain, url, **more):
    partner = {"eido_domain": peer_domain, "eido_from": "127.0.0.1", "eido_url": url, **more}
    return {"eido": {"listen": endpoint(port), "domain": domain}, "peers": {peer: partner}}


class RawLinkTests(AcceptanceTest):
    def setUp(self):
        self.cfd, self.port = Notifier(), free_port()
        self.addCleanup(self.cfd.server.shutdown)
        url = f"ws://127.0.0.1:{self.cfd.port}"
        self.amr = self.node("AMR", cad=RAW, **settings(US, self.port, "CFD", THEM, url))
        self.start()

    def start(self):
        self.amr.start()
        self.cad = Line(socket.socket(socket.AF_UNIX))
        self.addCleanup(self.cad.close)
        self.cad.socket.connect(str(self.amr.folder / "cad.sock"))
        self.cfd.await_call()
        self.out = subscribe(self.port)
        self.addCleanup(self.out.close)
        self.replay = next_eidos(self.out)
        wait_until(lambda: self.amr.get("/v1/status")["cad"] == "up", "the CAD")

    def received(self):
        while not (record := self.cad.receive()).startswith("RCFD"):
            pass
        return record[4:]

    def test_the_cad_asks_a_partner_for_an_ambulance_and_follows_it_to_hospital(self):
        self.cad.send("CFD" + request_packet(""))
        [asked] = next_eidos(self.out)
        own = asked["incidentComponent"]["internalIncidentId"]
        self.assertIn("<ca:A3>Concord</ca:A3>", asked["locationComponent"][0]["locationByValue"])
        self.cfd.notify(accepted(asked, time.time()))
        self.assertEqual(self.received(), f"MI02{own}")
        for secondary, status in (
            ("Dispatched", "DI"),
            ("EnRoute", "RG"),
            ("OnScene", "OS"),
            ("Transporting", "TR  000000"),
            ("Arrived Hospital", "AD"),
        ):
            self.cfd.notify(accepted(asked, time.time(), unit(*secondary.split())))
            self.assertEqual(self.received(), f"MI04{own}^M7|AAM^{status}")
        self.cfd.notify(accepted(asked, time.time(), unit("Cleared", primary="Available")))
        self.assertEqual(self.amr.wait_for_incident(own, "closed")["eido_id"], asked["$id"])
        self.assertEqual(self.amr.get(f"/v1/incidents/{own}/eido"), next_eidos(self.out)[0])
        self.amr.stop()
        self.assertIn("terminate", json.loads(self.out.recv(PATIENCE)))
        [row] = self.amr.mtnd("log", "incidents", "--json", self.amr.state / "log").out.splitlines()
        self.assertEqual(json.loads(row)["id"], own)

    def test_a_partner_asks_the_cad_and_follows_its_ambulance_through_a_crash(self):
        asking = eido(time.time())
        self.assertEqual(self.cfd.notify(asking), 200)
        own = self.received()[4:17]
        self.cad.send(f"CFDMI02{own}|P1¶CFDMI04{own}^M61|AAM2^RG¶")
        [answer] = next_eidos(self.out)
        self.assertEqual((answer["$id"], updaters(answer)), (EIDO_ID, [US]))
        latest = next_eidos(self.out)
        self.amr.kill()
        self.start()
        self.assertEqual(self.replay, latest)
        self.assertEqual(self.cfd.notify(asking), 200)
        for status, secondary in (
            ("TR21070988", ["Transporting"]),
            ("AD", ["Arrived", "Hospital"]),
        ):
            self.cad.send(f"CFDMI04{own}^M61|AAM2^{status}¶")
            [resource] = next_eidos(self.out)[0]["emergencyResourceComponent"]
            self.assertEqual(resource["secondaryUnitStatusRegistryText"], secondary)
        self.assertEqual(len(self.amr.get(f"/v1/incidents/{own}")["requests"]), 1)
        self.assertEqual(sum("MI01" in record for record in self.amr.log_records("s")), 1)


class TakeoverTests(ClusterTest):
    def test_the_next_node_knows_what_was_asked_and_what_was_seen(self):
        cfd, ports = Notifier(), (free_port(), free_port())
        self.addCleanup(cfd.server.shutdown)
        url = f"ws://127.0.0.1:{cfd.port}"
        first, second = (
            self.member(name, **settings(US, port, "CFD", THEM, url)).start()
            for name, port in zip("ab", ports, strict=True)
        )
        asking = eido(time.time())
        cfd.await_call()
        with subscribe(ports[0]) as out:
            next_eidos(out)
            cfd.notify(asking)
            self.assertEqual(updaters(next_eidos(out)[0]), [US])
        first.kill()
        self.wait_active(second)
        cfd.await_call()
        self.assertEqual(cfd.notify(eido(time.time())), 200)
        with subscribe(ports[1]) as out:
            self.assertEqual([updaters(each) for each in next_eidos(out)], [[US]])
        types = [event["message"]["type"] for event in second.events() if "message" in event]
        self.assertEqual(types, ["01", "02"])


class StalledSubscriberTests(AcceptanceTest):
    def test_a_request_behind_a_full_socket_never_leaves_after_its_timer(self):
        port, link = free_port(), socket.socket()
        self.addCleanup(link.close)
        own = settings(US, port, "CFD", THEM, f"ws://127.0.0.1:{free_port()}")
        amr = self.node("AMR", timers={"reply": 2}, **own).start()
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        link.settimeout(PATIENCE)
        link.connect(("127.0.0.1", port))
        url = parse_uri("ws://amr/IncidentData/ent")
        theirs = ClientProtocol(url, subprotocols=[SUBPROTOCOL])
        theirs.send_request(theirs.connect())
        link.sendall(b"".join(theirs.data_to_send()))
        theirs.receive_data(link.recv(1000))
        theirs.send_text(b'{"subscribe": {"requestId": "r"}}')
        link.sendall(b"".join(theirs.data_to_send()))
        amr.wait_for_circuit("CFD", "server")
        amr.send("CFD", request(text="x" * 3000))
        amr.send("CFD", request(text="Stale by now"))
        amr.wait_for_circuit("CFD", "server", up=False)
        came = b""
        with contextlib.suppress(ConnectionResetError):
            while data := link.recv(65536):
                came += data
        self.assertIn(b"subscribeResponse", came)
        self.assertNotIn(b"Stale by now", came)
        wait_until(lambda: len(amr.alerts("no-acknowledgment")) == 2, "both timers")
        with subscribe(port) as again:
            self.assertEqual(next_eidos(again), [])


class TlsTests(AcceptanceTest):
    def test_two_nodes_prove_their_names_and_nobody_else_subscribes(self):
        authority, ports = Authority(self.temporary_folder()), {US: free_port(), THEM: free_port()}

        def node(agency, domain, peer, other):
            url = f"wss://127.0.0.1:{ports[other]}"
            own = settings(domain, ports[domain], peer, other, url, tls_name=other)
            return self.node(agency, tls=authority.issue(domain), **own).launch()

        amr, cfd = node("AMR", US, "CFD", THEM), node("CFD", THEM, "AMR", US)
        for each, peer in ((amr.wait_ready(), "CFD"), (cfd.wait_ready(), "AMR")):
            each.wait_for_circuit(peer, "server")
        own = cfd.send("AMR", request())["message"]["incident_id"]
        cfd.wait_for_incident(own, "acknowledged")
        amr.send("CFD", unit_status(own, "DI"))
        self.assertEqual(cfd.wait_for_incident(own, "assigned")["via"], "eido")

        def call(name):
            context = authority.client_context(name and authority.issue(name))
            return subscribe(ports[US], "wss", ssl=context, server_hostname=US)

        with call(THEM) as link:
            self.assertEqual(len(next_eidos(link)), 1)
        for name in ("wal.example", None):
            self.assertRaises((OSError, ssl.SSLError, WebSocketException), call, name)
        wait_until(lambda: f"does not name {THEM}" in amr.diagnostics, "the refusal's note")
