from mtnd.storage.tokens import FRESH_SECONDS
from tests.samples import request, request_packet
from tests.web.rig import HOST, Connection, WebTest

OPEN = {"/", "/healthz", "/readyz", "/static/{name}"}


class TokenTests(WebTest):
    def guarded(self):
        return [
            (route.method, route.path.replace("{id}", "1"))
            for route in self.api.routes
            if route.path not in OPEN and (route.path != "/v1/session" or route.method == "GET")
        ]

    def test_every_route_but_health_and_the_boards_files_needs_a_token(self):
        for method, path in self.guarded():
            for token in (None, "wrong", self.token[:-1], "\xe9"):
                response = self.request(method, path, token=token)
                self.assertProblem(response, 401)
                self.assertIn("Bearer", response.headers["WWW-Authenticate"])
        for path in ("/", "/healthz", "/readyz", "/static/main.js"):
            self.assertEqual(self.request("GET", path, token=None).status, 200)

    def test_a_read_only_token_reads_but_does_not_act(self):
        wall = self.tokens.create("wall", read_only=True)
        self.assertEqual(self.request("GET", "/v1/incidents", token=wall).status, 200)
        for method, path in self.guarded():
            if method != "GET":
                self.assertProblem(self.request(method, path, token=wall), 403)
        self.assertProblem(self.finish(self.stream("cad=1", token=wall)), 403)

    def test_every_action_is_journalled_with_the_tokens_name(self):
        desk = self.tokens.create("desk-2", read_only=False)
        self.from_cfd(request_packet("CFD4000000001"))
        (alert,) = self.get("/v1/alerts")["alerts"]
        self.send("SRM", request(), token=desk)
        self.request("POST", f"/v1/alerts/{alert['id']}/clear", token=desk)
        self.request("POST", "/v1/incidents/CFD4000000001/close", token=desk)
        actions = [(e["kind"], e["by"]) for e in self.get("/v1/events")["events"] if "by" in e]
        self.assertEqual(actions, [(kind, "desk-2") for kind in ("message", "alert", "incident")])

    def test_a_revoked_token_gets_no_further_event(self):
        desk = self.tokens.create("desk", read_only=False)
        stream = self.stream(token=desk)
        self.tokens.revoke("desk")
        self.clock.advance(FRESH_SECONDS)
        self.from_cfd(request_packet("CFD4000000001"))
        self.assertEqual(stream.events(), [])
        self.assertFalse(self.node.cad.watched)
        self.assertProblem(self.request("GET", "/v1/status", token=desk), 401)

    def test_a_quiet_stream_ends_when_its_token_is_revoked(self):
        self.stream(token=self.tokens.create("desk", read_only=False))
        self.assertTrue(self.node.cad.watched)
        self.tokens.revoke("desk")
        self.clock.advance(FRESH_SECONDS)
        self.assertFalse(self.node.cad.watched)

    def test_a_damaged_file_of_named_tokens_does_not_shut_out_a_running_cad(self):
        cad = self.tokens.create("cad", read_only=False)
        self.assertEqual(self.request("GET", "/v1/status", token=cad).status, 200)
        (self.folder / "tokens.json").write_text("{")
        self.clock.advance(FRESH_SECONDS)
        self.assertEqual(self.send("SRM", request(), token=cad).status, 201)
        self.assertProblem(self.request("GET", "/v1/status", token="wrong"), 401)


class CookieTests(WebTest):
    def log_in(self, token):
        response = self.request("POST", "/v1/session", {"token": token}, token=None)
        return response, {"Cookie": response.headers.get("Set-Cookie", "").partition(";")[0]}

    def test_a_token_is_exchanged_for_a_cookie_that_scripts_and_other_sites_cannot_use(self):
        response, cookie = self.log_in(self.token)
        attributes = response.headers["Set-Cookie"].lower()
        self.assertIn("httponly", attributes)
        self.assertIn("samesite=strict", attributes)
        self.assertNotIn(self.token, attributes)
        who = self.request("GET", "/v1/session", headers=cookie, token=None)
        self.assertEqual(who.body, {"name": "admin", "read_only": False})

    def test_a_wrong_token_gets_no_cookie(self):
        response, cookie = self.log_in("wrong")
        self.assertProblem(response, 401)
        self.assertEqual(cookie, {"Cookie": ""})
        self.assertProblem(self.log_in(7)[0], 422, "token")

    def test_a_cookie_ends_with_its_token(self):
        _, cookie = self.log_in(self.tokens.create("desk", read_only=False))
        self.tokens.revoke("desk")
        self.clock.advance(FRESH_SECONDS)
        self.assertProblem(self.request("GET", "/v1/status", headers=cookie, token=None), 401)

    def test_logging_out_or_in_again_expires_our_cookie_and_not_another_nodes(self):
        _, cookie = self.log_in(self.token)
        headers = {"Cookie": f"mtnd-AMR-other=0123; {cookie['Cookie']}; mtnd-AMR-third=4567"}
        self.assertEqual(self.request("GET", "/v1/status", headers=headers, token=None).status, 200)
        desk = {"token": self.tokens.create("desk", read_only=True)}
        for method, body in (("DELETE", b""), ("POST", desk)):
            response = self.request(method, "/v1/session", body, headers, token=None)
            ended = [c for c in response.headers.get_all("Set-Cookie") if "Max-Age=0" in c]
            self.assertEqual([c.split("=")[0] for c in ended], [cookie["Cookie"].split("=")[0]])

    def test_a_cookie_of_the_first_release_still_works(self):
        cookie = {"Cookie": f"mtnd-AMR-8142={self.tokens.all()[0].cookie}"}
        self.assertEqual(self.request("GET", "/v1/status", headers=cookie, token=None).status, 200)

    def test_writes_from_other_origins_are_refused(self):
        _, cookie = self.log_in(self.token)
        for foreign in (
            {"Origin": "http://elsewhere.example"},
            {"Origin": "http://board.example:8000"},
            {"Origin": "null"},
            {"Origin": "http://["},
            {"Sec-Fetch-Site": "same-site", "Origin": f"http://{HOST}"},
            {"Sec-Fetch-Site": "cross-site"},
        ):
            self.assertProblem(
                self.send("SRM", request(), headers=cookie | foreign, token=None), 403
            )
        self.assertEqual(self.srm.taken(), b"")
        for own in ({"Origin": f"http://{HOST}"}, {"Sec-Fetch-Site": "same-origin"}):
            self.assertEqual(
                self.send("SRM", request(), headers=cookie | own, token=None).status, 201
            )

    def test_an_origin_header_that_is_not_text_is_refused(self):
        connection = Connection(self.web)
        connection.protocol.dataReceived(
            b"DELETE /v1/session HTTP/1.1\r\nHost: a\r\nSec-Fetch-Site: \xe9\r\n\r\n"
        )
        self.assertProblem(self.finish(connection), 403)

    def test_another_origin_cannot_pose_as_a_watcher(self):
        self.assertProblem(self.finish(self.stream(headers={"Sec-Fetch-Site": "same-site"})), 403)
