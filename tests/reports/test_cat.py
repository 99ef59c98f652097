from tests.reports.samples import ID, LogTest, record, request, status


class CatTests(LogTest):
    def setUp(self):
        super().setUp()
        self.write(
            "ms0124.log",
            record("N", 0, "Started \x1b[2J"),
            record("R", 1, "CFD" + request()),
            record("R", 60, "SRM" + request("SRM3946708860", text=f"Next door to {ID}")),
            record("U", 120, "CFD" + status("M1", "DI")),
            record("R", 43200, f"CFDMI99Bad^I04{ID}"),
        )

    def shown(self, *options):
        return [
            line.get("message", {}).get("type", "N")
            for line in self.log("cat", "--json", *options).lines
        ]

    def test_local_times_and_control_characters(self):
        lines = self.log("cat", "--timezone", "America/Los_Angeles").out.splitlines()
        self.assertEqual(lines[0], "2025-01-24 04:00:00 PST  N note      Started <ESC>[2J<EOT>")
        self.assertEqual(
            lines[3],
            f"2025-01-24 04:02:00 PST  U with CFD  MI04{ID}<FS>77<RS>M1<FS>AAM2<RS>DI<EOT>",
        )

    def test_filters(self):
        self.assertEqual(self.shown("--incident", ID.lower()), ["01", "04", "99"])
        self.assertEqual(self.shown("--incident", ID[:-1], "--type", "01"), [])
        self.assertEqual(self.shown("--agency", "srm"), ["01"])
        self.assertEqual(self.shown("--type", "4,n", "--type", "99"), ["N", "04", "99"])
        self.assertEqual(self.shown("--type", "01", "--agency", "CFD"), ["01"])

    def test_times(self):
        self.assertEqual(
            self.shown("--since", "2025-01-24 12:01", "--until", "2025-01-24T12:02Z"), ["01"]
        )
        self.assertEqual(self.shown("--until", "2025-01-24"), ["N", "01", "01", "04"])
        self.assertEqual(self.shown("--since", "2025-01-24T16:00-08:00"), ["99"])

    def test_wrong_use_names_the_cause(self):
        for options, cause in (
            (("--since", "01/02/2025"), "not a time like"),
            (("--since", "2025-02-01", "--until", "2025-01-01"), "must come before"),
            (("--timezone", "Mars"), "not a time zone"),
            (("--type", "request"), "not a message type"),
            (("--agency", "FIRE"), "an agency code is three"),
        ):
            ran = self.log("cat", *options)
            self.assertEqual(ran.status, 2)
            self.assertIn(cause, ran.err)
