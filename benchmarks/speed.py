"""Acknowledgments a second and latency, against the baseline, measured alternately."""

import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from statistics import median

from benchmarks.traffic import call, exchange, machine, running_node, scratch_folder
from tests.acceptance.harness import free_port

ROUNDS = 5
CIRCUITS = 50
REQUESTS_AT_FULL_LOAD = 20_000
REQUESTS_ALONE = 2000


@contextmanager
def baseline(folder):
    port = free_port()
    command = [sys.executable, "-m", "benchmarks.baseline", str(port), folder / "baseline"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            yield port
        finally:
            process.kill()


@contextmanager
def mtnd(folder):
    with running_node(folder, CIRCUITS) as node:
        yield node.port


@contextmanager
def watched_mtnd(folder):
    with running_node(folder, CIRCUITS) as node, socket.socket() as stream:
        stream.connect(("127.0.0.1", node.api_port))
        stream.sendall(
            "GET /v1/events HTTP/1.1\r\nHost: mtnd\r\nAccept: text/event-stream\r\n"
            f"Authorization: Bearer {node.token}\r\n\r\n".encode()
        )
        assert stream.recv(1000).startswith(b"HTTP/1.1 200")
        with subprocess.Popen(["cat"], stdin=stream, stdout=subprocess.DEVNULL) as reader:
            try:
                yield node.port
                assert reader.poll() is None, "the stream was cut off"
            finally:
                reader.kill()


SERVERS = {"baseline": baseline, "mtnd": mtnd, "mtnd, one stream open": watched_mtnd}


def measure(server):
    """The median milliseconds on one circuit, and acknowledgments a second on many."""
    with scratch_folder() as folder, server(folder) as port, ExitStack() as stack:
        links = [stack.enter_context(call(port, number)) for number in range(CIRCUITS)]
        exchange(links, 2)
        latency = median(exchange(links[:1], REQUESTS_ALONE))
        started = time.perf_counter()
        done = exchange(links, REQUESTS_AT_FULL_LOAD // CIRCUITS)
        return latency * 1000, len(done) / (time.perf_counter() - started)


def main():
    print(f"{machine()}; the median of {ROUNDS} alternating rounds (lowest to highest)")
    rounds = [{name: measure(server) for name, server in SERVERS.items()} for _ in range(ROUNDS)]
    for title, place, digits in (
        (f"Acknowledgments a second, {CIRCUITS} circuits", 1, 0),
        ("Median latency in ms, one circuit", 0, 3),
    ):
        print(title)
        for name in SERVERS:
            values = sorted(results[name][place] for results in rounds)
            ratio = median(results[name][place] / results["baseline"][place] for results in rounds)
            low, middle, high = (f"{v:.{digits}f}" for v in (values[0], median(values), values[-1]))
            print(f"  {name:22} {middle:>8} ({low} to {high}), {ratio:.2f} of the baseline")


if __name__ == "__main__":
    main()
