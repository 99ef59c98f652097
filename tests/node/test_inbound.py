"""What a node does with packets from its peers."""

from mtnd.dispatch.alerts import AlertBook
from mtnd.node.unit_of_work import NotFound
from tests.node.rig import ID, OTHER_ID, ProviderTest, more_packet, status_packet
from tests.samples import request_packet, unit_status


class RequestTests(ProviderTest):
    def test_a_request_and_a_request_for_more_each_get_one_02(self):
        self.assertEqual(self.cfd.say(request_packet(ID) + more_packet(ID)), [f"MI02{ID}"] * 2)
        self.assertEqual(self.amr.logged(), ["RCFD01", "SCFD02", "RCFD05", "SCFD02"])
        self.assertEqual((self.amr.state(), self.amr.alerts()), ("acknowledged", []))

    def test_a_cosmetic_fault_is_a_warning_and_the_id_is_echoed_as_it_came(self):
        self.assertEqual(self.cfd.say("MI01cfd-17-too-long^Z^12||Elm¶"), ["MI02cfd-17-too-long"])
        self.assertIn(
            "response_code: blank, so it ranks as Code 3", self.amr.events("message")[0]["warnings"]
        )

    def test_a_duplicate_gets_an_alert_and_no_02_even_in_the_same_commit(self):
        self.assertEqual(self.cfd.say(request_packet(ID) * 3), [f"MI02{ID}"])
        [alert] = self.amr.alerts()
        self.assertEqual((alert["kind"], alert["count"]), ("duplicate-request", 2))
        self.assertEqual(self.amr.logged().count("RCFD01"), 3)
        marks = [event.get("duplicate") for event in self.amr.events("message")]
        self.assertEqual(marks, [None, None, True, True])

    def test_a_duplicate_of_a_closed_incident_is_known_after_a_restart(self):
        self.cfd.say(request_packet(ID))
        self.amr.close_incident(ID)
        self.amr.restart()
        self.assertEqual(self.amr.connect("CFD", "server").say(request_packet(ID)), [])
        self.assertEqual(self.amr.state(), "closed")
        self.assertEqual(self.amr.alert_kinds(), ["duplicate-request"])

    def test_the_alert_says_when_a_duplicate_may_be_another_emergency(self):
        self.cfd.say(request_packet(ID) * 2)
        self.assertNotIn("another emergency", self.amr.alerts()[0]["text"])
        self.cfd.say(request_packet(ID).replace("Elm", "Oak"))
        self.assertIn("another emergency", self.amr.alerts()[0]["text"])

    def test_a_02_that_cannot_leave_is_an_alert_until_the_cad_sends_it(self):
        self.cfd.write(request_packet(ID))
        self.cfd.close()
        self.assertEqual((self.amr.logged(), self.amr.state()), (["RCFD01", "UCFD02"], "requested"))
        again = self.amr.connect("CFD", "server")
        self.assertEqual((again.read(), self.amr.alert_kinds()), ([], ["undeliverable"]))
        self.amr.send("CFD", {"type": "02", "incident_id": ID})
        self.assertEqual((again.read(), self.amr.alerts()), ([f"MI02{ID}"], []))

    def test_a_second_circuit_replaces_the_first(self):
        self.cfd.say(request_packet(ID))
        second = self.amr.connect("CFD", "server")
        self.amr.send("CFD", unit_status(ID, "DI"))
        self.assertEqual((self.cfd.read(), second.read()), ([], [status_packet(ID, "DI")[:-1]]))
        self.assertTrue(self.cfd.transport.disconnecting)


class UnknownIncidentTests(ProviderTest):
    def test_each_is_kept_with_an_alert_and_a_05_is_not_acknowledged(self):
        packets = f"MI03A^^^^^Upstairs¶{status_packet('B', 'DI')}{more_packet('C')}"
        self.assertEqual(self.cfd.say(packets), [])
        self.assertEqual(self.amr.logged(), ["RCFD03", "RCFD04", "RCFD05"])
        alerts = self.amr.alerts("unknown-incident")
        self.assertEqual([alert["incident_id"] for alert in alerts], ["A", "B", "C"])
        self.assertIn("telephone", alerts[2]["text"])

    def test_a_third_agency_cannot_change_an_incident(self):
        self.cfd.say(request_packet(ID))
        before = self.amr.incident()
        self.amr.connect("MTZ", "server").say(f"MI03{ID}^^99||Oak¶")
        self.assertEqual(self.amr.incident(), before)
        self.assertEqual(self.amr.alerts("unknown-incident")[0]["peer"], "MTZ")

    def test_a_flood_of_them_ends_in_one_shared_alert(self):
        self.patch(AlertBook, "MAX_OF_ONE_CAUSE", 2)
        self.cfd.say("".join(more_packet(f"X{n}") for n in range(10)))
        self.assertEqual([alert["count"] for alert in self.amr.alerts()], [1, 1, 8])


class HandOffTests(ProviderTest):
    def test_it_stays_open_with_its_alert_until_a_person_closes_it(self):
        self.assertEqual(self.cfd.say(request_packet(ID, "06")), [f"MI02{ID}"])
        self.amr.restart(down_for=100_000)
        self.amr.wait(30)
        self.assertEqual((self.amr.state(), self.amr.alert_kinds()), ("acknowledged", ["hand-off"]))
        self.amr.close_incident(ID)
        self.assertEqual((self.amr.incident()["closed_as"], self.amr.alerts()), ("local", []))

    def test_closing_what_is_not_there(self):
        self.assertRaises(NotFound, self.amr.close_incident, ID)
        self.assertRaises(NotFound, self.amr.settle, self.amr.node.clear_alert(99, "supervisor"))


class OtherTypeTests(ProviderTest):
    def test_a_90_is_answered_on_either_kind_of_circuit(self):
        srm = self.amr.connect("SRM", "client")
        self.assertEqual((self.cfd.say("MI90¶"), srm.say("MI90¶")), (["MI91"], ["MI91"]))
        self.assertEqual(self.amr.logged("c"), ["RSRM90", "SSRM91"])

    def test_each_different_10_is_an_alert_and_an_80_is_none(self):
        self.cfd.say("MI10Bridge shut¶MI10Tunnel shut¶MI10Bridge shut¶MI80Al|Bo|Lunch¶")
        self.assertEqual(
            [(alert["kind"], alert["text"], alert["count"]) for alert in self.amr.alerts()],
            [
                ("operational-message", "CFD: Bridge shut", 2),
                ("operational-message", "CFD: Tunnel shut", 1),
            ],
        )

    def test_a_person_clears_an_alert_for_good(self):
        self.cfd.say("MI10Bridge shut¶")
        self.amr.settle(self.amr.node.clear_alert(self.amr.alerts()[0]["id"], "supervisor"))
        self.amr.restart()
        last = self.amr.events("alert")[-1]
        self.assertEqual((last["state"], last["by"]), ("cleared", "supervisor"))
        self.assertEqual(self.amr.alerts(), [])

    def test_a_99_is_an_alert_that_names_the_incident_and_gets_no_answer(self):
        self.assertEqual(self.cfd.say(f"MI99Bad unit^I04{ID}^M61^DI¶"), [])
        [alert] = self.amr.alerts()
        self.assertEqual((alert["kind"], alert["incident_id"]), ("protocol-error", ID))
        self.assertIn("Bad unit", alert["text"])


class BadPacketTests(ProviderTest):
    def test_unknown_kinds_are_logged_and_ignored(self):
        self.assertEqual(self.cfd.say("FI01x¶MX01x¶MI77x¶¶\r\n¶"), [])
        self.assertEqual(self.amr.log("s")[-3:], ["RCFDFI01x", "RCFDMX01x", "RCFDMI77x"])
        self.assertEqual(self.amr.alerts(), [])

    def test_an_unusable_packet_gets_a_99_with_its_echo_and_an_alert(self):
        unusable = ["MI01^A", f"MI04{ID}^^DI", f"MI04{ID}^M61^ZZ", f"MI02{ID}", "MI91", "MI2061^I"]
        for packet in unusable:
            [answer] = self.cfd.say(f"{packet}¶")
            self.assertEqual((answer[:4], answer.partition("^")[2]), ("MI99", packet[1:]))
        [alert] = self.amr.alerts()
        self.assertEqual((alert["kind"], alert["count"]), ("protocol-error", len(unusable)))
        self.assertEqual(self.amr.units(), {})

    def test_a_client_refuses_a_request(self):
        [answer] = self.amr.connect("SRM", "client").say(request_packet(ID))
        self.assertIn("a client never receives a Type 01", answer)
        self.assertIsNone(self.amr.incident())

    def test_an_oversized_packet_costs_only_itself(self):
        packets = request_packet(ID, text="x" * 5000) + request_packet(OTHER_ID)
        complaint, answer = self.cfd.say(packets)
        self.assertEqual((complaint[:4], len(complaint), answer), ("MI99", 4001, f"MI02{OTHER_ID}"))
        self.assertEqual(self.amr.alert_kinds(), ["protocol-error"])
        self.assertIn("NDropped a packet from CFD", self.amr.log("s")[-4])

    def test_even_an_oversized_99_is_not_answered_with_a_99(self):
        self.assertEqual(self.cfd.say(f"MI99{'x' * 5000}¶"), [])
        self.assertEqual(self.amr.alert_kinds(), ["protocol-error"])
