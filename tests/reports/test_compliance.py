"""Every expected figure here was worked out from the story beside it, not from the program."""

import csv
import io
from pathlib import Path

from openpyxl import Workbook
from twisted.trial.unittest import SynchronousTestCase

from mtnd.mtn.codes import standard_codes
from mtnd.reports.contract import read_exemptions, read_standard
from tests.reports.samples import LogTest, Page, log_of, request, status

STANDARD = """
share = 50
[zones]
urban = ["MTZ", "con"]
rural = ["BI"]
[targets.urban]
D = "8:59"
B = "15m"
[targets.rural]
D = "20:00"
"""
SAMPLE = Path(__file__).parents[2] / "etc/standard.toml"


def run(name, *statuses, start=0, **details):
    """A call whose unit is dispatched after 10 s and responds after 40 s."""
    story = [(0, "CFD", request(name, **details))]
    for after, code, *unit in ((10, "DI"), (40, "RG"), *statuses):
        story.append((after, "AMR", status(unit[0] if unit else "M1", code, name)))
    return [(start + after, *rest) for after, *rest in story]


class ContractTest(LogTest):
    def setUp(self):
        super().setUp()
        self.papers = Path(self.mktemp())
        self.papers.mkdir()
        self.standard = self.paper("standard.toml", STANDARD)

    def paper(self, name, text):
        (self.papers / name).write_text(text)
        return self.papers / name

    def calls(self, *stories, name="mc0124.log", remote=None):
        self.write(name, log_of("CFD", [line for s in stories for line in s], remote=remote))

    def judged(self, *options):
        return self.report("--standard", self.standard, *options)

    def counts(self, results):
        names = ("zone", "level", "within", "late", "called_off", "exempt", "share", "met")
        return [tuple(result[name] for name in names) for result in results]


class ComplianceTests(ContractTest):
    def setUp(self):
        super().setUp()
        self.calls(
            run("EARLY", (300, "OS")),
            run("EXACT", (539, "OS"), community="CON"),
            run("OVER", (540, "OS"), start=1),
            run("OFF-EARLY", (100, "CO")),
            run("OFF-EXACT", (539, "CO")),
            run("OFF-LATE", (540, "CO"), start=2),
            run("SILENT", start=3),
            run("BRAVO", (120, "CO"), level="B"),
            run("FAR", (1100, "OS"), community="BI"),
            run("NOWHERE", (9000, "OS"), community="ALB"),
            run("ALPHA", (9000, "OS"), level="A"),
            run("TEST", (9000, "OS"), code="TST"),
            [(0, "CFD", request("HANDED", kind="06"))],
        )

    def test_each_call_is_counted_once(self):
        report = self.judged()
        self.assertEqual(
            self.counts(report["compliance"]),
            [
                ("urban", "D", 2, 3, 2, 0, 40, False),
                ("urban", "B", 0, 0, 1, 0, None, None),
                ("rural", "D", 1, 0, 0, 0, 100, True),
            ],
        )
        self.assertEqual((report["unzoned"], report["untargeted"]), (1, 1))
        self.assertEqual(report["compliance_by_month"], [])
        self.assertIn("Left 1 call in no zone out of the shares: ALB (1).", report["caveats"])

    def test_the_late_calls(self):
        self.assertEqual(
            [
                (c["id"], c["outcome"], c.get("elapsed"), c["intervals"])
                for c in self.judged()["late"]
            ],
            [
                ("OVER", "on scene", 540, {"turnout": 30, "travel": 500}),
                ("OFF-LATE", "called off", 540, {"turnout": 30}),
                ("SILENT", "no time on scene", None, {"turnout": 30}),
            ],
        )

    def test_a_plain_target_leaves_out_the_same_runs(self):
        [share] = self.report("--target", "D=8:59")["targets"]
        counts = [share[name] for name in ("within", "over", "missing", "called_off", "of_all")]
        self.assertEqual(counts, [2, 3, 2, 2, 2 / 7])

    def test_the_late_list_comes_back_as_the_exemptions(self):
        listed = self.log("report", "--standard", self.standard, "--csv").out
        rows = list(csv.DictReader(io.StringIO(listed)))
        self.assertEqual([row["id"] for row in rows], ["OVER", "OFF-LATE", "SILENT"])
        self.assertEqual((rows[0]["target_seconds"], rows[0]["travel_seconds"]), ("539", "500"))
        untouched = self.judged("--exemptions", self.paper("late.csv", listed))
        self.assertEqual(untouched["exempt"], [])
        filled = self.paper("late.csv", listed.replace("OVER,,", 'OVER,"Snow, and ice",'))
        report = self.judged("--exemptions", filled)
        self.assertEqual(self.counts(report["compliance"])[0], ("urban", "D", 2, 2, 2, 1, 50, True))
        self.assertEqual(
            [(c["id"], c["reason"]) for c in report["exempt"]], [("OVER", "Snow, and ice")]
        )

    def test_an_exemption_takes_out_any_call_and_one_that_matches_none_is_named(self):
        first = self.paper("1.csv", "early,Drill\nEARLY,Drill\nTYPO,Snow\n")
        second = self.paper("2.csv", "id,reason\nNOWHERE,Flood\n")
        options = ("--exemptions", first, "--exemptions", second)
        report = self.judged(*options)
        self.assertEqual(
            self.counts(report["compliance"])[0], ("urban", "D", 1, 3, 2, 1, 25, False)
        )
        self.assertEqual([e["id"] for e in report["unmatched_exemptions"]], ["TYPO", "NOWHERE"])
        out = self.log("report", "--standard", self.standard, *options).out
        self.assertRegex(out, r"urban +Delta \(D\) +8:59 +1 +3 +2 +1 +25.0% +NOT MET")
        self.assertRegex(out, r"TYPO +3 +Snow")

    def test_by_month_in_local_time(self):
        # 03:00 UTC on 1 February is still January in California.
        night = 7 * 86400 + 15 * 3600
        self.calls(
            run("NIGHT", (60, "OS"), start=night),
            run("DAY", (600, "OS"), start=night + 12 * 3600),
            name="mc0201.log",
        )
        report = self.judged("--timezone", "America/Los_Angeles")
        self.assertEqual(
            [
                (r["month"], r["within"], r["late"], r["met"])
                for r in report["compliance_by_month"]
                if (r["zone"], r["level"]) == ("urban", "D")
            ],
            [("2025-01", 3, 3, True), ("2025-02", 0, 1, False)],
        )

    def test_one_provider_can_be_held_to_it(self):
        self.calls(run("THEIRS", (60, "OS")), name="other.log", remote="SRM")
        self.assertIn("AMR, SRM together", " ".join(self.judged()["caveats"]))
        self.paper("standard.toml", f'provider = "srm"{STANDARD}')
        report = self.judged()
        self.assertEqual(self.counts(report["compliance"]), [("urban", "D", 1, 0, 0, 0, 100, True)])
        self.assertEqual(report["other_providers"], 11)

    def test_text_stays_text_in_the_list_and_on_the_page(self):
        self.calls(run("=1+1"), name="other.log")
        listed = self.log("report", "--standard", self.standard, "--csv").out
        filled = self.paper("late.csv", listed.replace("'=1+1,,", "'=1+1,<img src=x>,"))
        self.paper("standard.toml", STANDARD.replace("rural", '"<script>"'))
        page = self.papers / "report.html"
        self.assertEqual(
            self.judged("--exemptions", filled, "--html", page)["exempt"][0]["id"], "=1+1"
        )
        parsed = Page(page)
        self.assertFalse({"img", "script"} & set(parsed.tags))
        for words in ("<img src=x>", "<script>, D", "40.0% NOT MET", "OFF-LATE"):
            self.assertIn(words, parsed.words)

    def test_wrong_use(self):
        self.assertEqual(self.log("report", "--csv").status, 2)
        self.assertEqual(self.log("report", "--exemptions", self.standard).status, 2)
        ran = self.log("report", "--standard", self.paper("bad.toml", "shares = 90"))
        self.assertEqual((ran.status, ran.out), (1, ""))
        self.assertIn("bad.toml: shares: unknown key; did you mean share?", ran.err)


class EdgeTests(ContractTest):
    def test_the_share_is_compared_unrounded(self):
        self.calls(run("A", (60, "OS")), run("B", (60, "OS")), run("C"))
        for share, shown in (("66.7", "66.6667% +NOT MET"), ("66.66", "66.7% +met")):
            self.paper("standard.toml", STANDARD.replace("50", share))
            self.assertRegex(self.log("report", "--standard", self.standard).out, shown)

    def test_a_call_that_the_logs_end_too_soon_for_is_pointed_out(self):
        self.calls(run("OLD"), run("NEW", start=499))
        report = self.judged()
        self.assertEqual([call["id"] for call in report["late"]], ["OLD", "NEW"])
        self.assertRegex(report["caveats"][-1], "logs end before the target of 1 late call.*: NEW")

    def test_a_run_is_called_off_when_its_last_unit_last_is(self):
        self.calls(
            run("SECOND-UNIT", (60, "CO"), (70, "DI", "M2"), (600, "CO", "M2")),
            run("SENT-AGAIN", (60, "CO"), (70, "DI"), (600, "CO")),
            run("STILL-COMING", (60, "CO"), (70, "DI")),
            run("SAID-TWICE", (60, "CO"), (600, "CO"), (700, "AA")),
        )
        self.assertEqual([row.get("called_off_after") for row in self.rows()], [600, 600, None, 60])
        self.assertEqual(
            self.counts(self.judged()["compliance"]), [("urban", "D", 0, 3, 1, 0, 0, False)]
        )


class IntervalTests(ContractTest):
    def test_each_interval_is_one_units(self):
        second = [(20, "DI", "M2"), (25, "RG", "M2"), (200, "OS", "M2"), (900, "TR21010739", "M2")]
        second += [(1600, "AD", "M2"), (1700, "AA", "M2")]
        first = [(300, "OS"), (700, "TR21070988"), (1200, "AD"), (2100, "CO"), (2400, "A1")]
        self.calls(
            run("TWO", *first, *second),
            run("ONE", (100, "OS"), (200, "TR21070988"), (300, "AD"), (601, "A1"), start=1),
            run("KEPT", (100, "OS"), (200, "TR21070988"), (300, "AD"), start=2),
        )
        self.assertEqual(
            self.rows()[0]["intervals"],
            {"turnout": 5, "travel": 175, "scene": 400, "transport": 500, "turnaround": 900},
        )
        report = self.report()
        self.assertEqual(
            report["intervals"]["travel"], {"timed": 3, "missing": 0, "median": 60, "p90": 175}
        )
        self.assertEqual(
            {
                code: (h["arrivals"], h["seconds"]["turnaround"])
                for code, h in report["by_hospital"].items()
            },
            {
                "070988": (3, {"timed": 2, "missing": 1, "median": 600.5, "p90": 900}),
                "010739": (1, {"timed": 1, "missing": 0, "median": 100, "p90": 100}),
            },
        )

    def test_statuses_out_of_order_give_no_negative_interval(self):
        self.calls(run("A", (30, "OS")))
        self.assertEqual(self.row()["intervals"], {"turnout": 30})

    def test_demand_is_by_the_local_hour_even_when_the_clocks_change(self):
        # Friday 12:00 UTC is 04:00. On Sunday 9 March, after the change, it is 05:00.
        self.calls(run("A"), run("B", start=3599), run("C", start=3600), run("D", start=44 * 86400))
        demand = self.report("--timezone", "America/Los_Angeles")["demand"]
        self.assertEqual(
            {(day, hour): n for day, own in demand.items() for hour, n in enumerate(own) if n},
            {("Friday", 4): 2, ("Friday", 5): 1, ("Sunday", 5): 1},
        )

    def test_units_asked_for_and_never_sent(self):
        self.calls(
            [*run("MORE", (60, "DI", "M2")), (50, "CFD", "MI05MORE^A|3")],
            [*run("AIRCRAFT", (60, "DI", "M2")), (50, "CFD", "MI05AIRCRAFT^H|1")],
            run("CALLED-OFF", (60, "CO")),
            [(0, "CFD", request("NOBODY"))],
        )
        self.assertEqual([row["never_sent"] for row in self.rows()], [2, 1, 0, 1])
        self.assertEqual(self.report()["never_sent"], {"incidents": 3, "units": 4})


class StandardTests(SynchronousTestCase):
    def test_the_sample(self):
        standard = read_standard(SAMPLE.read_text().encode("utf-16"))
        self.assertEqual(standard.targets["urban"]["D"], 539)
        self.assertEqual(standard.doubts(standard_codes()), [])

    def test_an_unknown_community_is_pointed_out(self):
        standard = read_standard(STANDARD.replace("MTZ", "MZT").encode())
        self.assertEqual(
            standard.doubts(standard_codes()), ["zones.urban: MZT is not a known community"]
        )

    def test_a_fault_names_its_key(self):
        for old, new, said in (
            ("share = 50", "", "share: is required"),
            ("50", "0.9", "share: must be"),
            ("50", "101", "share: must be"),
            ("50", "nan", "share: must be"),
            ('"BI"', '"MTZ"', "zones.rural: MTZ is also in zones.urban"),
            ('"BI"', '"Bethel Island"', "zones.rural: a community is a code"),
            ('"BI"', "", "zones.rural: has no community"),
            ("targets.rural", "targets.rurl", "targets.rurl: is none of the zones"),
            ('D = "20:00"', "", "targets.rural: is required"),
            ('"8:59"', "9", "targets.urban.D: must be a time"),
            ('"8:59"', '"8:75"', "targets.urban.D: '8:75' is not"),
            ('"8:59"', '"0:00"', "targets.urban.D: must be above zero"),
            ("B =", "d =", "targets.urban.d: is given twice"),
            ("B =", "Bravo =", "targets.urban.Bravo: is not a level"),
            ('"8:59"', "8:59", "not TOML"),
        ):
            error = self.assertRaises(
                ValueError, read_standard, STANDARD.replace(old, new).encode()
            )
            self.assertIn(said, str(error))


class ExemptionsTests(SynchronousTestCase):
    def read(self, data):
        return [exemption[:2] for exemption in read_exemptions(data)[0] if exemption.reason]

    def test_as_spreadsheets_save_it(self):
        book, saved = Workbook(), io.BytesIO()
        for row in (["Incident", "Reason"], ["CFD1", "Névé, ice"]):
            book.active.append(row)
        book.save(saved)
        for data in (
            'CFD1,"Névé, ice"'.encode(),
            "id,reason\r\nCFD1,Névé, ice\r\n,\r\n".encode("utf-8-sig"),
            "sep=;\nIncident ID;Reason\n CFD1 ;Névé, ice\n".encode("cp1252"),
            "Reason\tZone\tID\nNévé, ice\turban\tCFD1\n\turban\tCFD2".encode("utf-16"),
            'Exempt,January\n\n,id,reason\n,CFD1,"Névé, ice"\n,id,reason'.encode(),
            'Call,Why\nCFD1,"Névé, ice"'.encode(),
            saved.getvalue(),
        ):
            self.assertEqual(self.read(data), [("CFD1", "Névé, ice")], data)
        self.assertEqual(self.read(b""), [])

    def test_what_is_unclear_is_refused(self):
        for data, said in (
            (b"CFD1\nCFD2\n", "no line has a reason"),
            (b"id,zone,level\nCFD1,urban,D\n", "line 1: head one column id, and one reason"),
            (b"id,reason\nCFD1,Snow\n,Ice\n", "line 3: the reason 'Ice' has no incident id"),
            (b"CFD1,Snow; ice\n", "line 1: cannot tell the columns"),
            (b'id,reason\nCFD1,"Snow\nCFD2,Ice\n', "line 2: a quotation mark"),
            (b"%PDF-1.7", "this is a PDF"),
        ):
            self.assertIn(said, str(self.assertRaises(ValueError, read_exemptions, data)))
