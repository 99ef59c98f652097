import csv
import io
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from mtnd.dispatch.from_desk import action_note, message_note
from mtnd.mtn import decode
from mtnd.mtn.messages import UNIT_STATUSES
from mtnd.reports.analysis import Analysis
from mtnd.reports.attribution import LogFile
from mtnd.reports.replay import Fleet, history_of
from mtnd.reports.rows import row_of
from mtnd.reports.shapes import ordinary_row
from tests.properties import seeded
from tests.reports.samples import ID, NOON, TIMES, LogTest, call, log_of, record, request, status
from tests.samples import wire

OTHER = "CFD3946709999"


class TimingTests(LogTest):
    def test_the_requestors_units_do_not_stop_the_clock(self):
        for author in ("AMR", "CFD"):
            self.write("day", log_of(author, call()))
            self.assertEqual(self.row()["seconds"], TIMES)

    def test_a_whole_row(self):
        self.write("mc0124.log", log_of("CFD", call()))
        self.assertEqual(
            self.row(),
            {
                "id": ID,
                "requested": "2025-01-24T12:00:00.000Z",
                "requestor": "CFD",
                "provider": "AMR",
                "response_code": "D",
                "community": "MTZ",
                "incident_code": "MCP",
                "determinant": "10D02",
                "state": "closed",
                "hand_off": False,
                "transported": True,
                "called_off": False,
                "units": ["023"],
                "via": "mtn",
                "never_sent": 0,
                "seconds": TIMES,
                "intervals": {
                    "turnout": 15,
                    "travel": 522,
                    "scene": 329,
                    "transport": 350,
                    "turnaround": 130,
                },
                "missing": [],
                "duplicates": 0,
                "clock": "requestor",
                "warnings": [],
            },
        )

    def test_a_unit_exchange_does_not_restart_the_clock(self):
        exchange = [(5, "AMR", status("M9", "DI")), (14, "AMR", status("M9", "CO"))]
        self.write("day", log_of("AMR", call() + exchange))
        self.assertEqual(self.row()["seconds"], TIMES | {"dispatch": 5})

    def test_repeats_change_no_time(self):
        repeats = [
            (40, "CFD", request()),
            (41, "AMR", f"MI02{ID}"),
            (600, "AMR", status("023", "OS")),
        ]
        self.write("day", log_of("AMR", call() + repeats))
        row = self.row()
        self.assertEqual((row["seconds"], row["duplicates"]), (TIMES, 1))

    def test_test_incidents_are_left_out_with_their_traffic(self):
        story = call() + call(incident=OTHER, code="tst")
        self.write(
            "day", log_of("AMR", story), record("U", 2000, "CFD" + status("023", "AA", OTHER))
        )
        self.assertEqual(self.row()["id"], ID)
        report = self.report()
        self.assertEqual((report["tests"], report["undeliverable"]), (1, []))

    def test_an_incident_spans_midnight_and_new_year(self):
        self.write("2024/ms1231.log", log_of("AMR", call()[:5]))
        self.write("2025/ms0101.log", log_of("AMR", call()[5:]))
        self.assertEqual(self.row("--until", "2025-01-24T12:01")["seconds"], TIMES)
        self.assertEqual(self.rows("--since", "2025-01-24T12:01"), [])

    def test_missing_times_are_named(self):
        cancelled = [*call()[:5], (99, "AMR", status("023", "CO"))]
        self.write("day", log_of("AMR", cancelled + call(5, OTHER)))
        row = self.row("--missing")
        self.assertEqual(row["seconds"], {"acknowledge": 1, "dispatch": 15})
        self.assertEqual((row["missing"], row["called_off"]), (["on_scene"], True))

    def test_a_hand_off_needs_only_its_acknowledgment(self):
        self.write("day", log_of("AMR", call(kind="06")[:2]))
        row = self.row()
        self.assertEqual((row["hand_off"], row["missing"]), (True, []))

    def test_traffic_without_its_request_is_reported(self):
        self.write("day", log_of("AMR", call()[1:]))
        ran = self.log("incidents", "--json")
        self.assertEqual(ran.out, "")
        self.assertIn(f"no request in these logs: {ID}", ran.err)

    def test_a_clock_set_back_gives_no_negative_time(self):
        self.write("day", log_of("AMR", [call()[0], (-20, "AMR", f"MI02{ID}"), *call()[2:]]))
        row = self.row()
        self.assertEqual((row["missing"], len(row["warnings"])), (["acknowledge"], 1))

    def test_a_third_agency_changes_nothing(self):
        self.write("day", log_of("CFD", call()), record("R", 20, "SRM" + status("X", "OS")))
        row = self.row()
        self.assertEqual(row["seconds"], TIMES)
        self.assertIn("third agency", row["warnings"][0])

    def test_an_id_used_again_much_later_is_another_incident(self):
        self.write("day", log_of("AMR", call() + call(8 * 86400)))
        self.assertEqual([row["seconds"] for row in self.rows()], [TIMES, TIMES])

    def test_past_the_memory_limit_what_is_cut_off_is_reported(self):
        self.patch(Analysis, "MAX_HELD", 1000)
        self.write("day", log_of("AMR", call() + call(100, OTHER)))
        self.assertIn("no request in these logs", self.log("incidents").err)


_UNITS = st.sampled_from(["M1|AAM2", "M1", "m1|AAM2", "M2|BAM1", "H1|AHM1", "E1|BEN1"])
_STATUSES = st.sampled_from([*UNIT_STATUSES, "TR21070988", "TR31010739"])
_PACKETS = st.one_of(
    *[st.builds(f"MI04{ID}^{{}}^{{}}".format, _UNITS, _STATUSES)] * 2,
    st.sampled_from(
        [
            *(f"MI05{ID}^{asked}" for asked in ("H|1", "A|2||E", "|0", "A|1|TST")),
            *(f"MI03{ID}^{news}" for news in ("^||Oak|||CON", "||MFA", "^^^^^^17D01", "^^^^Hurry")),
            f"MI02{ID}",
        ]
    ),
)


class ShapeTests(SynchronousTestCase):
    @settings(seeded, max_examples=300)
    @given(
        st.sampled_from(["01", "06"]),
        st.sampled_from(["A|1||D", "H|2||C", ""]),
        st.lists(st.tuples(_PACKETS, st.integers(0, 5)), max_size=25),
        st.sampled_from([["AMR"], ["CFD"], ["AMR", "CFD"]]),
        st.booleans(),
    )
    def test_the_short_cut_gives_the_row_of_the_whole_fold(self, kind, asked, story, ends, named):
        sources = [LogFile(Path(), author=end if named else None) for end in ends]
        records = []
        for place, (packet, luck) in enumerate([(f"MI{kind}{ID}^{asked}^1||Elm", 1), *story]):
            sender = "AMR" if packet[2:4] == "02" or (luck and packet[2:4] == "04") else "CFD"
            message = decode(wire(packet)).message
            for source, end in enumerate(ends):
                flag, remote = "S" if end == sender else "R", "CFD" if end == "AMR" else "AMR"
                records.append((place**2 + source, source, flag, remote, message, 0))
        short = ordinary_row(ID, records, sources, Fleet())
        whole = row_of(ID, history_of(ID, records, sources, Fleet()))
        # It gives up only on a unit that is spelt in two ways.
        if short or not any("^m1" in packet for packet, _ in story):
            self.assertEqual(short, whole)


class UndeliverableTests(LogTest):
    def test_a_request_that_never_left(self):
        self.write("day", record("U", 0, "AMR" + request()))
        row = self.row()
        self.assertEqual(
            (row["state"], row["provider"], row["seconds"]), ("undelivered", "AMR", {})
        )

    def test_a_retry_is_no_duplicate(self):
        self.write("day", record("U", -60, "AMR" + request()), log_of("CFD", call()))
        row = self.row()
        self.assertEqual((row["seconds"], row["duplicates"]), (TIMES, 0))
        self.assertIn("60 s earlier", row["warnings"][0])

    def test_a_retry_with_another_provider_shows_the_delay(self):
        tries = [record("U", after, "SRM" + request()) for after in (-60, -30)]
        self.write("day", *tries, log_of("CFD", call()))
        row = self.row()
        self.assertEqual((row["provider"], row["seconds"], row["duplicates"]), ("AMR", TIMES, 0))
        [warning] = row["warnings"]
        self.assertIn("60 s earlier", warning)

    def test_a_status_goes_by_its_units_owner(self):
        lost = [
            record("U", 300, "CFD" + status("E31", "OS")),
            record("U", 400, "CFD" + status("023", "OS")),
        ]
        self.write("day", log_of("AMR", call()), *lost)
        self.assertEqual(self.row()["seconds"]["on_scene"], 400)

    def test_an_owner_is_learned_from_earlier_incidents_and_never_guessed(self):
        self.write("b", log_of("AMR", call()[:2]), record("U", 20, "CFD" + status("023", "DI")))
        row = self.row()
        self.assertNotIn("dispatch", row["seconds"])
        self.assertIn("whose unit", row["warnings"][0])
        self.write("a", log_of("AMR", call(-5000, OTHER)))
        self.assertEqual(self.rows()[1]["seconds"]["dispatch"], 20)


class BothLogsTests(LogTest):
    def test_it_counts_once_on_one_clock(self):
        self.write("mc0124.log", log_of("CFD", call()))
        for skew in (-600, -7, 0, 7):
            self.write("ms0124.log", log_of("AMR", call(), skew))
            row = self.row()
            self.assertEqual((row["seconds"], row["duplicates"], row["warnings"]), (TIMES, 0, []))
            self.assertEqual(row["requested"], "2025-01-24T12:00:00.000Z")

    def test_both_in_one_file(self):
        self.write("all", log_of("CFD", call()), log_of("AMR", call(), -7))
        row = self.row()
        self.assertEqual((row["seconds"], row["requestor"], row["provider"]), (TIMES, "CFD", "AMR"))

    def test_a_gap_in_one_is_filled_from_the_other(self):
        for requestors, providers in ((call()[:4], call()), (call()[3:], call()[:6])):
            self.write("mc0124.log", log_of("CFD", requestors))
            self.write("ms0124.log", log_of("AMR", providers, 9))
            self.assertEqual(self.row()["seconds"], TIMES)


class DeskTests(LogTest):
    def entered(self, after, packet, requestor="CFD"):
        return message_note("AMR", requestor, wire(packet)).logged(NOON + after)

    def test_an_own_call_with_a_corrected_time_and_an_undone_status(self):
        own = "XYN3946708800"
        story = [(0, request(own, text="Man down")), (9, status("M1", "DI", own))]
        story += [(20, status("M1", "AA", own)), (700, status("M1", "OS", own))]
        self.write(
            "day",
            *(self.entered(after, packet, "AMR") for after, packet in story),
            action_note("undone", own, ("AMR", "M1", "AA"), None).logged(NOON + 30),
            action_note("corrected", own, ("AMR", "M1", "OS"), NOON + 400).logged(NOON + 800),
        )
        row = self.row()
        self.assertEqual((row["via"], row["provider"], row["missing"]), ("own", "AMR", []))
        self.assertEqual(row["seconds"], {"dispatch": 9, "on_scene": 400})
        report = self.report()
        self.assertEqual(
            (report["by_via"], report["suspected_outages"], report["damaged"]), ({"own": 1}, [], 0)
        )

    def test_a_telephoned_call_is_one_incident_in_either_log_or_both(self):
        statuses = [(70, "AMR", status("M1", "DI")), (900, "AMR", status("M1", "OS"))]
        corrected = action_note("corrected", ID, ("AMR", "M1", "OS"), NOON + 507)
        self.write(
            "amr/ms0124.log",
            self.entered(67, request()),
            log_of("AMR", statuses, skew=7),
            corrected.logged(NOON + 1000),
        )
        self.assertEqual(self.row()["seconds"], {"dispatch": 10, "on_scene": 440})
        self.write("cfd/mc0124.log", record("U", 0, "AMR" + request()), log_of("CFD", statuses))
        self.write("cfd/ms0124.log", action_note("telephoned", ID, (), None).logged(NOON + 60))
        row = self.row()
        self.assertEqual(
            (row["via"], row["seconds"], row["missing"], row["duplicates"], row["warnings"]),
            ("telephone", {"dispatch": 70, "on_scene": 500}, [], 0, []),
        )

    def test_a_call_that_is_cancelled_or_withdrawn_is_called_off(self):
        for action in ("cancelled", "withdrawn"):
            note = action_note(action, ID, (), None).logged(NOON + 45)
            self.write("day", log_of("CFD", call()[:2]), note)
            row = self.row()
            self.assertEqual((row["called_off_after"], row["never_sent"]), (45, 0))


class EidoTests(LogTest):
    def test_a_partners_incidents_and_outages_are_known_by_their_notes(self):
        theirs = "XYN3946708800"
        self.write(
            "day",
            log_of("AMR", call() + call(5, theirs)),
            record("N", 5, f"Incident {theirs} is EIDO urn:down:1"),
            record("N", 60, "EIDO subscription from CFD is down: closed"),
            record("N", 90, "EIDO subscription from CFD is up (127.0.0.1)"),
        )
        self.assertEqual([row["via"] for row in self.rows()], ["mtn", "eido"])
        report = self.report()
        [outage] = report["outages"]
        self.assertEqual((outage["kind"], outage["end"][14:19]), ("EIDO", "01:30"))
        self.assertEqual((report["suspected_outages"], report["damaged"]), ([], 0))


class AttributionTests(LogTest):
    def provider(self, *options):
        ran = self.log("incidents", "--json", *options)
        return ran.lines[-1].get("provider"), ran.err

    def test_an_unknown_author_is_not_guessed(self):
        self.write("ms0124.log", log_of("AMR", call()))
        provider, said = self.provider()
        self.assertIsNone(provider)
        self.assertIn("--kept-by", said)
        self.assertEqual(self.provider("--kept-by", "amr"), ("AMR", ""))

    def test_mtnds_own_note(self):
        self.write("day", record("N", 0, "mtnd 1.0.0 started as AMR"), log_of("AMR", call()))
        self.assertEqual(self.provider(), ("AMR", ""))

    def test_an_inference_is_announced(self):
        for name, clue, basis in (
            ("mc0124.log", log_of("CFD", call(), 3), "the other agency's log"),
            ("2024/ms0123.log", record("S", -9000, "AMRMI20M1|AAM2^I"), "in the folder"),
        ):
            self.write("ms0124.log", log_of("AMR", call()))
            path = self.write(name, clue)
            provider, said = self.provider()
            self.assertEqual(provider, "AMR")
            self.assertRegex(said, f"Inferred that AMR kept .*{basis}")
            path.unlink()

    def test_a_type_20_logged_under_a_peers_code_is_no_clue(self):
        self.write("day", record("S", 0, "CFDMI20M1|AAM2^I"), log_of("AMR", call()))
        self.assertIsNone(self.provider()[0])

    def test_a_namesake_in_the_folder_may_be_another_agencys(self):
        self.write("ms0124.log", record("N", 0, "mtnd 1.0.0 started as AMR"))
        self.write("MS0124.LOZ", log_of("SRM", call(), remote="CFD"))
        self.assertIsNone(self.provider()[0])

    def test_authors_by_path(self):
        self.write("a/day", log_of("AMR", call()))
        path = self.write("b/day", log_of("AMR", call(5, OTHER)))
        rows = self.rows("--kept-by", f"AMR={self.folder}", "--kept-by", f"SRM={path}")
        self.assertEqual([row["provider"] for row in rows], ["AMR", "SRM"])
        self.assertEqual(self.log("incidents", "--kept-by", "AMR=elsewhere").status, 2)
        self.assertEqual(self.log("incidents", "--kept-by", "AMR", "--kept-by", "SRM").status, 2)


class FormTests(LogTest):
    def test_csv_is_safe_in_a_spreadsheet(self):
        self.write("day", log_of("AMR", call(incident='=1+1,"x"', community="@A1")))
        [row] = csv.DictReader(io.StringIO(self.log("incidents", "--csv").out))
        self.assertEqual((row["id"], row["community"]), ('\'=1+1,"x"', "'@A1"))
        self.assertEqual(
            (row["on_scene_seconds"], row["requested_local"]), ("552", "2025-01-24 12:00:00")
        )

    def test_json_has_one_incident_a_line_whatever_its_text(self):
        odd = 'X}, {"id": '
        self.write("day", log_of("AMR", call(incident=odd + "1") + call(5, odd + "2")))
        self.assertEqual([row["id"] for row in self.rows()], [odd + "1", odd + "2"])

    def test_the_table(self):
        self.write("day", log_of("CFD", call(on_scene=None)))
        self.assertEqual(
            self.log("incidents").out.splitlines()[1].split(),
            f"{ID} 2025-01-24 12:00:00 UTC CFD AMR D MTZ 0:01 0:15 missing 20:31".split(),
        )
