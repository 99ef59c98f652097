"""Real `twistd -n mtnd` processes, and blocking clients for their ports. Loopback only."""

import fcntl
import json
import os
import queue
import random
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from functools import cache
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from typing import NamedTuple

from twisted.trial.unittest import SynchronousTestCase

from tests.samples import ROOT, shown, wire

# How long a test waits for what must happen. It bounds a failure and measures nothing.
PATIENCE = 30

TWISTD = [sys.executable, "-c", "from twisted.scripts.twistd import run; run()"]
MTND = [sys.executable, "-m", "mtnd"]
QUICK_REDIAL = {"redial_min": 0.1, "redial_max": 0.3}

_handed_out = set()


def environment(**more):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("MTND_")}
    # Or each of some hundreds of processes would compile the whole package again.
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)
    return {**inherited, "PYTHONPATH": str(ROOT), **more}


def heed_sigint():
    """For a child: a shell's background job ignores SIGINT, and so would all that it starts."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def free_port():
    """Below the range that the kernel lends to outgoing calls, so that it stays free."""
    locks = _port_locks()
    while True:
        port = random.SystemRandom().randrange(15000, 32000)
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            if port not in _handed_out:
                # A lock on that byte keeps the port from every other run until this one ends.
                fcntl.lockf(locks, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, port)
                _handed_out.add(port)
                return port


@cache
def _port_locks():
    file = Path(tempfile.gettempdir(), f"mtnd-test-ports-{os.getuid()}")
    return os.open(file, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)


def endpoint(port):
    return f"tcp:{port}:interface=127.0.0.1"


def wait_until(condition, what="the condition", patience=PATIENCE):
    """Give the condition's first true value."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return value


def to_toml(settings):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {value(v)}" for k, v in item.items()) + "}"
        return json.dumps(str(item) if isinstance(item, Path) else item)

    return "".join(f"{key} = {value(item)}\n" for key, item in settings.items())


def run_mtnd(*arguments, input=b"", cwd=None, **variables):
    """Run the `mtnd` command. `stdout` is bytes, and `out` and `err` are text."""
    done = subprocess.run(
        [*MTND, *map(str, arguments)],
        input=input,
        capture_output=True,
        cwd=cwd,
        env=environment(**variables),
        timeout=4 * PATIENCE,
    )
    done.out, done.err = done.stdout.decode(errors="replace"), done.stderr.decode(errors="replace")
    return done


class Response(NamedTuple):
    status: int
    body: object
    headers: object


class RunningNode:
    """A node in a folder of its own. Change `settings`, then `start` or `write_config`."""

    def __init__(self, folder, agency, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.agency = agency
        self.port, self.eavesdrop_port, self.api_port = free_port(), free_port(), free_port()
        self.config = self.folder / "mtnd.toml"
        self.state = self.folder / settings.get("state_dir", "state")
        self.twistd = TWISTD
        self.process = None
        self.settings = {
            "agency": agency,
            "server": {"listen": endpoint(self.port), "eavesdrop": endpoint(self.eavesdrop_port)},
            "api": {"listen": endpoint(self.api_port)},
            **settings,
            "timers": QUICK_REDIAL | settings.get("timers", {}),
        }

    @property
    def address(self):
        return f"127.0.0.1:{self.port}"

    @property
    def eavesdrop_address(self):
        return f"127.0.0.1:{self.eavesdrop_port}"

    @property
    def url(self):
        return f"http://127.0.0.1:{self.api_port}"

    @property
    def token(self):
        return (self.state / "api.token").read_text().strip()

    @property
    def diagnostics(self):
        return (self.folder / "twistd.out").read_text(errors="replace")

    def write_config(self):
        self.config.write_text(to_toml(self.settings))

    def launch(self, *twistd_options, **popen_options):
        self.write_config()
        with (self.folder / "twistd.out").open("ab") as output:
            self._earlier_output = output.tell()
            self.process = subprocess.Popen(
                [*self.twistd, "-n", *twistd_options, "mtnd", "--config", str(self.config)],
                **{"cwd": self.folder, "env": environment(), **popen_options},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        return self

    def wait_ready(self):
        def ready():
            if self.process.poll() is not None:
                raise AssertionError(f"the node ended:\n{self.diagnostics}")
            output = (self.folder / "twistd.out").read_bytes()
            return b" is ready" in output[self._earlier_output :]

        wait_until(ready, f"{self.agency} to start")
        return self

    def start(self, *twistd_options, **popen_options):
        return self.launch(*twistd_options, **popen_options).wait_ready()

    def stop(self, how=signal.SIGTERM):
        """Give the exit status."""
        if self.process is None:
            return None
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)

    def kill(self):
        self.stop(signal.SIGKILL)

    def request(self, method, path, body=None, headers=None, token=True):
        headers = dict(headers or {})
        if token:
            headers["Authorization"] = f"Bearer {self.token if token is True else token}"
        data = json.dumps(body) if isinstance(body, dict) else body
        with closing(HTTPConnection("127.0.0.1", self.api_port, PATIENCE)) as connection:
            connection.request(method, path, data, headers)
            response = connection.getresponse()
            data = response.read()
        is_json = data and "json" in response.headers.get("Content-Type", "")
        return Response(response.status, json.loads(data) if is_json else data, response.headers)

    def get(self, path):
        response = self.request("GET", path)
        assert response.status == 200, response
        return response.body

    def post(self, path, body=None, **options):
        return self.request("POST", path, body, **options)

    def send(self, to, message):
        """Give the event of a message that must be sent."""
        response = self.post("/v1/messages", {"message": message, **({"to": to} if to else {})})
        assert response.status == 201, response
        return response.body

    def events(self, after=0):
        events = []
        while True:
            page = self.get(f"/v1/events?after={events[-1]['seq'] if events else after}")
            events += page["events"]
            if not page["more"]:
                return events

    def alerts(self, kind=None):
        return [a for a in self.get("/v1/alerts")["alerts"] if kind in (None, a["kind"])]

    def wait_for_alert(self, kind):
        return wait_until(lambda: self.alerts(kind), f"the alert {kind}")[0]

    def wait_for_incident(self, incident_id, state):
        def reached():
            response = self.request("GET", f"/v1/incidents/{incident_id}")
            return response.status == 200 and response.body["state"] == state and response.body

        return wait_until(reached, f"{incident_id} to be {state} at {self.agency}")

    def wait_for_circuit(self, peer, role, up=True):
        def reached():
            circuits = self.get("/v1/status")["circuits"]
            return any((c["peer"], c["role"], c["up"]) == (peer, role, up) for c in circuits)

        wait_until(reached, f"{self.agency}'s {role} circuit with {peer} to have up={up}")

    def wait_for_logs(self):
        """They are written behind the traffic, by a thread that a scrape waits for."""
        if self.process and self.process.poll() is None:
            with suppress(OSError, HTTPException):
                self.request("GET", "/metrics")

    def log_records(self, letter):
        """Each record of the `s` or `c` day logs, without its EOT, in the notation of `wire`."""
        self.wait_for_logs()
        files = sorted((self.state / "log").glob(f"m{letter}????.log"), key=os.path.getmtime)
        data = b"".join(file.read_bytes() for file in files)
        assert data.endswith(b"\x04") or not data, "the last record is torn"
        return [shown(record) for record in data.split(b"\x04")[:-1]]

    def mtnd(self, *arguments, **options):
        return run_mtnd(*arguments, MTND_CONFIG=str(self.config), **options)


class Line:
    """A peer's end of a socket that carries EOT-delimited text, in the notation of `wire`."""

    def __init__(self, link):
        self.socket = link
        self.socket.settimeout(PATIENCE)
        self._buffer = b""

    def send(self, text):
        self.socket.sendall(wire(text))

    def receive(self):
        """The next frame without its EOT, or None once the other end has closed."""
        while b"\x04" not in self._buffer:
            try:
                data = self.socket.recv(65536)
            except ConnectionResetError:
                data = b""
            if not data:
                return None
            self._buffer += data
        frame, _, self._buffer = self._buffer.partition(b"\x04")
        return shown(frame)

    def close(self):
        self.socket.close()


class Stream:
    """A reader of the event stream. `next` gives None once it has ended."""

    def __init__(self, node, query="", headers=None, token=None):
        connection = HTTPConnection("127.0.0.1", node.api_port)
        authorization = {"Authorization": f"Bearer {token or node.token}"}
        connection.request(
            "GET",
            f"/v1/events?{query}",
            headers={"Accept": "text/event-stream", **authorization, **(headers or {})},
        )
        self._socket = connection.sock
        self._response = connection.getresponse()
        assert self._response.status == 200, self._response.read()
        self._events = queue.Queue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def next(self, wanted=lambda event: True):
        while (event := self._events.get(timeout=PATIENCE)) and not wanted(event):
            pass
        return event

    def next_message(self, kind):
        return self.next(lambda event: event.get("message", {}).get("type") == kind)

    def close(self):
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._reader.join(PATIENCE)
        self._response.close()
        self._socket.close()

    def _read(self):
        with suppress(Exception):
            for line in self._response:
                if line.startswith(b"data: "):
                    self._events.put(json.loads(line[6:]))
        self._events.put(None)


class AcceptanceTest(SynchronousTestCase):
    """Whatever these methods start is ended with the test."""

    def temporary_folder(self):
        """With a short path, since that of a Unix socket has a limit."""
        folder = Path(tempfile.mkdtemp(prefix="mtnd-"))
        self.addCleanup(shutil.rmtree, folder, ignore_errors=True)
        return folder

    def node(self, agency, **settings):
        """Not started yet. A traceback in its diagnostic log fails the test."""
        node = RunningNode(self.temporary_folder(), agency, **settings)
        self.addCleanup(self._finish, node)
        return node

    def provider(self, **settings):
        """AMR, started. CFD may call and eavesdrop."""
        peers = {"CFD": {"calls_from": ["127.0.0.1"], "eavesdrops_from": ["127.0.0.1"]}}
        return self.node("AMR", **{"peers": peers, **settings}).start()

    def requestor(self, provider, **settings):
        """CFD, with its circuit to the provider up."""
        node = self.node("CFD", **{"peers": {"AMR": {"dial": provider.address}}, **settings})
        node.start().wait_for_circuit("AMR", "client")
        return node

    def call(self, port, source="127.0.0.1"):
        line = Line(socket.create_connection(("127.0.0.1", port), PATIENCE, (source, 0)))
        self.addCleanup(line.close)
        return line

    def stream(self, node, query="", **options):
        stream = Stream(node, query, **options)
        self.addCleanup(stream.close)
        return stream

    def _finish(self, node):
        if node.process:
            node.kill()
            self.assertNotIn("Traceback", node.diagnostics)
