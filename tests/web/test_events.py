from mtnd.daemon.eisec_reporter import JournalReporter
from mtnd.node.feed import Feed
from tests.samples import request, request_packet
from tests.web.rig import WebTest


def numbers(events):
    return [event["seq"] for event in events]


class EventTest(WebTest):
    def chatter(self, count, text="Hello"):
        self.cfd.protocol.dataReceived(f"MI80\x1c\x1c{text}\x04".encode() * count)
        self.settle()

    def through_last(self, first):
        return list(range(first, self.node.work.last_seq + 1))


class PageTests(EventTest):
    def test_pages_cover_every_event_once(self):
        self.chatter(20)
        seen, more = [], True
        while more:
            page = self.get(f"/v1/events?after={seen[-1] if seen else 0}&limit=7")
            self.assertLessEqual(len(page["events"]), 7)
            seen += numbers(page["events"])
            more = page["more"]
        self.assertEqual(seen, self.through_last(1))

    def test_one_incidents_events(self):
        self.from_cfd(request_packet("CFD4000000001") + request_packet("CFD4000000002"))
        events = self.get("/v1/events?incident=CFD4000000002")["events"]
        self.assertEqual(
            [e["packet"][:17] for e in events], ["MI01CFD4000000002", "MI02CFD4000000002"]
        )
        self.assertProblem(self.request("GET", "/v1/events?incident=X"), 404)

    def test_unusable_packets_are_events_too(self):
        self.from_cfd("MI04¶XY¶")
        self.assertEqual(sum("error" in event for event in self.get("/v1/events")["events"]), 2)

    def test_a_bad_number_is_named(self):
        for query in ("after=-1", "after=x", f"after={'9' * 19}", "limit=0", "limit=%D9%A1"):
            self.assertProblem(self.request("GET", f"/v1/events?{query}"), 422, query[:5])


class StreamTests(EventTest):
    def test_with_no_place_it_starts_from_now(self):
        before = self.node.work.last_seq
        stream = self.stream()
        self.chatter(2)
        self.assertEqual(numbers(stream.events()), [before + 1, before + 2])

    def test_it_resumes_with_no_gap_or_repeat_while_traffic_goes_on(self):
        self.patch(Feed, "PAGE", 3)
        self.chatter(20)
        stream = self.begin("GET", "/v1/events?after=2", headers={"Accept": "text/event-stream"})
        stream.transport.producer.pauseProducing()
        self.chatter(5)
        stream.transport.producer.resumeProducing()
        self.chatter(5)
        self.assertEqual(numbers(stream.events()), self.through_last(3))

    def test_last_event_id_overrides_after(self):
        self.chatter(5)
        stream = self.stream("after=0", {"Last-Event-ID": "4"})
        self.assertIn(b"id: 5\ndata: ", stream.transport.value())
        self.assertEqual(numbers(stream.events()), self.through_last(5))

    def test_a_place_past_the_end_is_refused_since_it_would_hide_events(self):
        self.assertProblem(self.finish(self.stream("after=999")), 422, "after")

    def test_a_quiet_stream_has_a_heartbeat_and_outlives_the_idle_limit(self):
        stream = self.stream()
        stream.taken()
        self.clock.pump([5] * 30)
        self.assertEqual(stream.taken().count(b": alive\n"), 30)
        self.assertFalse(stream.transport.disconnecting)

    def test_a_reader_that_stops_reading_is_cut_off_and_others_go_on(self):
        stalled, reading = self.stream(), self.stream()
        stalled.transport.producer.pauseProducing()
        self.chatter(100, "x" * 3000)
        self.assertFalse(stalled.transport.disconnecting)
        self.chatter(150, "x" * 3000)
        self.assertTrue(stalled.transport.disconnecting)
        self.assertEqual(len(reading.events()), 250)
        stalled.close()

    def test_an_open_stream_is_a_watcher_until_it_closes(self):
        stream = self.stream()
        self.from_cfd(request_packet("CFD4000000001"))
        self.assertEqual(self.get("/v1/alerts"), {"alerts": []})
        stream.close()
        self.from_cfd(request_packet("CFD4000000002"))
        self.assertEqual(
            [a["kind"] for a in self.get("/v1/alerts")["alerts"]],
            ["possible-duplicate", "unattended"],
        )

    def test_stopping_ends_streams_cleanly(self):
        stream = self.stream()
        self.api.stop()
        self.assertTrue(stream.taken().endswith(b"\r\n0\r\n\r\n"))


class ExternalCadTests(EventTest):
    cad = {"mode": "external", "timeout": 30}

    def cad_state(self):
        return self.get("/v1/status")["cad"]

    def test_only_a_stream_with_cad_1_attaches(self):
        self.stream()
        self.assertEqual(self.request("POST", "/v1/cad/heartbeat").body, {"cad": "down"})
        self.stream("cad=1")
        self.assertEqual(self.cad_state(), "up")

    def test_a_heartbeat_or_a_post_shows_life(self):
        self.stream("cad=1")
        self.clock.advance(20)
        self.request("POST", "/v1/cad/heartbeat")
        self.clock.advance(20)
        self.send("SRM", request())
        self.clock.advance(20)
        self.assertEqual(self.cad_state(), "up")
        self.clock.advance(11)
        self.assertEqual(self.cad_state(), "down")

    def test_a_post_from_the_board_does_not_stand_in_for_the_cad(self):
        self.stream("cad=1")
        session = self.request("POST", "/v1/session", {"token": self.token})
        cookie = {"Cookie": session.headers["Set-Cookie"].partition(";")[0]}
        self.clock.advance(20)
        self.assertEqual(self.send("SRM", request(), headers=cookie, token=None).status, 201)
        self.clock.advance(11)
        self.assertEqual(self.cad_state(), "down")

    def test_a_cad_that_names_no_place_gets_what_it_missed(self):
        self.assertEqual(self.from_cfd(request_packet("CFD4000000001")), "")
        first = self.stream("cad=1").events()[0]
        self.assertEqual((first["flag"], first["message"]["incident_id"]), ("U", "CFD4000000001"))


class PrivacyTests(WebTest):
    def test_a_read_only_token_is_not_told_which_number_was_looked_up(self):
        wall = self.tokens.create("wall", read_only=True)
        streams = [self.stream(token=token) for token in (wall, True)]
        JournalReporter(self.node).audit("a1", "01632960123", "desk")
        self.settle()
        pages = [self.request("GET", "/v1/events", token=token).body for token in (wall, True)]
        seen = [*(stream.events() for stream in streams), *pages]
        self.assertEqual(["01632960123" in str(each) for each in seen], [False, True] * 2)
        self.assertEqual(seen[0][-1]["text"], "EISEC lookup")
