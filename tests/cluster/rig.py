"""The suite's own PostgreSQL, real nodes on it, and ways to do it harm."""

import atexit
import os
import select
import shutil
import signal
import socket
import threading
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path

import psycopg

from mtnd.cli.errors import Failed
from mtnd.demo.postgres import LocalPostgres
from tests.acceptance.eisec_harness import EisecTest
from tests.acceptance.harness import free_port, wait_until
from tests.samples import request_packet
from tests.tools import unavailable

_numbers = count()


class Server(LocalPostgres):
    """Only processes are killed here, so it need not wait for the disk."""

    def __init__(self, **settings):
        try:
            super().__init__(free_port(), **{"fsync": "off", "shared_buffers": "32MB", **settings})
        except Failed as error:
            raise unavailable(str(error)) from None

    def started(self):
        self.create()
        self.start()
        return self

    def rows(self, query, *parameters, database="postgres"):
        with psycopg.connect(self.url(database), autocommit=True) as db:
            cursor = db.execute(query, parameters or None)
            return cursor.fetchall() if cursor.description else []

    def new_database(self, options=""):
        name = f"test{next(_numbers)}"
        self.rows(f"CREATE DATABASE {name} {options}")
        return name

    def backends(self, application):
        query = "SELECT pid FROM pg_stat_activity WHERE application_name LIKE %s"
        return [pid for (pid,) in self.rows(query, application)]

    def follow(self, primary):
        """Start afresh as its replica."""
        self.password = primary.password
        shutil.rmtree(self.data, ignore_errors=True)
        options = "--write-recovery-conf", "--checkpoint=fast", "--no-sync", "--no-manifest"
        self.run("pg_basebackup", *options, "-d", primary.url(), "-D", self.data)
        self.start()
        in_step = "SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync'"
        wait_until(lambda: primary.rows(in_step), "the replica to be in step")

    def kill(self):
        """Every process at one moment, as when its host dies."""
        pid = self.process.pid
        os.kill(pid, signal.SIGSTOP)
        tasks = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        for each in (*map(int, tasks), pid):
            with suppress(ProcessLookupError):
                os.kill(each, signal.SIGKILL)
        self.process.wait()

    def promote(self):
        self.run("pg_ctl", "promote", "-D", self.data)


@cache
def shared_server():
    """For tests that do it no lasting harm. Each has a database of its own."""
    server = Server()
    atexit.register(server.remove)
    return server.started()


class Relay:
    """The network between one node and one server. While it is cut, whatever is sent waits."""

    def __init__(self, target):
        self.open = threading.Event()
        self.open.set()
        self._target = target
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self.open.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                threading.Thread(target=self._carry, args=(near,), daemon=True).start()

    def _carry(self, near):
        self.open.wait()
        with suppress(OSError), near, socket.create_connection(("127.0.0.1", self._target)) as far:
            for each in (near, far):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            waiting = select.poll()
            waiting.register(near, select.POLLIN)
            waiting.register(far, select.POLLIN)
            while True:
                for descriptor, _ in waiting.poll():
                    source, sink = (near, far) if descriptor == near.fileno() else (far, near)
                    self.open.wait()
                    if not (data := source.recv(1 << 16)):
                        return
                    sink.sendall(data)


def is_ready(node):
    with suppress(OSError):
        return node.request("GET", "/readyz", token=None).status == 200
    return False


def role(node):
    return node.get("/v1/status")["cluster"]["role"]


def alerts(node, cause):
    return [alert for alert in node.alerts() if alert["cause"] == cause]


def pages(node):
    """What its alert command was given."""
    file = node.folder / "pages"
    return file.read_text() if file.exists() else ""


class ClusterTest(EisecTest):
    # Long enough that a busy machine does not lose it.
    LEASE = 3

    def setUp(self):
        self.server = shared_server()
        self.database = self.server.new_database()

    def rows(self, query, *parameters):
        return self.server.rows(query, *parameters, database=self.database)

    def settings(self, name, url=None):
        return {
            "database": url or self.server.url(self.database),
            "node": name,
            "lease": self.LEASE,
        }

    def member(self, name, url=None, **settings):
        """AMR, not started yet. CFD may call."""
        usual = {
            "peers": {"CFD": {"calls_from": "127.0.0.1"}},
            "alerts": {"command": ["sh", "-c", "cat >> pages"]},
            "cluster": self.settings(name, url),
        }
        node = self.node("AMR", **usual | settings)
        node.name = name
        node.write_config()
        return node

    def pair(self, **settings):
        return self.member("a", **settings).start(), self.member("b", **settings).start()

    def relayed(self, name, *servers, **settings):
        """A member with `relays` to each server."""
        relays = [Relay(server.port) for server in servers]
        for relay in relays:
            self.addCleanup(relay.close)
        hosts = ",".join(f"127.0.0.1:{relay.port}" for relay in relays)
        url = f"postgresql://mtnd:{servers[0].password}@{hosts}/{self.database}?sslmode=disable"
        node = self.member(name, url, **settings)
        node.relays = relays
        return node

    def acknowledged(self, node, incident_id, source="127.0.0.1"):
        """Give the circuit on which it was."""
        line = self.call(node.port, source)
        line.send(request_packet(incident_id))
        self.assertEqual(line.receive(), f"MI02{incident_id}")
        return line

    def wait_active(self, node):
        wait_until(lambda: is_ready(node), f"node {node.name} to be active")
