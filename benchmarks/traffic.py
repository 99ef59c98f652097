"""Circuits that each send a full Type 01 and wait for its 02, and the node that they call."""

import os
import platform
import selectors
import socket
import tempfile
import time
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from tests.acceptance.harness import PATIENCE, RunningNode
from tests.samples import ROOT, wire

_DETAILS = wire(
    "|F26-10442^A|1|MCP|D^1200|N|Alder|ST||CON^|Birch|AV||CON||Cedar|DR||CON"
    "^4B|Alder Court|C010E6|37.978,-122.031|G13 1543;546|Rear stairs"
    "^Male, 64, chest pain for twenty minutes, awake, short of breath"
    "^Pat Example|At the patient's side|9255550142|Y^10D02¶"
)
_numbers = count(4_000_000_000)


def agency(number):
    return f"{number:03X}"


def source(number):
    """A caller's address names its agency, so each has its own on the loopback network."""
    return f"127.1.{number // 250}.{number % 250 + 1}"


def call(port, number):
    link = socket.create_connection(("127.0.0.1", port), PATIENCE, (source(number), 0))
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link


def new_request(number):
    """An id and its packet."""
    incident_id = f"{agency(number)}{next(_numbers)}".encode()
    return incident_id, b"MI01" + incident_id + _DETAILS


def exchange(links, each):
    """Have every link make `each` requests in turn. Give the seconds that each one took."""
    latencies = []
    with selectors.DefaultSelector() as selector:

        def ask(number, left):
            incident_id, packet = new_request(number)
            waiting[number] = (b"MI02" + incident_id + b"\x04", time.perf_counter(), left - 1)
            links[number].sendall(packet)

        waiting = {}
        for number, link in enumerate(links):
            selector.register(link, selectors.EVENT_READ, number)
            ask(number, each)
        while waiting:
            ready = selector.select(PATIENCE)
            assert ready, "the server has stopped answering"
            for key, _ in ready:
                wanted, started, left = waiting.pop(key.data)
                reply = key.fileobj.recv(100)
                latencies.append(time.perf_counter() - started)
                assert reply == wanted, reply
                if left:
                    ask(key.data, left)
    return latencies


@contextmanager
def scratch_folder():
    """In the checkout, since /tmp may be in memory, where an fsync is free."""
    with tempfile.TemporaryDirectory(prefix="_bench", dir=ROOT) as folder:
        yield Path(folder)


@contextmanager
def running_node(folder, callers, **settings):
    peers = {
        agency(n): {"calls_from": source(n), "eavesdrops_from": source(n)} for n in range(callers)
    }
    node = RunningNode(folder, "AMR", peers=peers, **settings)
    try:
        yield node.start()
    finally:
        node.kill()


def machine():
    cpus = Path("/proc/cpuinfo").read_text().splitlines()
    model = next((line.split(": ")[1] for line in cpus if line.startswith("model name")), "")
    return (
        f"{os.cpu_count()} cores, {model or platform.machine()}, Python {platform.python_version()}"
    )
