"""An update that changes where to go, or how fast, reaches a person."""

from tests.node.rig import ID, NodeTest, ProviderTest, RequestorTest
from tests.samples import request, unit_status

REQUEST = f"MI01{ID}|^A|1||A^50|N|Main|ST||MTZ^|Muir|RD||MTZ^4B|||37.989,-122.086^Unwell^^26A01¶"
CROSS_STREET = [f"cross_streets[0].{name}" for name in ("name", "type", "community")]


class UpdateTests(ProviderTest):
    def setUp(self):
        super().setUp()
        self.cfd.say(REQUEST)

    def update(self, records):
        self.cfd.say(f"MI03{ID}|^{records}¶")
        return self.amr.incident()

    def changes(self):
        return [(c["field"], c["from"], c["to"]) for c in self.amr.incident()["changes"]]

    def test_a_corrected_street_leaves_the_rest_unconfirmed_and_gives_no_point(self):
        self.assertIn("point", self.amr.incident())
        incident = self.update("^12||Broadway")
        moved = [("address.number", "50", "12"), ("address.name", "Main", "Broadway")]
        self.assertEqual((self.changes(), incident.get("point")), (moved, None))
        doubted = ["address.pre_direction", "address.type", "apartment", "position", *CROSS_STREET]
        self.assertEqual(sorted(incident["unconfirmed"]), sorted(doubted))
        [alert] = self.amr.alerts()
        self.assertEqual((alert["kind"], alert["cause"]), ("incident-changed", "location-changed"))
        self.assertIn("address.name from Main to Broadway", alert["text"])

    def test_a_new_number_leaves_the_streets_own_parts_alone(self):
        unconfirmed = self.update("^52")["unconfirmed"]
        self.assertEqual(sorted(unconfirmed), sorted(["apartment", "position", *CROSS_STREET]))

    def test_a_renamed_cross_street_keeps_its_old_type_in_doubt(self):
        incident = self.update("^^|Oak")
        self.assertEqual(incident["unconfirmed"], ["cross_streets[0].type"])
        self.assertIn("point", incident)

    def test_restating_a_field_confirms_it(self):
        self.update("^52^|Muir|RD||MTZ")
        incident = self.update("^^^4b|||37.989,-122.086")
        self.assertEqual((incident.get("unconfirmed"), len(self.changes())), (None, 1))
        self.assertEqual(incident["point"], {"lat": 37.989, "lon": -122.086})

    def test_a_second_correction_is_a_new_alert(self):
        self.update("^52")
        [first] = self.amr.alerts()
        self.update("^54")
        [second] = self.amr.alerts()
        self.assertEqual((second["id"] > first["id"], second["count"]), (True, 1))
        self.assertRegex(second["text"], "52 to 54.*Before that.*50 to 52")

    def test_another_case_a_blank_filled_in_or_a_remark_is_no_alert(self):
        incident = self.update("^50|n|MAIN^^|Town hall^Dog in the yard^Pat Example^26A01")
        self.assertEqual((self.amr.alerts(), incident["changes"]), ([], []))
        self.assertEqual(incident["request"]["place_name"], "Town hall")

    def test_a_determinant_raises_the_urgency_and_level_and_nothing_lowers_them(self):
        self.assertEqual([self.amr.incident()[key] for key in ("urgency", "level")], [2, "A"])
        for determinant in ("09E01", "26A01"):
            incident = self.update(f"^^^^^^{determinant}")
            self.assertEqual((incident["urgency"], incident["level"]), (3, "E"))
        [alert] = self.amr.alerts("incident-changed")
        self.assertEqual(alert["text"], f"CFD raised {ID} to Code 3, level E")

    def test_tst_never_makes_a_real_call_a_test(self):
        self.assertIs(self.update("||TST")["test"], False)
        self.amr.wait(120)
        self.assertEqual(self.amr.alert_causes(), ["marked-test", "no-assignment"])

    def test_a_changed_address_outlasts_a_crew_that_found_nobody(self):
        self.update("^52")
        for status in ("DI", "OS", "AA"):
            self.amr.send("CFD", unit_status(ID, status))
        self.assertEqual(
            (self.amr.state(), self.amr.alert_causes()), ("closed", ["location-changed"])
        )

    def test_closing_ends_its_alerts_but_an_update_after_that_stands(self):
        self.update("^52")
        for status in ("DI", "OS", "TR", "AA"):
            self.amr.send("CFD", unit_status(ID, status))
        self.assertEqual(self.amr.alerts(), [])
        self.update("^^^^Second patient found")
        self.amr.send("CFD", unit_status(ID, "AA"))
        [alert] = self.amr.alerts("incident-changed")
        self.assertIn("which is closed: Second patient found", alert["text"])

    def test_a_repeated_request_names_each_field_that_differs_from_the_first(self):
        self.update("^52")
        self.cfd.say(REQUEST)
        self.assertNotIn("differs", self.amr.alerts("duplicate-request")[0]["text"])
        self.cfd.say(REQUEST.replace("4B", "9C").replace("Unwell", ""))
        differences = "apartment is 9C, not 4B; text is blank, not Unwell"
        self.assertIn(differences, self.amr.alerts("duplicate-request")[0]["text"])

    def test_an_update_or_a_05_that_nobody_is_watching_is_an_alert(self):
        self.amr.send("CFD", unit_status(ID, "DI"))
        for packet in (f"MI03{ID}^^^^^Side gate¶", f"MI05{ID}^A|1||A¶"):
            self.amr.node.cad.leave(self.board)
            self.cfd.say(f"{packet}MI04{ID}^E1^DI¶")
            self.assertEqual(self.amr.alert_kinds(), ["unattended"])
            self.board = self.amr.watch()


class PlaceTests(ProviderTest):
    def test_a_request_with_no_place_is_acknowledged_with_an_alert_until_it_has_one(self):
        self.assertEqual(self.cfd.say(f"MI01{ID}^A|1||D^^^^Fall¶"), [f"MI02{ID}"])
        self.assertEqual(self.amr.alert_kinds(), ["incomplete-request"])
        self.cfd.say(f"MI03{ID}^^12||Elm¶")
        self.assertEqual(self.amr.alerts(), [])

    def test_a_county_map_reference_may_have_a_comma(self):
        self.cfd.say(f"MI01{ID}^A|1||D^^^||||G13 1543,546¶")
        point = self.amr.incident()["point"]
        self.assertEqual((round(point["lat"], 3), round(point["lon"], 3)), (37.989, -122.087))


class SenderTests(RequestorTest):
    def test_a_change_that_could_not_be_sent_says_so_until_it_is(self):
        self.cfd.send("AMR", request(incident_id=ID))
        self.amr.close()
        marks = []
        for _ in range(2):
            self.cfd.send("AMR", {"type": "03", "incident_id": ID, "address": {"number": "14"}})
            marks.append([change["undelivered"] for change in self.cfd.incident()["changes"]])
            self.cfd.connect("AMR", "client")
        self.assertEqual((marks, self.cfd.alerts("incident-changed")), ([[True], [False]], []))


class MonitorTests(NodeTest):
    def test_a_listener_sees_the_change_and_raises_nothing(self):
        sod = self.rig("SOD", peers={"AMR": {"monitor": "127.0.0.2:143"}})
        sod.connect("AMR", "monitor").say(f"RCFD{REQUEST}RCFDMI03{ID}^^52¶")
        self.assertEqual((len(sod.incident()["changes"]), sod.alerts()), (1, []))
