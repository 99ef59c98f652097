import json

from mtnd.node.raw_link import RawLinkFactory
from tests.samples import request, shown
from tests.web.rig import Connection, WebTest

KEY = {"Idempotency-Key": "call-17"}


class SendTests(WebTest):
    def test_a_request_gets_an_id_and_its_event(self):
        response = self.send("srm", request())
        event = response.body
        self.assertEqual((response.status, event["flag"], event["direction"]), (201, "S", "out"))
        self.assertRegex(event["message"]["incident_id"], r"^AMR\d{10}$")
        self.assertEqual(self.srm.taken().decode(), event["packet"])

    def test_a_type_20_has_no_to(self):
        message = {"type": "20", "unit_id": "61", "status": "U"}
        self.assertProblem(self.send("CFD", message), 422, "to")
        self.assertEqual(self.request("POST", "/v1/messages", {"message": message}).status, 201)
        (unit,) = self.get("/v1/units")["units"]
        self.assertEqual((unit["agency"], unit["unit_id"], unit["service"]), ("AMR", "61", "U"))

    def test_a_refusal_names_the_field_and_sends_nothing(self):
        for field, body in {
            "to": {"to": "XXX", "message": request()},
            "message": {"to": "SRM"},
            "type": {"to": "SRM", "message": {"type": 1}},
            "adress": {"to": "SRM", "message": request(adress={})},
            "address.number": {"to": "SRM", "message": request(address={"number": 12})},
            "address": {"to": "SRM", "message": {"type": "01", "response_code": "D"}},
            "response_code": {"to": "SRM", "message": request(determinant=None)},
            "text": {"to": "SRM", "message": request(text="x" * 4000)},
            "incident_id": {"to": "SRM", "message": request(incident_id="X" * 14)},
            "location_id": {"to": "SRM", "message": request(location_id=7)},
            "urgent": {"to": "SRM", "message": request(), "urgent": True},
        }.items():
            self.assertProblem(self.request("POST", "/v1/messages", body), 422, field)
        self.assertEqual(self.srm.taken(), b"")

    def test_text_cannot_end_a_field_or_a_packet(self):
        self.send("SRM", {"type": "10", "text": "a\x1cb\x1ec\x04MI90\x04"})
        self.assertEqual(shown(self.srm.taken()), "MI10a b c MI90¶")

    def test_with_the_circuit_down_the_answer_is_503(self):
        self.srm.close()
        response = self.send("SRM", request())
        self.assertProblem(response, 503)
        self.assertIn("telephone", response.body["detail"])

    def test_with_the_journal_failing_nothing_is_sent(self):
        self.break_journal()
        self.assertProblem(self.send("SRM", request()), 503)
        self.assertEqual(self.srm.taken(), b"")
        for path in ("/healthz", "/readyz"):
            self.assertProblem(self.request("GET", path, token=None), 503)
        self.assertEqual([a["kind"] for a in self.get("/v1/alerts")["alerts"]], ["storage"])

    def test_a_caller_that_hangs_up_before_the_commit_harms_nothing(self):
        self.begin("POST", "/v1/messages", {"to": "SRM", "message": request()}, KEY).close()
        self.settle()
        self.assertEqual(self.send("SRM", request(), headers=KEY).status, 201)
        self.assertEqual(self.srm.taken().count(b"MI01"), 1)


class IdempotencyTests(WebTest):
    def test_a_repeat_gives_the_first_answer_and_sends_nothing(self):
        first = self.send("SRM", request(), headers=KEY)
        self.srm.taken()
        reordered = dict(reversed(request().items()))
        self.assertEqual(self.send("SRM", reordered, headers=KEY)[:2], first[:2])
        self.assertEqual(self.srm.taken(), b"")

    def test_two_at_once_send_one_packet(self):
        body = {"to": "SRM", "message": request()}
        both = [self.begin("POST", "/v1/messages", body, KEY) for _ in range(2)]
        first, second = map(self.finish, both)
        self.assertEqual(first[:2], second[:2])
        self.assertEqual(self.srm.taken().count(b"MI01"), 1)

    def test_a_key_reused_for_another_message_is_refused(self):
        self.send("SRM", request(), headers=KEY)
        self.assertProblem(
            self.send("SRM", request(text="Fall"), headers=KEY), 422, "Idempotency-Key"
        )

    def test_a_key_that_was_not_sent_can_be_tried_again(self):
        self.cfd.protocol.writable = False
        notice = {"type": "80", "text": "Hello"}
        self.assertProblem(self.send("CFD", notice, headers=KEY), 503)
        self.cfd.protocol.writable = True
        self.assertEqual(self.send("CFD", notice, headers=KEY).status, 201)

    def test_a_key_has_a_length_limit(self):
        long_key = {"Idempotency-Key": "k" * 256}
        self.assertProblem(self.send("SRM", request(), headers=long_key), 422, "Idempotency-Key")


class BodyTests(WebTest):
    def post(self, body, headers=None):
        return self.request("POST", "/v1/messages", body, headers)

    def test_what_is_not_json_gets_400(self):
        for body in (b"", b"{", b"\xff", b"[" * 60_000, b'{"to": "\\ud800"}'):
            self.assertProblem(self.post(body), 400)

    def test_a_body_must_be_an_object_with_no_member_twice(self):
        self.assertProblem(self.post(b"[]"), 422, "body")
        self.assertProblem(self.post(b'{"to": "SRM", "to": "CFD"}'), 422, "to")

    def test_curls_default_content_type_and_a_byte_order_mark_are_accepted(self):
        body = json.dumps({"to": "SRM", "message": request()}).encode("utf-8-sig")
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        self.assertEqual(self.post(body, form).status, 201)

    def test_the_limit_is_64_kib(self):
        body = json.dumps({"to": "SRM", "message": request()}).encode()
        self.assertEqual(self.post(body.ljust(65536)).status, 201)
        self.assertProblem(self.post(body.ljust(65537)), 413)

    def test_a_chunked_body_has_the_same_limit(self):
        chunks = b"8000\r\n%s\r\n" % (b" " * 0x8000) * 3 + b"0\r\n\r\n"
        self.assertProblem(
            self.post(chunks, {"Content-Length": None, "Transfer-Encoding": "chunked"}), 413
        )

    def test_a_huge_body_is_refused_before_it_comes(self):
        connection = self.begin("POST", "/v1/messages", headers={"Content-Length": 1 << 30})
        self.assertTrue(connection.transport.disconnecting)
        self.assertProblem(self.finish(connection), 413)


class WhoseLifeTests(WebTest):
    cad = {"mode": "external"}

    def cad_after(self, **options):
        self.clock.advance(30)
        self.send("CFD", {"type": "80", "text": "Hello"}, **options)
        return self.get("/v1/status")["cad"]

    def test_nobody_speaks_for_a_hung_cad_on_the_raw_link(self):
        Connection(RawLinkFactory(self.node))
        self.assertEqual(self.cad_after(), "down")
        self.assertEqual(self.request("POST", "/v1/cad/heartbeat").body, {"cad": "down"})

    def test_only_its_own_token_does_for_one_on_a_stream_and_not_from_a_shell(self):
        token = self.tokens.create("cad", read_only=False)
        self.stream("cad=1", token=token)
        self.assertEqual(self.cad_after(), "down")
        self.assertEqual(self.cad_after(token=token, headers={"User-Agent": "mtnd"}), "down")
        self.assertEqual(self.cad_after(token=token), "up")
