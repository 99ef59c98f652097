"""The files in etc/cluster, run on hosts that are network namespaces with no way out."""

import contextlib
import os
import pwd
import signal
import socket
import subprocess
import time
from pathlib import Path

import psycopg

from mtnd.demo.postgres import find_programs
from tests.acceptance.harness import PATIENCE, Line, wait_until
from tests.cluster.rig import ClusterTest, Server
from tests.faults.county import SOAK
from tests.faults.network import PrivateNetwork
from tests.samples import ROOT, request_packet
from tests.tools import require

SAMPLES = ROOT / "etc" / "cluster"
HERE, FLOATING, PROXY = "192.0.2.1", "192.0.2.10", "192.0.2.20"
AS_POSTGRES = "setpriv", "--reuid=postgres", "--regid=postgres", "--clear-groups", "env"


def ip(command, *within):
    subprocess.run([*within, require("ip", "/usr/sbin/ip"), *command.split()], check=True)


class Host:
    def __init__(self, test, address):
        self.address = address
        self._test = test
        self._link = f"to{address.rpartition('.')[2]}"
        self._processes = []
        test.addCleanup(self.die)
        self.enter = []
        holder = self.run(require("unshare"), "--net", "sleep", "900")
        namespace = Path(f"/proc/{holder.pid}/ns/net")
        wait_until(lambda: namespace.readlink() != Path("/proc/thread-self/ns/net").readlink())
        self.enter = [require("nsenter"), f"--net={namespace}"]
        ip(f"link add {self._link} up master lan type veth peer name eth0 netns {holder.pid}")
        for command in ("link set lo up", "link set eth0 up", f"addr add {address}/24 dev eth0"):
            ip(command, *self.enter)

    def run(self, *command):
        folder = self._test.folder
        with (folder / f"{self.address}.out").open("ab") as output:
            process = subprocess.Popen(
                [*self.enter, *map(str, command)],
                stdout=output,
                stderr=output,
                cwd=folder,
                start_new_session=True,
            )
        self._processes.append(process)
        return process

    def unplug(self):
        ip(f"link set {self._link} down")

    def die(self):
        while self._processes:
            process = self._processes.pop()
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


class SampleTest(ClusterTest):
    def setUp(self):
        PrivateNetwork(self)
        ip("link add lan up type bridge")
        ip(f"addr add {HERE}/24 dev lan")
        self.folder = self.temporary_folder()
        self.folder.chmod(0o755)
        self._numbers = iter(range(4_000_000_000, 5_000_000_000))

    def nodes_on_hosts(self, url):
        """The samples expect the standard ports."""
        server = {"listen": "tcp:142", "eavesdrop": "tcp:143", "trusted_proxies": PROXY}
        peers = {"CFD": {"calls_from": HERE, "eavesdrops_from": HERE}}
        nodes = []
        for name, address in (("a", "192.0.2.11"), ("b", "192.0.2.12")):
            node = self.member(name, url, server=server, api={"listen": "tcp:8142"}, peers=peers)
            node.host = Host(self, address)
            node.twistd = [*node.host.enter, *node.twistd]
            nodes.append(node.start())
        return nodes

    def served_at(self, *addresses, patience=PATIENCE):
        """Give the id of a request that is acknowledged at one of them."""

        def ask(address):
            incident_id = f"CFD{next(self._numbers)}"
            with contextlib.suppress(OSError), socket.create_connection((address, 142), 1) as link:
                line = Line(link)
                link.settimeout(3)
                line.send(request_packet(incident_id))
                return line.receive() == f"MI02{incident_id}" and incident_id
            return None

        return wait_until(lambda: next(filter(None, map(ask, addresses)), None), "an 02", patience)

    def report(self, what, since):
        if SOAK:
            print(f"\n      {what}: {time.monotonic() - since:.1f} s")


class AddressTests(SampleTest):
    def test_keepalived_and_haproxy_follow_the_active_node_when_its_host_is_lost(self):
        keepalived = require("keepalived", "/usr/sbin/keepalived")
        server = Server(listen_addresses=f"127.0.0.1,{HERE}")
        self.addCleanup(server.remove)
        server.create()
        with (server.data / "pg_hba.conf").open("a") as rules:
            rules.write("host all all 192.0.2.0/24 scram-sha-256\n")
        server.start()
        a, b = self.nodes_on_hosts(server.url().replace("127.0.0.1", HERE))
        for node in (a, b):
            files = f"--pid={node.folder}/pid", f"--vrrp_pid={node.folder}/vrrp.pid"
            options = "--dont-fork", "--no-syslog", "--log-console", "--vrrp", *files
            node.host.run(keepalived, *options, f"--use-file={SAMPLES}/keepalived.conf")
        Host(self, PROXY).run(
            require("haproxy", "/usr/sbin/haproxy"), "-f", SAMPLES / "haproxy.cfg"
        )
        served = [self.served_at(address) for address in (FLOATING, PROXY)]

        lost = time.monotonic()
        a.host.unplug()
        for address in (PROXY, FLOATING):
            served.append(self.served_at(address))
            self.report(f"served again at {address}, with a lease of {self.LEASE} s", lost)
        with socket.create_connection((PROXY, 143), PATIENCE) as link:
            wait_until(lambda: f"Eavesdrop circuit from CFD is up ({HERE})" in b.diagnostics)
            served.append(self.served_at(PROXY))
            overheard = Line(link)
            while served[-1] not in overheard.receive():
                pass
        with socket.create_connection((PROXY, 8142), PATIENCE) as link:
            link.sendall(b"GET /readyz HTTP/1.0\r\n\r\n")
            self.assertIn(b" 200 ", link.recv(100))
        wait_until(lambda: all(f"MI02{each}" in str(b.log_records("s")) for each in served))


class PatroniTests(SampleTest):
    """It takes a minute, and needs `patroni` and `etcd` where the user postgres can run them."""

    skip = None if SOAK else "only in `make soak`"

    def test_nothing_is_lost_when_the_primarys_host_is(self):
        patroni, etcd = require("patroni"), require("etcd")
        subprocess.run([*AS_POSTGRES, patroni, "--version"], check=True, stdout=subprocess.DEVNULL)
        hosts = [Host(self, f"192.0.2.{30 + number}") for number in (1, 2, 3)]
        peers = ",".join(f"{host.address}=http://{host.address}:2380" for host in hosts)
        for number, host in enumerate(hosts, 1):
            self.start_database(host, f"db{number}", patroni, etcd, peers)
        url = "postgresql://{}@" + ",".join(host.address for host in hosts) + "/{}"

        def as_superuser(query):
            options = {"target_session_attrs": "primary", "connect_timeout": 2, "autocommit": True}
            with (
                contextlib.suppress(psycopg.OperationalError),
                psycopg.connect(url.format("postgres:change-me-2", "postgres"), **options) as db,
            ):
                cursor = db.execute(query)
                return cursor.description and cursor.fetchall()
            return None

        replicas = "SELECT inet_server_addr(), sync_state FROM pg_stat_replication ORDER BY 2"
        wait_until(
            lambda: [s for _, s in as_superuser(replicas) or ()] == ["async", "sync"],
            "Patroni",
            240,
        )
        as_superuser("CREATE USER mtnd PASSWORD 'Lantern42'")
        as_superuser("CREATE DATABASE mtnd OWNER mtnd ENCODING 'UTF8'")
        nodes = self.nodes_on_hosts(url.format("mtnd:Lantern42", "mtnd"))
        addresses = [node.host.address for node in nodes]
        served = [self.served_at(*addresses) for _ in range(20)]
        self.assertNotIn("no synchronous replica", nodes[0].diagnostics)

        primary, lost = str(as_superuser(replicas)[0][0]), time.monotonic()
        next(host for host in hosts if host.address == primary).unplug()
        served.append(self.served_at(*addresses, patience=240))
        self.report("served again after Patroni's failover", lost)
        with psycopg.connect(url.format("mtnd:Lantern42", "mtnd"), connect_timeout=2) as db:
            stored = {name.decode() for (name,) in db.execute("SELECT id FROM mtnd.incidents")}
        self.assertLessEqual(set(served), stored)

    def start_database(self, host, name, patroni, etcd, peers):
        folder, user = self.folder / name, pwd.getpwnam("postgres")
        folder.mkdir()
        os.chown(folder, user.pw_uid, user.pw_gid)
        clients, others = (f"http://{host.address}:{port}" for port in (2379, 2380))
        host.run(
            *(etcd, f"--name={host.address}", f"--data-dir={folder}/etcd"),
            *(f"--listen-client-urls={clients}", f"--advertise-client-urls={clients}"),
            *(f"--listen-peer-urls={others}", f"--initial-advertise-peer-urls={others}"),
            f"--initial-cluster={peers}",
        )
        sample = (SAMPLES / "patroni.yml").read_text()
        for old, new in (
            ("name: db1", f"name: {name}"),
            (": 192.0.2.31:8008", f": {host.address}:8008"),
            (": 192.0.2.31:5432", f": {host.address}:5432"),
            ("/usr/lib/postgresql/15/bin", str(find_programs())),
            ("/var/lib/postgresql/mtnd", f"{folder}/data\n  pgpass: {folder}/pgpass"),
        ):
            sample = sample.replace(old, new)
        # The hosts share one file system and one kernel.
        sample += (
            f"  parameters: {{unix_socket_directories: {folder}}}\nwatchdog: {{mode: 'off'}}\n"
        )
        (folder / "patroni.yml").write_text(sample)
        process = host.run(*AS_POSTGRES, f"HOME={folder}", patroni, folder / "patroni.yml")
        self.addCleanup(self.stop_database, process, folder / "data" / "postmaster.pid")

    def stop_database(self, patroni, pid_file):
        patroni.kill()
        with contextlib.suppress(OSError):
            os.kill(int(pid_file.read_text().split()[0]), signal.SIGQUIT)
