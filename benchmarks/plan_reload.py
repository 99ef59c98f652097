"""How long an 02 takes while a node reloads a plan: `python -m benchmarks.plan_reload FILE`."""

import signal
import sys
import time
from pathlib import Path
from statistics import median

from benchmarks.traffic import call, exchange, machine, running_node, scratch_folder

ROUNDS = 10
PAUSE = 0.005


def latencies_until(link, is_done):
    found = []
    while not is_done():
        found += exchange([link], 1)
        time.sleep(PAUSE)
    return found


def measure(node, link):
    """The 02s of one reload, and of as long again without one."""
    reloads = node.diagnostics.count("settings were reloaded")
    started = time.monotonic()
    node.process.send_signal(signal.SIGHUP)
    during = latencies_until(link, lambda: node.diagnostics.count("were reloaded") > reloads)
    end = 2 * time.monotonic() - started
    return during, latencies_until(link, lambda: time.monotonic() > end)


def main():
    plan = {"file": Path(sys.argv[1]).absolute()}
    with (
        scratch_folder() as folder,
        running_node(folder, 1, plan=plan) as node,
        call(node.port, 0) as link,
    ):
        exchange([link], 20)
        rounds = [measure(node, link) for _ in range(ROUNDS)]
    print(f"{machine()}; {ROUNDS} reloads")
    for name, times in zip(("reloading", "at rest"), zip(*rounds, strict=True), strict=True):
        every = [1000 * seconds for one in times for seconds in one]
        usual = 1000 * median(map(max, times))
        print(
            f"{name}: {len(every)} requests, median {median(every):.1f} ms, "
            f"slowest {max(every):.0f} ms, or {usual:.0f} in a median round"
        )


if __name__ == "__main__":
    main()
