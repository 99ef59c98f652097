"""Memory, start time and latency with a long history, and with very many circuits. Linux only."""

import re
import resource
import selectors
import socket
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from benchmarks.traffic import (
    agency,
    call,
    exchange,
    machine,
    new_request,
    running_node,
    scratch_folder,
)
from tests.acceptance.harness import PATIENCE, wait_until
from tests.samples import wire

BATCH = 100
OPEN_INCIDENTS = 50
CIRCUITS, EAVESDROPPERS, BURSTS = 1000, 50, 10
# With the 01 and the 02, ten events an incident.
REQUESTORS_UNIT = ("DI", "CO")
PROVIDERS_UNIT = ("DI", "RG", "OS", "TR31070988", "AD", "AA")


class Sink(threading.Thread):
    """Reads sockets until they close, and counts each one's records."""

    def __init__(self, links):
        super().__init__(daemon=True)
        self.records = dict.fromkeys(links, 0)
        self.start()

    def run(self):
        with selectors.DefaultSelector() as selector:
            for link in self.records:
                selector.register(link, selectors.EVENT_READ)
            while selector.get_map():
                for key, _ in selector.select():
                    try:
                        data = key.fileobj.recv(1 << 18)
                    except OSError:
                        data = b""
                    self.records[key.fileobj] += data.count(b"\x04")
                    if not data:
                        selector.unregister(key.fileobj)


def receive(link, packets):
    while packets > 0:
        data = link.recv(1 << 16)
        assert data, "the circuit was closed"
        packets -= data.count(b"\x04")


def statuses(ids, unit, steps, prefix=b""):
    return b"".join(
        prefix + b"MI04" + incident_id + wire(f"^{unit}{number}|AAM2^{step}¶")
        for number, incident_id in enumerate(ids)
        for step in steps
    )


def play_incidents(circuit, cad, count):
    for _ in range(count // BATCH):
        ids, packets = zip(*(new_request(0) for _ in range(BATCH)), strict=True)
        circuit.sendall(b"".join(packets) + statuses(ids, "E", REQUESTORS_UNIT))
        receive(circuit, BATCH)
        cad.sendall(statuses(ids, "M", PROVIDERS_UNIT, agency(0).encode()))
        receive(circuit, BATCH * len(PROVIDERS_UNIT))


def megabytes(node):
    status = Path(f"/proc/{node.process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s+(\d+)", status)[1]) * 1024 / 1e6


def timed(job):
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def listing_milliseconds(node):
    assert len(node.get("/v1/incidents")["incidents"]) == OPEN_INCIDENTS
    return median(timed(lambda: node.get("/v1/incidents")) for _ in range(200)) * 1000


def long_history(folder):
    settings = {"cad": {"socket": "unix:cad.sock"}, "timers": {"assignment": 3600}}
    with running_node(folder, 1, **settings) as node, socket.socket(socket.AF_UNIX) as cad:
        cad.connect(str(folder / "cad.sock"))
        Sink([cad])
        with call(node.port, 0) as circuit:
            exchange([circuit], OPEN_INCIDENTS)
            few = listing_milliseconds(node)
            for total, more in ((10_000, 10_000), (100_000, 90_000)):
                play_incidents(circuit, cad, more)
                print(f"Memory after {total:,} closed incidents: {megabytes(node):.0f} MB")
        events = node.get("/v1/status")["seq"]
        starts = []
        for _ in range(5):
            node.kill()
            starts.append(timed(lambda: node.start().get("/v1/status")))
        print(f"Start after kill -9 with {events:,} events: slowest of 5, {max(starts):.2f} s")
        many = listing_milliseconds(node)
        print(
            f"Listing {OPEN_INCIDENTS} open incidents: {many:.1f} ms; with no history {few:.1f} ms"
        )
        size = (node.state / "journal.sqlite3").stat().st_size
        print(f"Journal: {size / 1e6:.0f} MB, {size / events:.0f} bytes an event")


def many_circuits(folder):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with running_node(folder, CIRCUITS) as node, ExitStack() as stack:
        links = [stack.enter_context(call(node.port, n)) for n in range(CIRCUITS)]
        listeners = [
            stack.enter_context(call(node.eavesdrop_port, n)) for n in range(EAVESDROPPERS)
        ]
        sink = Sink(listeners)

        def up():
            return sum(circuit["up"] for circuit in node.get("/v1/status")["circuits"])

        wait_until(lambda: up() == CIRCUITS + EAVESDROPPERS, "every circuit", PATIENCE)
        latencies = exchange(links, BURSTS)
        wait_until(lambda: min(sink.records.values()) >= 2 * len(latencies), "every echo")
        print(
            f"{CIRCUITS:,} circuits sending at once, {EAVESDROPPERS} eavesdroppers, "
            f"{len(latencies):,} requests: median 02 {median(latencies):.2f} s, "
            f"slowest {max(latencies):.2f} s"
        )


def main():
    print(machine())
    for benchmark in (many_circuits, long_history):
        with scratch_folder() as folder:
            benchmark(folder)


if __name__ == "__main__":
    main()
