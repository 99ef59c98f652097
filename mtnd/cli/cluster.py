"""Move a node into a cluster's database, take one away, or try a cluster out on this host."""

import signal
import tempfile
import time
from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from mtnd.cli import options
from mtnd.cli.output import print_json, say
from mtnd.reports.tables import counted
from mtnd.storage.stores import open_database

_ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def configure(parser: ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    moving = actions.add_parser("import", help="move a stopped node into an empty database")
    forget = actions.add_parser("forget", help="take away a node that is gone for good")
    forget.add_argument("node", metavar="NODE")
    demo = actions.add_parser("demo", help="run a database and two nodes on this host")
    for action, job in ((moving, _import), (forget, _forget), (demo, _demo)):
        action.set_defaults(job=job)
        options.add_json(action)
    options.add_config(moving)
    options.add_config(forget)


def run(arguments: Namespace) -> int:
    arguments.job(arguments)
    return 0


def _import(arguments: Namespace) -> None:
    config = options.config_of(arguments)
    with open_database(config, prepared=False) as database:
        from mtnd.storage.postgres.moving import import_node

        done = import_node(database, config)
    if arguments.json:
        print_json(done._asdict() | {"kept_in": str(done.kept_in)})
        return
    events, incidents, tokens = map(counted, done[:3], ("event", "incident", "token"))
    say(f"Imported {events}, {incidents} and {tokens}")
    say(f"The old files are in {done.kept_in}. They hold patients' details, so remove them soon")
    if config.eisec:
        say("Copy the EISEC key to each other node, since it is not in the database")


def _forget(arguments: Namespace) -> None:
    with open_database(options.config_of(arguments)) as database:
        from mtnd.storage.postgres.moving import forget

        database.slow.write_now(lambda db: forget(db, arguments.node))
    if arguments.json:
        print_json({"node": arguments.node, "forgotten": True})
    else:
        say(f"Forgot node {arguments.node}. If it starts again, give it an empty log folder")


def _demo(arguments: Namespace) -> None:
    from mtnd.demo.cluster import LocalCluster

    for ending in _ENDINGS:
        signal.signal(ending, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="mtnd-cluster-") as folder:
        cluster = LocalCluster(Path(folder))
        try:
            with suppress(KeyboardInterrupt):
                cluster.start()
                while True:
                    for news in cluster.news():
                        print_json(news) if arguments.json else print(news["text"], flush=True)
                    time.sleep(0.2)
        finally:
            # A second Ctrl-C must not cut the tidying short.
            for ending in _ENDINGS:
                signal.signal(ending, signal.SIG_IGN)
            cluster.stop()
