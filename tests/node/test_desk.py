"""Telephoned calls across outages and restarts, who hears of them, and possible duplicates."""

from mtnd.dispatch.events import UnitStatusName
from mtnd.mtn import from_json
from mtnd.node.duplicates import Duplicates
from mtnd.node.outbound import SendRequest
from tests.node.rig import ID, OTHER_ID, ProviderTest
from tests.samples import request, request_packet, unit_status


class TelephoneTests(ProviderTest):
    def phone(self):
        call = SendRequest(from_json(request(incident_id=ID)), by="desk-1")
        self.amr.settle(self.amr.work.run(lambda: self.amr.node.desk.take_call(call, "CFD")))

    def report(self, *statuses):
        for status in statuses:
            self.amr.send(None, unit_status(ID, status))

    def heard(self):
        return [packet[-2:] for packet in self.amr.connect("CFD", "server").read()]

    def test_statuses_reach_the_requestor_once_and_in_order_after_a_restart(self):
        self.cfd.close()
        self.phone()
        self.report("DI", "OS", "A1")
        ended = self.amr.incident()
        self.assertEqual(self.amr.alert_causes(), ["circuit-down", "status-held"])
        self.amr.restart(60)
        self.assertEqual((self.heard(), self.amr.alerts()), (["DI", "OS", "A1"], []))
        self.amr.restart()
        self.assertEqual((self.heard(), self.amr.incident()), ([], ended))

    def test_a_status_undone_while_it_waits_is_never_sent(self):
        self.cfd.close()
        self.phone()
        self.report("DI", "CO")
        mistake = ID, UnitStatusName("AMR", "M61", "CO"), None, "desk-1"
        self.amr.settle(self.amr.work.run(lambda: self.amr.node.desk.undo_status(*mistake)))
        self.assertEqual(self.heard(), ["DI"])

    def test_stale_statuses_are_not_sent_and_their_alert_stands(self):
        self.cfd.close()
        self.phone()
        self.report("DI")
        self.amr.restart(13 * 3600)
        self.assertEqual((self.heard(), self.amr.alert_causes()), ([], ["status-held"]))

    def test_a_packet_after_a_restart_asks_for_no_second_unit(self):
        self.phone()
        self.report("DI")
        self.amr.restart()
        self.assertEqual(self.amr.connect("CFD", "server").say(request_packet(ID)), [f"MI02{ID}"])
        self.assertEqual(self.amr.incident()["owed"], 0)

    def test_what_only_the_late_packet_says_is_kept_once(self):
        self.phone()
        self.cfd.say(request_packet(ID, text="Armed man in the house") * 2)
        self.amr.restart()
        [remark] = self.amr.incident()["remarks"]
        self.assertIn("Armed man in the house", remark["text"])

    def test_the_day_log_and_the_raw_link_have_a_note_and_eavesdroppers_nothing(self):
        sod, cad = self.amr.connect("SOD", "eavesdrop"), self.amr.raw_link()
        sod.read()
        self.phone()
        [note] = cad.read()
        self.assertTrue(note.startswith(f"NDesk AMR CFD MI01{ID}%1EA%1C1"), note)
        self.assertEqual((self.amr.log("s")[-1], self.amr.logged(), sod.read()), (note, [], []))


class DuplicateTests(ProviderTest):
    HOUSE = "12||Elm|ST||CON"

    def ask(self, incident_id, address="", crosses="", position="", county_map="", code=""):
        packet = f"MI01{incident_id}^A|1|{code}|D^{address}^{crosses}^|||{position}|{county_map}¶"
        self.assertEqual(self.cfd.say(packet), [f"MI02{incident_id}"])

    def flagged(self):
        return [alert["incident_id"] for alert in self.amr.alerts("possible-duplicate")]

    def test_what_is_one_place(self):
        cases = (
            (True, {"address": self.HOUSE}, {"address": "12||ELM"}),
            (False, {"address": self.HOUSE}, {"address": "120||Elm|ST||CON"}),
            (False, {"address": self.HOUSE}, {"address": "12||Elm|ST||MTZ"}),
            (False, {"address": self.HOUSE}, {"address": "12||Elm|AV||CON"}),
            (False, {"address": self.HOUSE}, {"address": self.HOUSE, "code": "TST"}),
            (False, {"address": "||Elm"}, {"address": "||Elm"}),
            (True, {"address": "||Elm", "crosses": "|Oak"}, {"crosses": "|Oak|||||Elm"}),
            (True, {"position": "37.9998,-122.0002"}, {"position": "38.0001,-121.9999"}),
            (False, {"position": "37.9998,-122.0002"}, {"position": "38.0004,-122.0002"}),
            (True, {"position": "60.1,-0.0004"}, {"position": "60.1,0.0004"}),
            (True, {"county_map": "G13 1543;546"}, {"county_map": "1543,546"}),
        )
        for number, (same, first, second) in enumerate(cases):
            self.ask(f"A{number}", **first)
            self.ask(f"B{number}", **second)
            self.assertEqual(self.flagged(), [f"B{number}"] if same else [], (first, second))
            for name in "AB":
                self.amr.close_incident(f"{name}{number}")
        self.assertEqual(self.amr.node.incidents._duplicates._ids, {})

    def test_it_follows_a_corrected_address_and_a_restart(self):
        self.ask(ID, self.HOUSE)
        self.cfd.say(f"MI03{ID}^^9||Oak¶")
        self.ask(OTHER_ID, self.HOUSE)
        self.assertEqual(self.flagged(), [])
        self.amr.restart()
        self.amr.connect("CFD", "server").say(f"MI03{OTHER_ID}^^9||Oak¶")
        self.assertIn(
            f"{OTHER_ID} is at the address of the open incident {ID}", str(self.amr.alerts())
        )

    def test_two_in_one_commit_are_seen_even_if_it_is_run_again(self):
        self.amr.journal.failing = True
        self.cfd.say(request_packet(ID) + request_packet(OTHER_ID))
        self.amr.journal.failing = False
        self.amr.wait(1)
        self.assertEqual(self.flagged(), [OTHER_ID])

    def test_a_crowd_at_one_place_earns_few_alerts(self):
        for number in range(100):
            self.ask(f"A{number}", self.HOUSE)
            self.ask(f"B{number}", position="38,-122")
        self.assertEqual(len(self.flagged()), 2 * (Duplicates.CROWD - 1))
        self.assertIn("raise no alert", self.amr.alerts()[-1]["text"])
