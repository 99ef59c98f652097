"""Journal events: their forms, and an incident as their sum."""

from twisted.trial.unittest import SynchronousTestCase

from mtnd.dispatch.events import CircuitEvent, IncidentEvent, Span
from mtnd.dispatch.history import advance
from mtnd.mtn import decode
from mtnd.storage.rows import event_of, event_row
from tests.samples import request_packet, wire
from tests.storage.support import message


def received(seq, text, **fields):
    return message(seq, seq, packet=wire(text), message=decode(wire(text)).message, **fields)


def annotation(seq, action, **fields):
    return IncidentEvent(seq=seq, time=seq, incident_id="A", action=action, text="Text", **fields)


def replay(events, agency="AMR"):
    incident = None
    for event in events:
        incident, _ = advance(incident, event_of(event_row(event)), agency)
    return incident


class FormTests(SynchronousTestCase):
    def test_a_message_event_hides_its_private_fields(self):
        self.assertEqual(
            received(7, "MI90¶", by="cad", digest="abc").to_json(),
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
        self.assertNotIn("message", event_of(event_row(received(1, "MI91¶", error="no"))).to_json())

    def test_records(self):
        self.assertEqual(received(1, "MI90¶").record().echoed(), b"RCFDMI90\x04")
        note = CircuitEvent(seq=1, time=1, text="Café\x04shut")
        self.assertEqual(note.record().echoed(), b"NCafe shut\x04")


class ReplayTests(SynchronousTestCase):
    def test_what_no_packet_says_is_replayed_too(self):
        incident = replay(
            [
                received(3, request_packet("A", "06"), adopted=True),
                annotation(4, "overdue", timer="no-acknowledgment", need=0),
                annotation(5, "noted", by="desk"),
                annotation(6, "closed", closed_as="local"),
            ]
        )
        self.assertEqual((incident.ref, incident.adopted, incident.closed), (3, True, 6))
        form = incident.to_json()
        self.assertIs(form["requests"][0]["late"], True)
        note = {"time": "1970-01-01T00:00:05.000Z", "text": "Text", "local": True, "by": "desk"}
        self.assertEqual(form["remarks"], [note])

    def test_a_retry_keeps_the_first_ref(self):
        events = [received(3, request_packet("A"), flag="U"), received(9, request_packet("A"))]
        incident = replay(events)
        self.assertEqual((incident.ref, incident.opened, incident.state), (3, 9, "requested"))

    def test_overheard_traffic_is_the_servers_and_gaps_that_touch_are_one(self):
        overheard = received(1, request_packet("A"), role="monitor", server="SRM")
        gaps = [annotation(9, "gap", gap=Span(*gap)) for gap in ([1, 2], [2, 3], [5, 6])]
        incident = replay([overheard, *gaps], "SOD")
        self.assertEqual((incident.provider, incident.gaps), ("SRM", ((1, 3), (5, 6))))
        self.assertEqual(incident.timers(), [])

    def test_without_a_request_there_is_no_incident(self):
        closing = annotation(2, "closed", closed_as="stale")
        self.assertIsNone(replay([received(1, "MI03A¶"), closing]))
