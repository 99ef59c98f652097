import json

from mtnd.config import ConfigError, config_warnings, load_config
from tests.acceptance.harness import to_toml
from tests.eido.rig import EidoTest, partner
from tests.node.rig import ID, OTHER_ID, PEERS, NodeTest, more_packet, status_packet
from tests.samples import request_packet, unit_status

PRIVATE = {"withhold": ["reporting_party", "text"]}


class CopyTests(EidoTest):
    def setUp(self):
        pass

    def listen(self, *rules):
        sod = {"eavesdrops_from": "127.0.0.5", "eido_from": "127.0.0.5", "copies": list(rules)}
        self.amr = self.eido_rig(
            peers=PEERS | {"SOD": sod, "WAL": {"eavesdrops_from": "127.0.0.6"}}
        )
        self.amr.watch()
        self.cfd = self.amr.connect("CFD", "server")
        self.echo, self.out = self.amr.connect("SOD", "eavesdrop"), self.amr.subscriber("SOD")

    def types(self):
        return [record[0] + record[6:8] for record in self.echo.read()]

    def test_an_incident_must_meet_every_key_of_any_one_rule(self):
        for rules, copied in (
            ([{"communities": ["con", "MTZ"], "levels": ["D"], "protocols": [10]}], True),
            ([{"communities": ["CON"], "levels": ["E"]}], False),
            ([{"protocols": [9]}, {"levels": "D"}], True),
            ([{"protocols": [9]}, {"incident_codes": ["MGW"]}, {"communities": "MTZ"}], False),
        ):
            self.listen(*rules)
            self.cfd.say(request_packet(ID))
            self.assertEqual(self.types(), ["R01", "S02"] if copied else [])
            self.assertEqual(bool(self.out.eidos()), copied)
            self.assertEqual(len(self.amr.subscriber("SOD").replay), copied)

    def test_no_other_traffic_can_leak_and_a_peer_with_no_rules_hears_it_all(self):
        self.listen({"communities": "CON"})
        everything = self.amr.connect("WAL", "eavesdrop")
        self.cfd.say(request_packet(ID))
        self.echo.read()
        leaks = [
            "MI10Pat¶",
            "MI80a|b|Pat¶",
            "MI99Pat¶",
            "MI04Pat¶",
            "MI77Pat¶",
            "MI03CFD1^^^^^Pat¶",
        ]
        self.cfd.say("".join(leaks) + request_packet(ID, text="Pat") + "MI01Pat")
        self.cfd.close()
        self.amr.send(None, {"type": "20", "unit_id": "M1", "status": "I"})
        self.assertEqual(self.types(), ["S20"])
        self.assertEqual(sum("Pat" in record for record in everything.read()), 10)

    def test_a_long_burst_is_cut_short_but_ends_in_the_latest_state(self):
        self.listen({"levels": "D"})
        self.cfd.say(request_packet(ID))
        self.out.read()
        for number in range(50):
            self.amr.order("CFD", unit_status(ID, "DI", f"M{number}"))
        self.amr.wait(0)
        counts = [len(each["emergencyResourceComponent"]) for each in self.out.eidos()]
        self.assertEqual(counts, [*range(1, 33), 50])

    def test_what_is_withheld_is_in_no_message(self):
        self.listen({"levels": "D"} | PRIVATE, {"communities": "CON"})
        self.cfd.say(request_packet(ID, text="Secret")[:-1] + "^Secret extra record¶")
        self.cfd.say(f"MI03{ID}^^^^^Secret^Secret¶" + more_packet(ID).replace("Second", "Secret"))
        self.amr.send("CFD", unit_status(ID, "TR", destination="070988", text="Secret"))
        records, eidos = self.echo.read(), self.out.eidos()
        self.assertEqual(
            records[0], f"RCFDMI01{ID}|R1^A|1||D^12||Elm|ST||CON^^|||37.978,-122.031^^^10D01"
        )
        self.assertEqual((len(records), len(eidos)), (6, 6))
        for shown in (" ".join(records), json.dumps(eidos)):
            self.assertNotRegex(shown, "Secret|Pat Ex|5550142")
            self.assertIn("070988", shown)

    def test_an_incident_that_begins_to_match_is_sent_from_its_start_and_to_its_end(self):
        self.listen({"communities": "MTZ"})
        self.cfd.say(request_packet(ID) + request_packet(OTHER_ID) + status_packet(ID, "RG", "E1"))
        self.amr.restart()
        self.cfd = self.amr.connect("CFD", "server")
        self.echo, self.out = self.amr.connect("SOD", "eavesdrop"), self.amr.subscriber("SOD")
        self.cfd.say(f"MI03{ID}^^|||||MTZ¶" + status_packet(ID, "OS", "E1"))
        self.assertEqual(self.types(), ["R01", "S02", "R04", "R03", "R04"])
        self.cfd.say(f"MI03{ID}^^|||||CON¶MI03{ID}^^|||||MTZ¶MI03{ID}^^|||||CON¶")
        self.amr.send("CFD", unit_status(ID, "DI"))
        self.assertEqual(self.types(), ["R03", "R03", "R03", "S04"])
        self.assertEqual(
            {e["incidentComponent"]["internalIncidentId"] for e in self.out.eidos()}, {ID}
        )


class SettingTests(NodeTest):
    def load(self, peer, **settings):
        own = {"domain": "amr.example", "listen": "tcp:8443"}
        table = {"agency": "AMR", "eido": own, "peers": {"CFD": peer}} | settings
        file = self.temporary_folder() / "mtnd.toml"
        file.write_text(to_toml({key: value for key, value in table.items() if value}))
        return load_config(file)

    def test_mistakes_are_named(self):
        cfd = partner("CFD")
        for peer, settings, words in (
            (cfd, {"eido": None}, "needs an [eido] section"),
            (cfd, {"eido": {"domain": "cfd.example"}}, "is also our own"),
            ({"eido_url": "ws://127.0.0.2"}, {}, "eido_domain: is required"),
            (cfd | {"eido_url": "https://cfd.example"}, {}, "must be like wss://"),
            (cfd | {"eido_url": "wss://cfd.example"}, {}, "needs a [tls] section"),
            (cfd | {"eido_url": "wss://10.1.2.3"}, {}, "tls_name: is required"),
            (cfd | {"tls_name": "cfd.example"}, {}, "must be wss://"),
            (cfd | {"dial": "10.1.2.3:142"}, {}, "takes one way"),
            ({"copies": {"level": "D"}}, {}, "did you mean levels"),
            ({"copies": {"levels": []}}, {}, "is empty"),
            ({"copies": {"communities": "Martinez"}}, {}, "MTN's codes"),
            ({"copies": {"withhold": "name"}}, {}, "must be one of"),
        ):
            self.assertIn(words, str(self.assertRaises(ConfigError, self.load, peer, **settings)))

    def test_a_link_in_the_clear_or_one_way_earns_a_warning(self):
        self.assertEqual(list(config_warnings(self.load(partner("CFD")))), [])
        far = {"eido_domain": "cfd.example", "eido_url": "ws://cad.cfd.example"}
        one_way, clear = config_warnings(self.load(far))
        self.assertIn("each subscribes to the other", one_way)
        self.assertIn("in the clear", clear)
