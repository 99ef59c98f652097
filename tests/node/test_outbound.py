"""What a node does with messages from its own CAD."""

import attrs

from mtnd.mtn import to_mtn_time
from mtnd.node.outbound import Unsendable
from tests.node.rig import ID, START, NodeTest, more_packet, status_packet
from tests.samples import request, request_packet, unit_status

OURS = "AMR4000000001"
MORE = {"type": "05", "incident_id": OURS, "response_code": "C"}


class OutboundTest(NodeTest):
    def setUp(self):
        self.amr = self.rig()
        self.amr.watch()
        self.srm = self.amr.connect("SRM", "client")

    def refusal(self, to, message, **fields):
        """The field at fault. Nothing may have been recorded."""
        last = self.amr.work.last_seq
        error = self.assertRaises(Unsendable, self.amr.send, to, message, **fields)
        self.assertEqual(self.amr.work.last_seq, last)
        return error.field


class IdTests(OutboundTest):
    def new_id(self):
        incident_id = self.amr.send("SRM", request())["message"]["incident_id"]
        self.assertEqual(incident_id[:3], "AMR")
        return int(incident_id[3:]) - to_mtn_time(START)

    def test_an_id_is_the_time_or_one_past_the_last(self):
        first = [self.new_id(), self.new_id()]
        self.amr.wait(10)
        self.assertEqual([*first, self.new_id()], [0, 1, 10])

    def test_ids_rise_across_a_restart_and_a_step_back(self):
        self.new_id()
        self.amr.wall_offset -= 3600
        self.amr.restart()
        self.assertEqual(self.new_id(), 1)

    def test_an_id_that_the_cad_chose_is_not_given_out_again(self):
        self.amr.send("SRM", request(incident_id=f"AMR{to_mtn_time(START)}"))
        self.assertEqual(self.new_id(), 1)

    def test_an_id_used_again_is_a_warning_and_once_answered_an_alert(self):
        self.amr.send("SRM", request(incident_id=OURS))
        retry = self.amr.send("SRM", request(incident_id=OURS))
        self.assertIn("already requested", retry["warnings"][0])
        self.assertEqual(self.amr.alerts(), [])
        self.srm.say(f"MI02{OURS}¶")
        self.amr.send("SRM", request(incident_id=OURS, text="Another patient"))
        self.assertEqual(self.amr.alert_kinds(), ["duplicate-request"])

    def test_an_id_used_again_for_another_address_is_an_alert_at_once(self):
        for name in ("Elm", "Oak"):
            self.amr.send("SRM", request(incident_id=OURS, address={"name": name}))
        self.assertEqual(self.amr.alert_kinds(), ["duplicate-request"])


class IdempotencyTests(OutboundTest):
    KEY = {"idempotency_key": "call-17", "digest": "one"}

    def test_a_repeat_sends_nothing_in_the_same_commit_or_after_a_restart(self):
        early = self.amr.order("SRM", request(position=None), **self.KEY)
        answer = self.amr.send("SRM", request(position=None), **self.KEY)
        self.assertEqual(self.successResultOf(early).to_json(), answer)
        self.amr.restart()
        later = self.amr.send("SRM", request(position=None), **self.KEY)
        self.assertEqual((later, self.amr.logged("c")), (answer, ["SSRM01"]))

    def test_a_key_is_not_for_another_message(self):
        self.amr.send("SRM", request(), **self.KEY)
        field = self.refusal("SRM", request(), **self.KEY | {"digest": "two"})
        self.assertEqual(field, "Idempotency-Key")

    def test_a_key_that_was_not_sent_may_be_tried_again(self):
        self.assertEqual(self.amr.send("MTZ", request(), **self.KEY)["flag"], "U")
        self.amr.connect("MTZ", "client")
        self.assertEqual(self.amr.send("MTZ", request(), **self.KEY)["flag"], "S")


class CircuitDownTests(OutboundTest):
    def setUp(self):
        super().setUp()
        self.event = self.amr.send("MTZ", request(incident_id=OURS))

    def test_the_packet_is_logged_u_and_is_not_queued(self):
        mtz = self.amr.connect("MTZ", "client")
        self.amr.wait(200)
        self.assertEqual((self.event["flag"], self.amr.logged("c")), ("U", ["UMTZ01"]))
        self.assertEqual((mtz.read(), self.amr.state(OURS)), ([], "undelivered"))
        self.assertEqual(self.amr.alert_kinds(), ["undeliverable"])

    def test_the_cad_may_try_the_same_id_on_another_provider(self):
        self.assertEqual(self.amr.send("SRM", request(incident_id=OURS))["warnings"], [])
        self.srm.say(f"MI02{OURS}¶")
        incident = self.amr.incident(OURS)
        self.assertEqual((incident["provider"], incident["state"]), ("SRM", "acknowledged"))
        self.assertEqual(self.amr.alerts(), [])

    def test_the_alert_clears_when_a_unit_shows_that_the_telephone_was_used(self):
        self.amr.connect("MTZ", "client").say(status_packet(OURS, "DI"))
        self.assertEqual((self.amr.state(OURS), self.amr.alerts()), ("assigned", []))


class RoutingTests(OutboundTest):
    def test_a_message_goes_on_the_circuit_where_its_incident_began(self):
        theirs, ours = self.amr.connect("MTZ", "server"), self.amr.connect("MTZ", "client")
        # Ids are opaque, so these two have each other's prefix.
        theirs.say(request_packet(OURS))
        self.amr.send("MTZ", request(incident_id="MTZ4000000001"))
        ours.read()
        for incident_id in (OURS, "MTZ4000000001"):
            self.amr.send("MTZ", unit_status(incident_id, "DI"))
        self.assertEqual([p[4:7] for p in theirs.read() + ours.read()], ["AMR", "MTZ"])
        ours.close()
        self.assertEqual(self.amr.send("MTZ", unit_status("MTZ4000000001", "RG"))["flag"], "U")

    def test_a_10_goes_on_whichever_circuit_is_up(self):
        for role in ("server", "client"):
            line = self.amr.connect("MTZ", role)
            self.amr.send("MTZ", {"type": "10", "text": "Bridge shut"})
            self.assertEqual(line.read(), ["MI10Bridge shut"])
            line.close()

    def test_refusals_name_the_field(self):
        self.amr.connect("CFD", "server").say(request_packet(ID))
        self.amr.send("SRM", request(incident_id=OURS))
        for field, to, message in (
            ("to", None, request()),
            ("to", "XYZ", request()),
            ("to", "CFD", request()),
            ("to", "MTZ", request(incident_id=OURS)),
            ("to", "SRM", unit_status(ID, "DI")),
            ("to", "SOD", {"type": "20", "unit_id": "61", "status": "I"}),
            ("type", "CFD", {"type": "03", "incident_id": ID}),
            ("incident_id", "CFD", unit_status(" ", "DI")),
            ("status", "CFD", unit_status(ID, "ZZ")),
            ("address", "SRM", {"type": "01", "response_code": "D"}),
        ):
            self.assertEqual(self.refusal(to, message), field, message)

    def test_a_02_that_is_not_owed_is_refused(self):
        self.amr.connect("CFD", "server").say(request_packet(ID))
        for incident_id in (ID, "CFD4000000099"):
            field = self.refusal("CFD", {"type": "02", "incident_id": incident_id})
            self.assertEqual(field, "incident_id")

    def test_the_cad_may_answer_a_05_for_an_unknown_incident_once(self):
        cfd = self.amr.connect("CFD", "server")
        cfd.say(more_packet(ID))
        self.amr.send("CFD", {"type": "02", "incident_id": ID})
        self.assertEqual(cfd.read(), [f"MI02{ID}"])
        self.assertEqual(self.refusal("CFD", {"type": "02", "incident_id": ID}), "incident_id")

    def test_our_05_for_an_unknown_incident_is_sent_with_an_alert(self):
        event = self.amr.send("SRM", MORE)
        self.assertEqual((event["flag"], event["warnings"]), ("S", ["incident_id: not known here"]))
        self.assertEqual(self.amr.alert_kinds(), ["unknown-incident"])

    def test_a_faulty_amender_does_not_stop_a_request(self):
        self.amr.node.amenders += [
            lambda order: 1 / 0,
            lambda order: attrs.evolve(order, warnings=("filled in",)),
        ]
        event = self.amr.send("SRM", request())
        self.assertEqual((event["flag"], event["warnings"]), ("S", ["filled in"]))
        self.assertEqual(len(self.flushLoggedErrors(ZeroDivisionError)), 1)
