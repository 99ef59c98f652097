"""A cluster's latency and rate beside SQLite's and a bare commit's, and its takeover times."""

import signal
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from statistics import median

import psycopg

from benchmarks.traffic import call, exchange, machine, running_node, scratch_folder
from tests.acceptance.harness import wait_until
from tests.cluster.rig import Server, is_ready

ROUNDS = 5
CIRCUITS = 50
REQUESTS_AT_FULL_LOAD = 10_000
REQUESTS_ALONE = 1000
LEASE = 5
EVENTS = 1_000_000
OPEN_INCIDENTS = 500
TAKEOVERS = 3
# On a disk, since /tmp may be in memory, and where PostgreSQL's own user can reach.
DATABASE_FOLDER = "/var/tmp"

# Copies of the first incident's events, closed, as the history behind the open ones.
_HISTORY = """
CREATE TEMP TABLE copies AS SELECT (SELECT max(seq) FROM mtnd.events) + n * 2 AS ref
    FROM generate_series(1, {copies}) n;
INSERT INTO mtnd.events SELECT ref + n, time, kind, logs, role, flag, direction, peer, packet, ref
    FROM copies, (SELECT *, (direction = 'out')::int AS n FROM mtnd.events
        WHERE packet IS NOT NULL ORDER BY seq LIMIT 2) first;
INSERT INTO mtnd.incidents SELECT ref, convert_to('OLD' || ref, 'UTF8'), false, 0 FROM copies;
UPDATE mtnd.indexed SET through = (SELECT max(seq) FROM mtnd.events);
ANALYZE"""


@contextmanager
def replicated_server():
    tempfile.tempdir = DATABASE_FOLDER
    settings = {"fsync": "on", "shared_buffers": "128MB", "synchronous_standby_names": "*"}
    primary, replica = Server(**settings), Server(**settings)
    try:
        replica.follow(primary.started())
        yield primary
    finally:
        replica.remove()
        primary.remove()


@contextmanager
def pair(url, folder):
    with ExitStack() as stack:
        yield [
            stack.enter_context(
                running_node(
                    folder / name, CIRCUITS, cluster={"database": url, "node": name, "lease": LEASE}
                )
            )
            for name in "ab"
        ]


def bare_commit(server):
    """The median milliseconds for one row of a request's size."""
    with psycopg.connect(server.url(server.new_database()), autocommit=True) as db:
        db.execute("CREATE TABLE bare (seq bigint PRIMARY KEY, packet bytea)")
        times = []
        for seq in range(REQUESTS_ALONE):
            started = time.perf_counter()
            db.execute("INSERT INTO bare VALUES (%s, %s)", (seq, b"x" * 300), prepare=True)
            times.append(time.perf_counter() - started)
    return median(times) * 1000


def speed(node):
    """The median milliseconds on one circuit, and acknowledgments a second on many."""
    with ExitStack() as stack:
        links = [stack.enter_context(call(node.port, number)) for number in range(CIRCUITS)]
        exchange(links, 2)
        latency = median(exchange(links[:1], REQUESTS_ALONE))
        started = time.perf_counter()
        done = exchange(links, REQUESTS_AT_FULL_LOAD // CIRCUITS)
        return latency * 1000, len(done) / (time.perf_counter() - started)


def one_round(server):
    figures = {"Bare one-row commit, ms": (bare := bare_commit(server))}
    with scratch_folder() as folder:
        with pair(server.url(server.new_database()), folder) as (active, _):
            latency, rate = speed(active)
        with running_node(folder / "alone", CIRCUITS) as node:
            alone = speed(node)
    return figures | {
        "Cluster: latency, ms": latency,
        "  as a multiple of the bare commit": latency / bare,
        "SQLite: latency, ms": alone[0],
        "Cluster: acknowledgments a second": rate,
        "SQLite: acknowledgments a second": alone[1],
    }


def first_answer(node):
    with suppress(ConnectionError), call(node.port, 0) as link:
        return exchange([link], 1)


def takeovers(server):
    """Seconds from the signal to the other node's first 02."""
    name = server.new_database()
    times = {"kill -9": [], "SIGSTOP": [], "SIGTERM": []}
    with scratch_folder() as folder, pair(server.url(name), folder) as nodes:
        with call(nodes[0].port, 0) as link:
            exchange([link], OPEN_INCIDENTS)
        for node in reversed(nodes):
            node.stop()
        server.rows(_HISTORY.format(copies=EVENTS // 2), database=name)
        for node in nodes:
            node.start()

        def at_rest():
            members = is_ready(nodes[0]) and nodes[0].get("/v1/status")["cluster"]["nodes"]
            return members and all(m["up"] and m["logged_through"] > EVENTS for m in members)

        signals = signal.SIGKILL, signal.SIGSTOP, signal.SIGTERM
        for _ in range(TAKEOVERS):
            for taken, how in zip(times.values(), signals, strict=True):
                wait_until(at_rest, "both nodes' day logs to be whole", 900)
                started = time.perf_counter()
                nodes[0].process.send_signal(how)
                wait_until(lambda: first_answer(nodes[1]))
                taken.append(time.perf_counter() - started)
                nodes[0].kill()
                nodes[0].start()
                nodes.reverse()
    return times


def show(figures):
    for name, values in figures.items():
        digits = 0 if median(values) > 100 else 2
        low, middle, high = (f"{v:.{digits}f}" for v in (min(values), median(values), max(values)))
        print(f"  {name:36} {middle:>8} ({low} to {high})", flush=True)


def main():
    print(f"{machine()}; two nodes, a primary and a synchronous replica, all on this host")
    with replicated_server() as server:
        print(f"The median of {ROUNDS} alternating rounds: one circuit, then {CIRCUITS}")
        rounds = [one_round(server) for _ in range(ROUNDS)]
        show({name: [each[name] for each in rounds] for name in rounds[0]})
        print(f"Seconds to take over: lease {LEASE}, {EVENTS:,} events, {OPEN_INCIDENTS} open")
        show(takeovers(server))


if __name__ == "__main__":
    main()
