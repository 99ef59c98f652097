"""Memory holds what is live, and the journal the rest."""

import gc

from mtnd.dispatch.incidents import Incident
from mtnd.node.incident_store import IncidentStore
from mtnd.node.journal_reader import JournalReader
from tests.node.rig import ID, ProviderTest, more_packet, status_packet
from tests.samples import request_packet, unit_status


def in_memory(prefix):
    gc.collect()
    return [o.id for o in gc.get_objects() if isinstance(o, Incident) and o.id.startswith(prefix)]


class MemoryTests(ProviderTest):
    def play(self, incident_id):
        self.cfd.say(request_packet(incident_id))
        for status in ("DI", "OS", "A1"):
            self.amr.order("CFD", unit_status(incident_id, status))
        self.amr.wait(0)

    def test_a_closed_incident_leaves_no_object_or_timer_behind(self):
        self.amr.wait(1)
        timers = len(self.amr.clock.calls)
        for number in range(30):
            self.play(f"GONE{number}")
        self.amr.wait(1)
        self.assertEqual(len(self.amr.clock.calls), timers)
        self.cfd.say(request_packet("GONE-NOT"))
        self.assertEqual(in_memory("GONE"), ["GONE-NOT"])

    def test_looking_closed_incidents_up_keeps_only_a_few(self):
        self.patch(JournalReader, "MAX_RECALLED", 3)
        for number in range(10):
            self.play(f"SEEN{number}")
            self.cfd.say(request_packet(f"SEEN{number}"))
        self.assertEqual(len(in_memory("SEEN")), 3)

    def test_a_start_reads_only_the_live_incidents(self):
        self.play("CFD4000000099")
        self.cfd.say(request_packet(ID))
        self.amr.restart()
        self.assertEqual(
            (list(self.amr.work.incidents.committed), self.amr.journal.replays), ([ID], 1)
        )

    def test_a_peer_that_repeats_itself_about_a_closed_incident_costs_one_replay(self):
        self.play(ID)
        for _ in range(5):
            self.cfd.say(request_packet(ID) + f"MI03{ID}^^^^^Again¶")
        self.assertEqual((self.amr.journal.replays, len(self.amr.incident()["remarks"])), (1, 5))

    def test_a_closed_incident_comes_back_whole(self):
        self.play(ID)
        self.assertEqual(
            self.cfd.say(more_packet(ID)),
            [f"MI04{ID}^M61|AAM2^{s}" for s in ("DI", "OS", "A1")] + [f"MI02{ID}"],
        )
        [incident] = self.amr.node.incidents.open_incidents()
        self.assertEqual(list(incident.units["AMR", "M61"].times), ["DI", "OS", "A1"])

    def test_past_the_limit_the_unit_heard_from_longest_ago_is_forgotten(self):
        self.patch(IncidentStore, "MAX_UNITS", 3)
        for unit_id in "ABCAD":
            self.amr.wait(1)
            self.cfd.say(status_packet(ID, "AA", unit_id))
        self.amr.restart()
        self.assertEqual(sorted(unit_id for _, unit_id in self.amr.units()), ["A", "C", "D"])
