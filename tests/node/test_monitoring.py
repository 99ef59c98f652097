"""A monitor, and the standby that a monitor of our own agency is."""

from tests.node.rig import EXTERNAL, ID, OTHER_ID, NodeTest, more_packet, status_packet
from tests.samples import request, request_packet, unit_status

MONITORED = {"monitor": "127.0.0.2:143"}


def acknowledged(incident_id, kind="01", client="CFD"):
    return f"R{client}{request_packet(incident_id, kind)}S{client}MI02{incident_id}¶"


class MonitorTests(NodeTest):
    def setUp(self):
        self.sod = self.rig("SOD", peers={"AMR": MONITORED, "SRM": MONITORED})
        self.amr = self.sod.connect("AMR", "monitor")

    def test_an_incident_is_followed_but_not_answered_timed_or_logged(self):
        self.assertEqual(self.amr.say(f"RCFD{request_packet(ID)}RCFDMI90¶RCFDMI10Hello¶"), [])
        self.sod.wait(200)
        incident = self.sod.incident()
        self.assertEqual(
            [incident[key] for key in ("requestor", "provider", "state", "overheard")],
            ["CFD", "AMR", "requested", True],
        )
        self.assertEqual((self.sod.alerts(), self.sod.logged("c")), ([], []))
        self.amr.say("".join("SCFD" + status_packet(ID, status) for status in ("DI", "OS", "AA")))
        self.assertEqual((self.sod.state(), self.sod.work.incidents.committed), ("closed", {}))

    def test_units_are_kept_apart_by_owner(self):
        self.amr.say(f"{acknowledged(ID)}SCFD{status_packet(ID, 'DI', '61')}")
        self.amr.say(f"RCFD{status_packet(ID, 'OS', '61')}")
        self.sod.connect("SRM", "monitor").say("SSRMMI2061|BAM2^O¶")
        self.assertEqual(
            {key[0]: (u["service"], u.get("status")) for key, u in self.sod.units().items()},
            {"AMR": ("I", "DI"), "CFD": ("I", "OS"), "SRM": ("O", None)},
        )

    def test_a_type_20_may_be_bare_or_carry_the_listeners_code(self):
        self.amr.say("MI2061^U¶SSODMI2062^O¶")
        self.assertEqual(list(self.sod.units()), [("AMR", "61"), ("AMR", "62")])

    def test_u_records_go_the_way_that_their_type_or_unit_shows(self):
        self.amr.say(f"RCFD{status_packet('X', 'AA', 'E31')}UCFD{request_packet(ID)}")
        self.assertEqual(self.sod.state(), "undelivered")
        self.amr.say(f"UCFD{status_packet(ID, 'DI', 'E31')}UCFD{status_packet(ID, 'DI')}")
        units = [(unit["agency"], unit["unit_id"]) for unit in self.sod.incident()["units"]]
        self.assertEqual(units, [("CFD", "E31"), ("AMR", "M61")])

    def test_traffic_whose_request_was_not_heard_is_an_alert(self):
        self.amr.say(f"SCFD{status_packet(ID, 'OS')}")
        self.assertEqual(self.sod.alert_kinds(), ["unknown-incident"])
        self.assertEqual(self.sod.units()["AMR", "M61"]["incident_id"], ID)

    def test_nonsense_costs_only_itself(self):
        self.amr.say(f"?¶R{'x' * 5000}¶RCFDMI04¶NRestarting¶{acknowledged(ID)}")
        self.assertEqual(
            [(a["kind"], a["count"]) for a in self.sod.alerts()], [("protocol-error", 2)]
        )
        self.assertEqual(self.sod.events("circuit")[-1]["text"], "AMR noted: Restarting")
        self.assertEqual(self.sod.state(), "acknowledged")

    def test_a_gap_marks_that_servers_open_incidents_from_the_last_thing_heard(self):
        self.amr.say(acknowledged(ID))
        self.sod.connect("SRM", "monitor").say(acknowledged(OTHER_ID))
        self.sod.wait(10)
        self.amr.close()
        self.assertEqual(self.sod.alert_kinds(), ["circuit-down"])
        self.sod.restart(down_for=50)
        self.sod.connect("AMR", "monitor")
        gap = {"from": "2027-01-15T08:00:00.000Z", "to": "2027-01-15T08:01:00.000Z"}
        self.assertEqual(self.sod.incident()["gaps"], [gap])
        self.assertNotIn("gaps", self.sod.incident(OTHER_ID))
        self.assertEqual([e["gap"] for e in self.sod.events("circuit") if "gap" in e], [gap])


class OwnTrafficTests(NodeTest):
    def test_what_our_own_circuit_carried_is_not_counted_twice(self):
        cfd = self.rig("CFD", peers={"AMR": {"dial": "127.0.0.2:142", **MONITORED}})
        cfd.connect("AMR", "client")
        cfd.send("AMR", request(incident_id=ID))
        cfd.connect("AMR", "monitor").say(acknowledged(ID))
        cfd.wait(30)
        self.assertEqual((cfd.state(), cfd.alert_kinds()), ("requested", ["no-acknowledgment"]))

    def test_a_node_that_only_listens_sees_its_own_agencys_incidents(self):
        cfd = self.rig("CFD", peers={"AMR": MONITORED})
        cfd.connect("AMR", "monitor").say(acknowledged(ID))
        self.assertEqual(cfd.state(), "acknowledged")


class StandbyTests(NodeTest):
    def start(self, **settings):
        callers = {"CFD": {"calls_from": "127.0.0.3"}, "MTZ": {"calls_from": "127.0.0.4"}}
        self.standby = self.rig(peers={"AMR": MONITORED, **callers}, **settings)
        self.standby.watch(as_cad=True)
        return self.standby.connect("AMR", "monitor")

    def test_it_carries_on_an_incident_and_knows_a_duplicate(self):
        self.start().say(f"{acknowledged(ID)}SCFD{status_packet(ID, 'DI')}SAMRMI2062^O¶")
        cfd = self.standby.connect("CFD", "server")
        self.assertEqual(cfd.say(request_packet(ID) + more_packet(ID)), [f"MI02{ID}"])
        self.standby.send("CFD", unit_status(ID, "OS"))
        self.assertEqual(cfd.read(), [status_packet(ID, "OS")[:-1]])
        self.assertEqual(list(self.standby.incident()["units"][0]["times"]), ["DI", "OS"])
        self.assertEqual(self.standby.units()["AMR", "62"]["service"], "O")
        self.assertEqual(self.standby.alert_kinds(), ["duplicate-request"])

    def test_it_times_a_clients_incidents_once_that_client_calls(self):
        self.start().say(acknowledged(ID) + acknowledged("MTZ4000000001", client="MTZ"))
        self.standby.wait(100)
        self.standby.connect("CFD", "server")
        self.standby.restart()
        self.standby.wait(20)
        [alert] = self.standby.alerts()
        self.assertEqual((alert["kind"], alert["incident_id"]), ("no-assignment", ID))

    def test_what_the_primary_could_not_deliver_does_not_stop_those_timers(self):
        primary = self.start()
        primary.say(acknowledged(ID).replace("^A|1|", "^A|2|"))
        self.standby.connect("CFD", "server")
        primary.say(f"UCFD{status_packet(ID, 'DI')}")
        self.standby.wait(120)
        self.assertEqual(self.standby.alert_kinds(), ["no-assignment"])

    def test_a_hand_off_to_the_primary_is_not_lost_with_it(self):
        self.start().say(acknowledged(ID, "06"))
        self.assertEqual((self.standby.state(), self.standby.alerts()), ("acknowledged", []))
        self.standby.connect("CFD", "server")
        self.assertEqual(self.standby.alert_kinds(), ["hand-off"])

    def test_hand_offs_do_not_pile_up_while_the_primary_lives(self):
        self.start().say(acknowledged(ID, "06"))
        self.standby.wait(43230)
        self.assertEqual(self.standby.incident()["closed_as"], "stale")

    def test_its_cad_may_answer_what_the_primarys_did_not(self):
        self.start(cad=EXTERNAL).say(f"RCFD{request_packet(ID)}")
        cfd = self.standby.connect("CFD", "server")
        self.standby.send("CFD", {"type": "02", "incident_id": ID})
        self.assertEqual((cfd.read(), self.standby.state()), ([f"MI02{ID}"], "acknowledged"))

    def test_the_raw_link_is_not_given_the_primarys_requests(self):
        primary = self.start(cad=EXTERNAL)
        cad = self.standby.raw_link()
        primary.say(f"RCFD{request_packet(ID)}UCFD{request_packet(OTHER_ID)}")
        self.assertEqual(cad.read(), [])
