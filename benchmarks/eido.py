"""The time from a stored status to its EIDO event at each of 20 subscribers."""

import json
import os
import selectors
import socket
import time
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path
from statistics import median, quantiles

from websockets.client import ClientProtocol
from websockets.uri import parse_uri

from benchmarks.traffic import agency, call, machine, new_request, scratch_folder, source
from tests.acceptance.harness import PATIENCE, RunningNode, endpoint, free_port
from tests.samples import wire

SUBSCRIBERS = 20
INCIDENTS = 100
STATUSES = ("DI", "RG", "OS", "TR21070988", "AD")
# So that the node writes several different EIDOs for each status.
VIEWS = ([], ["text"], ["reporting_party"], ["text", "reporting_party"])


class Subscriber:
    def __init__(self, port, number):
        self.link = socket.create_connection(("127.0.0.1", port), PATIENCE, (source(number), 0))
        url = parse_uri("ws://mtnd/IncidentData/ent")
        self._protocol = ClientProtocol(url, subprotocols=["emergency-ent1.0"])
        self._protocol.send_request(self._protocol.connect())
        self._exchange(1)
        self._protocol.send_text(b'{"subscribe": {"requestId": "1", "requestSubType": "new"}}')
        self._exchange(2)

    def read(self):
        data = self.link.recv(1 << 20)
        assert data, "the node hung up"
        self._protocol.receive_data(data)
        return self._protocol.events_received()

    def close(self):
        self.link.close()

    def _exchange(self, answers):
        self.link.sendall(b"".join(self._protocol.data_to_send()))
        while answers:
            answers -= len(self.read())


def await_events(selector, each):
    """Give each subscriber's last EIDO, with the time at which it had been read."""
    left, last = dict.fromkeys(selector.get_map(), each), {}
    while any(left.values()):
        ready = selector.select(PATIENCE)
        assert ready, "an event did not come"
        for key, _ in ready:
            for frame in key.data.read():
                left[key.fd] -= 1
                last[key.fd] = time.time(), frame.data
    return [(at, json.loads(data)["event"]["notification"][0]) for at, data in last.values()]


def measure(node, selector):
    """Milliseconds until the last subscriber has each status. The clock starts when the node
    dates it, which is before the commit.
    """
    with call(node.port, 0) as circuit:
        for _ in range(INCIDENTS):
            incident_id, packet = new_request(0)
            circuit.sendall(packet)
            await_events(selector, 2)
            for status in STATUSES:
                circuit.sendall(b"MI04" + incident_id + wire(f"^E1|BEN1^{status}¶"))
                arrivals = await_events(selector, 1)
                for _, eido in arrivals:
                    assert eido["emergencyResourceComponent"][0]["unitStatusInternal"] == [
                        status[:2]
                    ]
                dated = arrivals[0][1]["lastUpdateTimeStamp"].replace("Z", "+00:00")
                yield 1000 * (
                    max(at for at, _ in arrivals) - datetime.fromisoformat(dated).timestamp()
                )


def processor_seconds(node):
    fields = Path(f"/proc/{node.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main():
    print(machine())
    port, numbers = free_port(), range(1, SUBSCRIBERS + 1)
    peers = {agency(0): {"calls_from": source(0)}}
    for number in numbers:
        rule = {"communities": "CON", "withhold": VIEWS[number % len(VIEWS)]}
        peers[agency(number)] = {"eido_from": source(number), "copies": rule}
    eido = {"listen": endpoint(port), "domain": "amr.example"}
    with scratch_folder() as folder, ExitStack() as stack:
        node = RunningNode(folder, "AMR", peers=peers, eido=eido)
        stack.callback(node.stop)
        node.start()
        selector = stack.enter_context(selectors.DefaultSelector())
        for number in numbers:
            subscriber = stack.enter_context(closing(Subscriber(port, number)))
            selector.register(subscriber.link, selectors.EVENT_READ, subscriber)
        before = processor_seconds(node)
        times = list(measure(node, selector))
        each = (processor_seconds(node) - before) / (INCIDENTS * (len(STATUSES) + 2))
    print(f"Milliseconds for each of {len(times)} statuses to reach all {SUBSCRIBERS} subscribers:")
    print(
        f"median {median(times):.1f}, p99 {quantiles(times, n=100)[98]:.1f}, most {max(times):.1f}"
    )
    print(f"The node's processor time for each change: {1000 * each:.1f} ms")


if __name__ == "__main__":
    main()
