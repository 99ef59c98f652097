"""Searches of 100,000 incidents, and acknowledgments while they run. Linux only."""

import socket
import sys
import threading
import time
from random import Random
from statistics import median, quantiles
from urllib.parse import urlencode

from benchmarks.scale import BATCH, Sink, receive, timed
from benchmarks.traffic import agency, call, exchange, machine, running_node, scratch_folder
from mtnd.formatting import rfc3339
from tests.acceptance.harness import wait_until
from tests.samples import wire

REPEATS, REQUESTS, PAUSE_SECONDS = 10, 500, 0.02
SYLLABLES = ("al", "ber", "cor", "dun", "el", "fen", "gar", "hol", "ing", "mor", "ton", "wick")
COMPLAINTS = ("chest pain", "fell from a ladder", "short of breath", "seizure", "not awake")


def fill(circuit, cad, incidents):
    """Closed incidents of six packets, in 1,728 streets, with 40 units."""
    chance = Random(1)

    def name(syllables):
        return "".join(chance.choices(SYLLABLES, k=syllables)).title()

    for first in range(0, incidents, BATCH):
        ids = [f"{agency(0)}{3_000_000_000 + n}" for n in range(first, first + BATCH)]
        requests = (
            f"MI01{each}|F{each[-6:]}^A|1||D^{chance.randrange(1, 5000)}||{name(3)}|ST||CON"
            f"^|{name(3)}|AV^^Male, {chance.randrange(99)}, {chance.choice(COMPLAINTS)}"
            f"^{name(2)} {name(4)}||925555{chance.randrange(10_000):04}|Y^10D02¶"
            for each in ids
        )
        circuit.sendall(wire("".join(requests)))
        receive(circuit, BATCH)
        statuses = (
            f"{agency(0)}MI04{each}^M{number % 40}|AAM2^{status}¶"
            for number, each in enumerate(ids)
            for status in ("DI", "RG", "OS", "AA")
        )
        cad.sendall(wire("".join(statuses)))
        receive(circuit, 4 * BATCH)


def searches(started, ended):
    middle = rfc3339((started + ended) / 2)
    return {
        "A street": {"q": "alberton"},
        "One incident's id": {"q": "3000000777"},
        "A word in every incident": {"q": "male"},
        "Common words that never meet": {"q": "chest ladder male"},
        "The start of many words": {"q": "ber"},
        "A unit and a word": {"unit": "m7", "q": "seizure"},
        "A period": {"since": rfc3339(started), "until": middle},
        "A common word, long ago": {"q": "male", "until": rfc3339(started + 1)},
        "A word that is nowhere": {"q": "zebra"},
    }


def paced_latencies(link):
    latencies = []
    for _ in range(REQUESTS):
        latencies += exchange([link], 1)
        time.sleep(PAUSE_SECONDS)
    times = median(latencies), quantiles(latencies, n=100)[-1], max(latencies)
    return "median {:.1f} ms, 99th centile {:.1f}, slowest {:.1f}".format(*(t * 1e3 for t in times))


def measure(node, link, queries):
    def search(query):
        return node.get(f"/v1/incidents?state=all&order=newest&{urlencode(query)}")

    waited = timed(lambda: wait_until(lambda: "incomplete" not in search({"q": "x"}), patience=600))
    print(f"The index was complete {waited:.2f} s after the last packet")
    for name, query in queries.items():
        times = [timed(lambda query=query: search(query)) * 1000 for _ in range(REPEATS)]
        found = len(search(query)["incidents"])
        print(f"{name}: {found} shown, median {median(times):.0f} ms, slowest {max(times):.0f}")
    print(f"An 02 at rest: {paced_latencies(link)}")
    done, answered = threading.Event(), []

    def keep_searching():
        while not done.is_set():
            answered.extend(len(search(query)) for query in queries.values())

    searcher = threading.Thread(target=keep_searching)
    searcher.start()
    latencies = paced_latencies(link)
    done.set()
    searcher.join()
    print(f"An 02 during {len(answered):,} searches with no pause: {latencies}")


def main(incidents=100_000):
    print(f"{machine()}; {incidents:,} incidents")
    settings = {"cad": {"socket": "unix:cad.sock"}, "timers": {"assignment": 3600}}
    with (
        scratch_folder() as folder,
        running_node(folder, 1, **settings) as node,
        socket.socket(socket.AF_UNIX) as cad,
        call(node.port, 0) as link,
    ):
        cad.connect(str(folder / "cad.sock"))
        Sink([cad])
        started = time.time()
        fill(link, cad, incidents)
        measure(node, link, searches(started, time.time()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
