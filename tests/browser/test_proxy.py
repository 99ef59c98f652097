"""The board through a real nginx, set up as the sample has it."""

import contextlib
import socket
import subprocess

from tests.acceptance.harness import PATIENCE, TWISTD, free_port, wait_until
from tests.browser.browsing import BrowserTest
from tests.certificates import Authority
from tests.faults.network import PrivateNetwork
from tests.samples import ROOT, request_packet
from tests.tools import require

TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
POST = "path => fetch(path, {method: 'POST'}).then(answer => answer.status)"


class ProxyTest(BrowserTest):
    def behind_nginx(self, **settings):
        """AMR, not yet started, whose `url` is the proxy's."""
        nginx = require("nginx", "/usr/sbin/nginx")
        amr = self.node("AMR", peers={"CFD": {"calls_from": "127.0.0.1"}}, **settings)
        self.port, folder = free_port(), amr.folder
        self.url = f"https://127.0.0.1:{self.port}/amr/"
        amr.settings["api"] |= {"public_url": self.url, "trusted_proxies": ["127.0.0.1"]}
        identity = Authority(folder).issue("dispatch.example")
        sample = (ROOT / "etc/nginx.conf").read_text()
        for old, new in {
            "listen 443": f"listen 127.0.0.1:{self.port}",
            "8142": str(amr.api_port),
            "/etc/ssl/dispatch.example.pem": identity["certificate"],
            "/etc/ssl/private/dispatch.example.key": identity["key"],
        }.items():
            sample = sample.replace(old, new)
        paths = "".join(f"{name}_temp_path {folder}/{name};" for name in TEMPORARY)
        (folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {folder}/nginx.pid; error_log stderr crit;"
            f"events {{}} http {{ {paths}\n{sample} }}"
        )
        process = subprocess.Popen([nginx, "-e", "stderr", "-c", folder / "nginx.conf"])
        self.addCleanup(process.wait, PATIENCE)
        self.addCleanup(process.kill)

        def listens():
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return True

        wait_until(listens, "nginx to listen")
        return amr

    def open_board(self, page, url, node=None):
        page.goto(f"{url}#token={node.token}" if node else url)
        self.expect(page.locator("#live")).to_have_text("● Live")
        return page


class PrefixTests(ProxyTest):
    def test_it_follows_and_acts_with_a_secure_cookie_even_on_an_id_with_slashes(self):
        amr = self.behind_nginx().start()
        page = self.open_board(self.page(ignore_https_errors=True), self.url.rstrip("/"), amr)
        [cookie] = page.context.cookies()
        self.assertEqual((cookie["path"], cookie["secure"]), ("/amr/", True))
        self.call(amr.port).send(request_packet("//A/../B"))
        self.shows(page, "#incidents", "Elm")
        self.assertEqual(page.evaluate(POST, "v1/incidents/%2F%2FA%2F..%2FB/close"), 200)
        self.assertEqual(amr.get("/v1/incidents")["incidents"], [])
        self.open_board(page, f"{amr.url}/", amr)

    def test_boards_of_two_nodes_of_one_agency_on_one_host_both_stay_logged_in(self):
        nodes = [self.provider(), self.provider()]
        page = self.page()
        for node in nodes:
            self.open_board(page, f"{node.url}/", node)
        self.open_board(page, f"{nodes[0].url}/")
        page.evaluate("fetch('v1/session', {method: 'DELETE'})")
        self.assertEqual(len(page.context.cookies()), 1)
        self.open_board(page, f"{nodes[1].url}/")


class VanishingTests(ProxyTest):
    shares_browser = False

    def setUp(self):
        self.network = PrivateNetwork(self)
        super().setUp()

    def test_a_board_whose_computer_vanishes_stops_being_a_watcher(self):
        amr = self.behind_nginx(cad={"require_watcher": True})
        sooner = "from mtnd.web.stream import EventStream as S; S.BOARD_SILENCE_SECONDS = 6"
        amr.twistd = [*TWISTD[:-1], f"{sooner}\n{TWISTD[-1]}"]
        self.open_board(self.page(ignore_https_errors=True), self.url, amr.start())
        wait_until(lambda: amr.get("/v1/status")["cad"] == "up", "the board to count")
        self.network.drop(self.port)
        amr.wait_for_alert("cad-down")
        wait_until(lambda: "at 127.0.0.1 is silent" in amr.diagnostics, "the reason")
        self.network.mend()
        wait_until(lambda: amr.get("/v1/status")["cad"] == "up", "the board to count again")
