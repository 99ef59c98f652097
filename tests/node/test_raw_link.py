"""The raw link: records out, an agency code and a packet in."""

from mtnd.node import feed
from tests.node.rig import EXTERNAL, ID, OTHER_ID, NodeTest
from tests.samples import request_packet

MISSED = "NMissed at 2027-01-15T08:00:00.000Z"


class RawLinkTests(NodeTest):
    def setUp(self):
        self.amr = self.rig(cad=EXTERNAL)
        self.cfd = self.amr.connect("CFD", "server")

    def test_a_request_and_its_02(self):
        cad = self.amr.raw_link()
        self.cfd.say(request_packet(ID))
        self.assertEqual(cad.read(), ["RCFD" + request_packet(ID)[:-1]])
        self.assertEqual(cad.say(f"cfdMI02{ID}|P1¶\r\n"), [f"SCFDMI02{ID}|P1"])
        self.assertEqual(self.cfd.read(), [f"MI02{ID}|P1"])

    def test_a_request_with_a_blank_id_is_given_one(self):
        srm = self.amr.connect("SRM", "client")
        [record] = self.amr.raw_link().say("SRM" + request_packet(""))
        self.assertEqual(record, "SSRM" + request_packet("AMR4008988800")[:-1])
        self.assertEqual(srm.read(), [record[4:]])

    def test_a_packet_for_a_circuit_that_is_down_comes_back_as_u(self):
        self.assertEqual(self.amr.raw_link().say("SRMMI10Hello¶"), ["USRMMI10Hello"])

    def test_a_type_20_is_logged_under_our_own_code(self):
        self.assertEqual(self.amr.raw_link().say("AMRMI2061|AAM2^O¶"), ["SAMRMI2061|AAM2^O"])

    def test_a_late_cad_gets_only_what_it_missed_with_its_time(self):
        self.cfd.say(request_packet(ID))
        self.amr.wait(60)
        self.amr.send("CFD", {"type": "10", "text": "Our CAD is down"})
        self.assertEqual(self.amr.raw_link().read(), [MISSED, "UCFD" + request_packet(ID)[:-1]])

    def test_a_request_that_a_cad_was_given_is_never_given_again_as_new(self):
        self.cfd.say(request_packet(ID))
        first = self.amr.raw_link()
        self.cfd.say(request_packet(OTHER_ID))
        first.close()
        second = self.amr.raw_link()
        self.assertEqual([record[:8] for record in second.read()], ["NMissed ", "UCFDMI01"] * 2)
        second.say("\n")
        second.close()
        self.assertEqual(self.amr.raw_link().read(), [])

    def test_what_a_cad_had_not_confirmed_is_given_again_even_after_a_restart(self):
        cad = self.amr.raw_link()
        self.cfd.say(request_packet(ID))
        cad.say(f"CFDMI02{ID}¶")
        self.cfd.say(f"MI90¶MI03{ID}^^14¶")
        self.amr.restart()
        self.assertEqual(self.amr.raw_link().read(), [MISSED, f"UCFDMI03{ID}^^14"])

    def test_a_write_confirms_nothing_while_records_lie_unread_in_the_socket(self):
        cad = self.amr.raw_link()
        self.cfd.say("MI10Bridge shut¶")
        self.patch(feed, "bytes_held", lambda transport: 1)
        cad.say("\n")
        self.assertEqual(self.amr.raw_link().read(), [MISSED, "UCFDMI10Bridge shut"])

    def test_any_write_shows_life(self):
        cad = self.amr.raw_link()
        self.amr.wait(30)
        self.assertEqual(self.amr.alert_kinds(), ["cad-down"])
        self.assertEqual((cad.say("\n"), self.amr.alerts()), ([], []))

    def test_what_cannot_be_sent_gets_a_note_and_an_alert_and_costs_nothing_else(self):
        cad = self.amr.raw_link()
        bad = ["MI90", "XYZMI10Hello", f"CFDMI02{ID}", "CFDMI04", "CFDMI10" + "x" * 5000]
        records = cad.say("¶".join([*bad, "CFDMI10Hello¶"]))
        self.assertEqual([r[:10] for r in records], ["NNot sent:"] * len(bad) + ["SCFDMI10He"])
        self.assertEqual(
            [(a["kind"], a["count"]) for a in self.amr.alerts()], [("undeliverable", 5)]
        )
        self.assertEqual(self.cfd.read(), ["MI10Hello"])

    def test_a_packet_with_no_eot_is_not_lost_in_silence(self):
        cad = self.amr.raw_link()
        cad.say("CFDMI10Hel")
        cad.close()
        self.assertIn("before its EOT", self.amr.alerts("undeliverable")[0]["text"])

    def test_a_send_while_the_journal_fails_gets_a_note(self):
        cad = self.amr.raw_link()
        self.amr.journal.failing = True
        self.assertIn("the disk is full", cad.say("CFDMI10Hello¶")[0])

    def test_a_cad_that_stops_reading_is_cut_off_and_counts_as_down(self):
        cad = self.amr.raw_link()
        cad.transport.producer.MAX_WAITING = 100
        cad.transport.producer.pauseProducing()
        self.cfd.say(f"MI80||{'x' * 200}¶")
        self.assertTrue(cad.transport.disconnecting)
        self.assertEqual((self.cfd.say("MI90¶"), self.amr.alert_kinds()), ([], ["cad-down"]))
