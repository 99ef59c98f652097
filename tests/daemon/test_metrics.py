from prometheus_client import CollectorRegistry

from mtnd.daemon.metrics import MetricsPart
from tests.node.rig import EXTERNAL, ID, OTHER_ID, NodeTest, more_packet
from tests.samples import request, request_packet


class MetricsTests(NodeTest):
    def begin(self, **settings):
        self.amr = self.rig(**settings)
        self.registry = CollectorRegistry()
        MetricsPart(self.amr.clock, self.amr.node, self.registry)
        self.amr.watch(as_cad=True)
        self.cfd = self.amr.connect("CFD", "server")

    def value(self, name, **labels):
        return self.registry.get_sample_value(f"mtnd_{name}", labels)

    def latency(self, role):
        return tuple(self.value(f"acknowledgment_seconds_{x}", role=role) for x in ("count", "sum"))

    def messages(self):
        (family,) = (f for f in self.registry.collect() if f.name == "mtnd_messages")
        return {" ".join(sample.labels.values()): sample.value for sample in family.samples}

    def test_messages_are_counted_by_type_and_flag(self):
        self.begin()
        self.cfd.say(request_packet(ID) + request_packet(OTHER_ID))
        self.amr.send("SRM", request())
        self.assertEqual(
            self.messages(),
            {"CFD server in 01 R": 2, "CFD server out 02 S": 2, "SRM client out 01 U": 1},
        )
        states = ("acknowledged", "undelivered", "assigned")
        self.assertEqual([self.value("open_incidents", state=s) for s in states], [2, 1, 0])

    def test_a_peer_cannot_choose_a_label(self):
        self.begin(peers={"CFD": {"calls_from": "127.0.0.2"}, "SRM": {"monitor": "127.0.0.3:143"}})
        self.cfd.say("".join(f"MI{kind}x¶" for kind in range(30, 70)))
        self.amr.connect("SRM", "monitor").say("".join(f"R{n}MI90¶" for n in range(100, 140)))
        self.assertEqual(
            self.messages(), {"CFD server in unusable R": 40, "SRM monitor in 90 R": 40}
        )

    def test_our_acknowledgment_is_timed_until_it_is_stored(self):
        def slow_disk(batch):
            self.amr.wall_offset += 0.25

        self.begin()
        self.amr.journal.before_commit = slow_disk
        self.cfd.say(request_packet(ID))
        self.assertEqual(self.latency("server"), (1, 0.25))

    def test_an_external_cads_acknowledgment_is_timed(self):
        self.begin(cad=EXTERNAL)
        self.cfd.say(request_packet(ID))
        self.amr.wait(3)
        self.cfd.say(more_packet(ID))
        for _ in range(2):
            self.amr.wait(1)
            self.amr.send("CFD", {"type": "02", "incident_id": ID})
        self.assertEqual(self.latency("server"), (2, 4 + 2))

    def test_a_providers_acknowledgment_is_timed_once_and_not_across_a_step_back(self):
        self.begin()
        srm = self.amr.connect("SRM", "client")
        one, two = (self.amr.send("SRM", request())["message"]["incident_id"] for _ in range(2))
        for _ in range(2):
            self.amr.wait(2)
            srm.say(f"MI02{one}¶MI02unknown¶")
        self.amr.wall_offset -= 3600
        srm.say(f"MI02{two}¶")
        self.assertEqual(self.latency("client"), (1, 2))

    def test_circuits_and_alerts(self):
        self.begin()
        line, kind = {"peer": "CFD", "role": "server"}, {"kind": "circuit-down"}

        def seen():
            alerts = self.value("alerts", **kind), self.value("alerts_raised_total", **kind)
            return self.value("circuit_up", **line), *alerts

        self.assertEqual(seen(), (1, 0, 0))
        self.cfd.close()
        self.assertEqual(seen(), (0, 1, 1))
        self.amr.connect("CFD", "server")
        self.assertEqual(seen(), (1, 0, 1))

    def test_a_failing_journal_shows(self):
        self.begin()
        self.assertEqual(self.value("journal_up"), 1)
        self.amr.journal.failing = True
        self.cfd.say(request_packet(ID))
        self.assertEqual((self.value("journal_up"), self.value("alerts", kind="storage")), (0, 1))
        self.assertEqual(self.messages(), {})
