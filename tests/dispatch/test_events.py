"""Journal events: their forms, and an incident as their sum."""

from twisted.trial.unittest import SynchronousTestCase

from mtnd.dispatch.events import Event
from mtnd.dispatch.history import replay
from tests.samples import request_packet, wire


def received(seq, packet, **fields):
    usual = {"role": "server", "flag": "R", "direction": "in", "peer": "CFD"}
    return Event(seq, seq, "message", "s", packet=wire(packet), **usual | fields)


def annotation(seq, **detail):
    return Event(seq, seq, "incident", detail=detail)


class FormTests(SynchronousTestCase):
    def test_a_message_event_hides_its_private_details(self):
        self.assertEqual(
            received(7, "MI90¶", detail={"by": "cad", "_digest": "abc"}).to_json(),
            {
                "seq": 7,
                "time": "1970-01-01T00:00:07.000Z",
                "kind": "message",
                "role": "server",
                "flag": "R",
                "direction": "in",
                "peer": "CFD",
                "message": {"type": "90"},
                "warnings": [],
                "packet": "MI90\x04",
                "by": "cad",
            },
        )

    def test_a_refused_packet_has_no_message_even_if_it_would_decode(self):
        self.assertNotIn("message", received(1, "MI91¶", detail={"error": "no"}).to_json())

    def test_records(self):
        self.assertEqual(received(1, "MI90¶").record().echoed(), b"RCFDMI90\x04")
        note = Event(1, 1, "circuit", detail={"text": "Café\x04shut"})
        self.assertEqual(note.record().echoed(), b"NCafe shut\x04")


class ReplayTests(SynchronousTestCase):
    def test_what_no_packet_says_is_replayed_too(self):
        events = [
            received(3, request_packet("A", "06"), detail={"_held": True}),
            annotation(4, _wait=["no-acknowledgment", 0]),
            annotation(5, closed_as="local"),
        ]
        incident = replay(events, "AMR")
        self.assertEqual((incident.ref, incident.held, incident.closed), (3, True, 5))
        self.assertEqual(incident.reported, {("no-acknowledgment", 0)})

    def test_a_retry_keeps_the_first_ref(self):
        events = [received(3, request_packet("A"), flag="U"), received(9, request_packet("A"))]
        incident = replay(events, "AMR")
        self.assertEqual((incident.ref, incident.opened, incident.state), (3, 9, "requested"))

    def test_overheard_traffic_is_the_servers_and_gaps_that_touch_are_one(self):
        overheard = received(1, request_packet("A"), role="monitor", detail={"server": "SRM"})
        gaps = [annotation(9, _gap=gap) for gap in ([1, 2], [2, 3], [5, 6])]
        incident = replay([overheard, *gaps], "SOD")
        self.assertEqual((incident.provider, incident.gaps), ("SRM", ((1, 3), (5, 6))))
        self.assertEqual(incident.unreported_waits(), [])

    def test_without_a_request_there_is_no_incident(self):
        self.assertIsNone(replay([received(1, "MI03A¶"), annotation(2, closed_as="stale")], "AMR"))
