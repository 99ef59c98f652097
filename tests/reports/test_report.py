from twisted.trial.unittest import SynchronousTestCase

from benchmarks.invented_logs import write_logs
from mtnd.reports.period import duration, parse_duration
from mtnd.reports.tables import percent
from tests.reports.samples import LogTest, Page, call, log_of, record, request


class FigureTests(LogTest):
    def setUp(self):
        super().setUp()
        times = [60 * minutes for minutes in range(1, 11)] + [None]
        story = [line for n, t in enumerate(times) for line in call(n, f"CFD{n}", on_scene=t)]
        self.write("mc0124.log", log_of("CFD", story))
        other = call(86400, "CFD99", 700, level="a", community="con")
        self.write("mc0125.log", log_of("CFD", other, remote="SRM"))

    def test_medians_and_percentiles_by_group(self):
        report = self.report()
        ten = {"timed": 10, "missing": 1, "median": 330, "p90": 540}
        for groups, name, other in (
            ("by_provider", "AMR", "SRM"),
            ("by_level", "D", "A"),
            ("by_community", "MTZ", "CON"),
            ("by_date", "2025-01-24", "2025-01-25"),
        ):
            self.assertEqual(report[groups][name]["seconds"]["on_scene"], ten)
            self.assertEqual(
                {k: g["incidents"] for k, g in report[groups].items()}, {name: 11, other: 1}
            )
        self.assertEqual(
            report["seconds"]["on_scene"], {"timed": 11, "missing": 1, "median": 360, "p90": 600}
        )

    def test_the_share_within_a_target(self):
        echo, delta = self.report("--target", "d=8:00,E=5m")["targets"]
        self.assertEqual((delta["within"], delta["over"], delta["missing"]), (8, 2, 1))
        self.assertEqual((delta["of_timed"], delta["of_all"]), (0.8, 8 / 11))
        self.assertNotIn("of_all", echo)

    def test_the_terminal_shows_figures_and_missing_times(self):
        out = self.log("report", "--target", "D=480").out
        self.assertRegex(out, r"Delta \(D\) +11 .* 5:30/9:00/1 ")
        self.assertRegex(out, r"8:00 +8 +2 +1 +0 +80.0% +72.7%")
        self.assertRegex(out, r"CFD10 +2025-01-24 12:00:10 UTC +AMR +closed +On scene")

    def test_the_page_stands_alone_and_keeps_text_as_text(self):
        markup = "<img src=//x>"
        self.write(
            "x.log", log_of("AMR", call(incident=markup, level=markup, community=markup)[:8])
        )
        self.write("<b>\udcff.log", record("N", 0, f"Circuit closed {markup}\x1b"), b"torn")
        page = self.folder / "report.html"
        ran = self.log("report", "--html", page, "--title", markup, "--target", "D=8m")
        parsed = Page(page)
        self.assertFalse({"img", "script", "b", "link"} & set(parsed.tags))
        self.assertEqual({link[0] for link in parsed.links}, {"#"})
        self.assertEqual(parsed.tags.count("figure"), 6)
        self.assertIn(f"Circuit closed {markup}<ESC>", parsed.words)
        self.assertNotIn("\x1b", ran.out)

    def test_wrong_use(self):
        log = self.folder / "mc0124.log"
        before = log.read_bytes()
        for options in (
            ("--html", log),
            ("--html", self.folder / "absent/report.html"),
            ("--target", "D"),
            ("--target", "D=soon"),
            ("--target", "D=1,D=2"),
        ):
            self.assertEqual(self.log("report", *options).status, 2, options)
        self.assertEqual(log.read_bytes(), before)


class NetworkTests(LogTest):
    def started(self, agency, after=-100, more=""):
        return record("N", after, f"mtnd 1.0.0 started as {agency}{more}")

    def outages(self):
        return [
            (o["start"][11:19], o.get("end", "")[11:19], o["exact"])
            for o in self.report()["outages"]
        ]

    def test_what_both_ends_logged_counts_once(self):
        faults = [
            (5, "CFD", "MI04"),
            (5, "AMR", "MI99No id^I04"),
            (6, "CFD", "MI77"),
            (9, "CFD", request()),
        ]
        self.write("mc", log_of("CFD", call() + faults), record("U", 2000, "AMRMI10Road shut"))
        self.write("ms", log_of("AMR", call() + faults, 4))
        report = self.report()
        self.assertEqual(
            [tuple(fault.values()) for fault in report["protocol_errors"]],
            [
                ("malformed", "CFD", "AMR", 1),
                ("type_99", "AMR", "CFD", 1),
                ("unknown_type", "CFD", "AMR", 1),
            ],
        )
        self.assertEqual(
            report["duplicates"], [{"requestor": "CFD", "provider": "AMR", "count": 1}]
        )
        self.assertEqual(
            report["undeliverable"], [{"keeper": "CFD", "agency": "AMR", "type": "10", "count": 1}]
        )

    def test_an_outage_noted_at_both_ends(self):
        for agency, line, skew in (("AMR", "from CFD", 0), ("CFD", "to AMR", 3)):
            self.write(
                agency,
                self.started(agency),
                record("N", skew, f"MTN circuit {line} is down: closed"),
                record("N", skew + 10, f"MTN circuit {line} is down: refused"),
                record("N", skew + 45, f"MTN circuit {line} is up (127.0.0.1)"),
                record("N", skew + 600, f"MTN circuit {line} is down: closed"),
            )
        self.assertEqual(self.outages(), [("12:00:00", "12:00:45", True), ("12:10:00", "", True)])

    def test_an_outage_with_a_note_missing_is_bounded_by_traffic(self):
        up = "MTN circuit from CFD is up (127.0.0.1)"
        self.write(
            "ms0124.log",
            self.started("AMR"),
            record("N", 0, up),
            record("R", 10, "CFDMI90"),
            self.started("AMR", 100, ", after an unclean stop"),
            record("N", 110, up),
            record("N", 300, "MTN circuit from CFD is down: closed"),
            record("U", 310, "CFDMI10Hello"),
            record("R", 360, "CFDMI90"),
        )
        self.assertEqual(
            self.outages(), [("12:00:10", "12:01:50", False), ("12:05:00", "12:06:00", False)]
        )

    def test_other_programs_notes_are_only_suspected(self):
        self.write(
            "ms0124.log",
            record("N", 0, "CFD CLOSED ITS CIRCUIT"),
            record("N", 1, "Shift change"),
            record("N", 2, "No time server answered, so the clock is unchecked (timed out)"),
            record("R", 20, "SRMMI90"),
            record("R", 90, "CFDMI90"),
        )
        report = self.report()
        [note] = report["suspected_outages"]
        self.assertEqual(
            (note["peer"], note["resumed"][11:19], report["outages"]), ("CFD", "12:01:30", [])
        )

    def test_type_90s_of_all_clients_add_up(self):
        polls = [(after, "CFD", "MI90") for after in range(0, 1800, 60)]
        self.write("ms", self.started("AMR"), log_of("AMR", polls))
        self.write("mc", self.started("CFD"), log_of("CFD", polls, 5))
        [load] = self.report()["type_90"]
        self.assertEqual((load["count"], load["spells"], load["minutes_over"]), (30, [], 0))
        self.write("srm", self.started("SRM"), record("S", 930, "AMRMI90"))
        [load] = self.report()["type_90"]
        self.assertEqual((load["count"], len(load["spells"]), load["busiest_minute"]), (31, 1, 2))
        self.assertIn("above that at AMR", " ".join(self.log("report").out.split()))

    def test_a_short_burst_of_type_90s_is_named(self):
        polls = [(after, "CFD", "MI90") for after in range(5)]
        self.write("ms", self.started("AMR"), log_of("AMR", polls))
        said = " ".join(self.log("report").out.split())
        self.assertIn("In single minutes it was above that at AMR.", said)


class InventedCountyTests(LogTest):
    def test_the_totals_match_what_was_written_at_both_ends(self):
        written = write_logs(self.folder, incidents=300, days=2, both_ends=True, varied=True)
        rows = self.rows()
        self.assertEqual(len(rows), written.incidents)
        self.assertEqual(
            sum(r["seconds"].get("on_scene", 0) for r in rows), written.on_scene_seconds
        )


class WordingTests(SynchronousTestCase):
    def test_durations(self):
        for written in ("539", "539s", "8:59", "8m59s", "0:08:59"):
            self.assertEqual(parse_duration(written), 539)
        for written in ("", "8:75", "-1", "8.5"):
            self.assertRaises(ValueError, parse_duration, written)
        self.assertEqual([duration(s) for s in (0, 59.5, 3661)], ["0:00", "1:00", "1:01:01"])

    def test_a_near_miss_is_not_rounded_into_a_pass(self):
        shares = (0.8996, 0.9, 2 / 3, 0.9999, 0.0)
        self.assertEqual([*map(percent, shares)], ["89.9%", "90.0%", "66.7%", "99.9%", "0.0%"])
