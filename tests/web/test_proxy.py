"""What a proxy in front of the node changes."""

from pathlib import Path
from urllib.parse import quote

from twisted.logger import capturedLogs
from twisted.trial.unittest import SynchronousTestCase

from mtnd.config import config_from
from mtnd.config.schema import BadKey
from mtnd.web.stream import EventStream
from tests.samples import request_packet
from tests.web.rig import CFD, HOST, WebTest

FORWARDED = {
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Host": "dispatch.example",
    "X-Forwarded-For": "192.0.2.66, 198.51.100.7, 10.9.0.1",
}


class ProxyTest(WebTest):
    def log_in(self, **headers):
        return self.request("POST", "/v1/session", {"token": self.token}, headers, token=None)

    def cookie_scope(self, **headers):
        attributes = self.log_in(**headers).headers["Set-Cookie"].split("; ")
        return [each for each in attributes if each.startswith(("Path", "Secure"))]

    def address_logged(self, **headers):
        with capturedLogs() as logged:
            self.log_in(**headers)
        return logged[-1]["address"]


class SettingTests(SynchronousTestCase):
    def read(self, url):
        return config_from({"agency": "AMR", "api": {"public_url": url}}, Path()).api.public_url

    def test_it_is_written_as_a_browser_would(self):
        for given, url in {
            "HTTPS://Dispatch.Example:443/Amr": "https://dispatch.example/Amr/",
            "http://[::1]:8080": "http://[::1]:8080/",
        }.items():
            self.assertEqual(self.read(given), url)

    def test_what_cannot_be_an_origin_and_a_cookies_path_is_refused(self):
        for tail in ("", "a:0", "a:70000", "u@a", "a/?q", "a/#b", "a/b;c", "a/b c", "a/../b", "é"):
            error = self.assertRaises(BadKey, self.read, f"https://{tail}")
            self.assertIn("api.public_url", str(error))
        self.assertRaises(BadKey, self.read, "dispatch.example/amr/")


class PublicUrlTests(ProxyTest):
    api_settings = {"public_url": "https://dispatch.example/amr/"}

    def test_it_sets_the_cookies_scope_and_the_origin_that_may_write(self):
        for headers in ({}, {"Origin": "https://dispatch.example"}):
            self.assertEqual(self.cookie_scope(**headers), ["Path=/amr/", "Secure"])
        for origin in ("http://dispatch.example", "https://dispatch.example:8443", "null"):
            for host in (HOST, "dispatch.example"):
                self.assertProblem(self.log_in(Origin=origin, Host=host), 403)

    def test_a_browser_can_still_come_straight_to_the_node(self):
        self.assertEqual(self.cookie_scope(Origin=f"http://{HOST}"), ["Path=/"])

    def test_the_openapi_document_names_it(self):
        servers = self.get("/v1/openapi.json")["servers"]
        self.assertEqual(servers, [{"url": "https://dispatch.example/amr"}])


class TrustedTests(ProxyTest):
    api_settings = {"trusted_proxies": [CFD.host, "10.9.0.0/16"]}

    def test_its_scheme_and_host_are_believed(self):
        scope = self.cookie_scope(Origin="https://dispatch.example", **FORWARDED)
        self.assertEqual(scope, ["Path=/", "Secure"])

    def test_the_client_is_the_nearest_that_is_not_trusted(self):
        self.assertEqual(self.address_logged(**FORWARDED), "198.51.100.7")
        self.assertEqual(self.address_logged(**{"X-Forwarded-For": "1.2.3.4, \xe9"}), CFD.host)


class UntrustedTests(ProxyTest):
    api_settings = {"trusted_proxies": "10.9.0.0/16"}

    def test_nothing_that_it_forwards_is_believed(self):
        self.assertProblem(self.log_in(Origin="https://dispatch.example", **FORWARDED), 403)
        self.assertEqual(self.cookie_scope(**FORWARDED), ["Path=/"])
        self.assertEqual(self.address_logged(**FORWARDED), CFD.host)


class WatcherTests(ProxyTest):
    cad = {"require_watcher": True}

    def board(self, stream):
        cookie = self.log_in().headers["Set-Cookie"].partition(";")[0]
        return {"headers": {"Cookie": cookie, "Mtnd-Stream": stream}, "token": None}

    def poll_for_a_minute(self, **who):
        for _ in range(12):
            self.clock.advance(5)
            self.request("GET", "/v1/status", **who)

    def test_a_board_is_one_only_while_it_makes_requests_itself(self):
        for name in ("a", None):
            board = self.board(name)
            stream = self.stream(**board)
            self.poll_for_a_minute(**board)
            self.assertTrue(self.node.cad.up)
            for other in ({}, self.board("b"), self.board("")):
                self.poll_for_a_minute(**other)
                self.assertFalse(self.node.cad.up)
            self.assertEqual(self.from_cfd(request_packet(f"CFD400000000{len(name or '')}")), "")
            self.poll_for_a_minute(**board)
            self.assertTrue(self.node.cad.up)
            stream.close()
            self.poll_for_a_minute(**board)
            self.assertFalse(self.node.cad.up)

    def test_a_program_with_a_bearer_token_is_one_while_it_holds_its_stream(self):
        self.stream()
        self.clock.pump([EventStream.BOARD_SILENCE_SECONDS] * 10)
        self.assertTrue(self.node.cad.up)


class OpaqueIdTests(WebTest):
    def test_any_id_can_be_fetched_and_closed(self):
        for given in ("/A", "//B", "/", "C/", "D/close", "E%2F", "F?#", "G/../H"):
            self.from_cfd(request_packet(given))
            path = f"/v1/incidents/{quote(given, safe='')}"
            self.assertEqual(self.get(path)["id"], given)
            closed = self.request("POST", f"{path}/close").body
            self.assertEqual((closed["id"], closed["state"]), (given, "closed"))

    def test_its_slashes_need_no_escape(self):
        self.from_cfd(request_packet("/A/B"))
        self.assertEqual(self.get("/v1/incidents//A/B")["id"], "/A/B")
        self.assertEqual(self.request("POST", "/v1/incidents//A/B/close").body["state"], "closed")
