"""Encodings, separators and limits of text files."""

import contextlib
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st
from twisted.trial.unittest import SynchronousTestCase

from mtnd.mpds import PlanError, read_plan
from mtnd.mpds.checking import check
from tests.mpds.plans import MATRIX, PAGED, SPLIT, answer, findings, refusal
from tests.properties import seeded

TEXT = 'Code,Problem,Send\n1A1,"Café, ""mild""",BLS\n26Ω2,Age ≥ 50,Taxi\n'


class TextTests(SynchronousTestCase):
    def assertReadsAsText(self, data):
        self.assertEqual([list(row.cells.values()) for row in read_plan(data).rows], self.ROWS)

    ROWS = [["1A1", 'Café, "mild"', "BLS"], ["26Ω2", "Age ≥ 50", "Taxi"]]

    def test_encodings(self):
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
            self.assertReadsAsText(TEXT.encode(encoding))

    def test_utf7(self):
        data = SPLIT.replace(b'"', b"+ACI-").replace(b" > 2-", b" +AD4- 2+AC0-")
        self.assertEqual(read_plan(data).rows, read_plan(SPLIT).rows)

    def test_a_plus_sign_is_not_utf7(self):
        self.assertEqual(read_plan(b"Code,Send\n1A1,E+ALS-1").rows[0].cells["Send"], "E+ALS-1")

    def test_a_code_page_is_assumed_aloud_or_named(self):
        text = "Code,Send\n1A1,Médic"
        plan = read_plan(text.encode("cp1252"))
        self.assertEqual(plan.rows[0].cells["Send"], "Médic")
        self.assertIn("Windows-1252", findings(plan, "assumed")[2])
        self.assertEqual(read_plan(text.encode("cp850"), encoding="cp850").rows, plan.rows)
        self.assertIn("is not a text encoding", refusal(text, encoding="hex"))
        self.assertIn("line 2: this is not ascii", refusal(text, encoding="ascii"))

    def test_a_stray_byte_spoils_nothing_else(self):
        self.assertReadsAsText(TEXT.encode().replace("é".encode(), b"\xe9"))

    def test_separators_and_line_ends(self):
        for separator in ";\t|":
            text = TEXT.replace(",", separator).replace(f"é{separator}", "é,")
            for end in ("\r\n", "\r"):
                self.assertReadsAsText(text.replace("\n", end).encode())
            self.assertReadsAsText(f"sep={separator}\n{text}".encode())

    def test_invisible_and_full_width_characters(self):
        plan = read_plan("Code,Send\n\u200b１Ａ１\u00a0,BLS".encode())
        self.assertEqual(answer(plan, "1A1"), ("exact", 2))

    def test_lines_are_counted_as_an_editor_does(self):
        plan = read_plan(b'Code,Send\n\n"1A1,\n1A2","two\nlines"\n1A3,BLS')
        self.assertEqual([answer(plan, c) for c in ("1A2", "1A3")], [("exact", 3), ("exact", 6)])

    def test_an_open_quotation_swallows_no_rows(self):
        for rest in ("", "\n1A2,x,ALS", '\n1A2,x,ALS\n1A3,6",ALS'):
            text = f'Code,Problem,Send\n1A1,"open,BLS{rest}'
            self.assertIn("line 2: a quotation mark", refusal(text))

    def test_a_stray_quotation_mark_between_tabs_is_text(self):
        plan = read_plan(b'Code\tProblem\tSend\n1A1\t"open\tBLS\n1A2\tx\tALS')
        self.assertEqual([row.cells["Send"] for row in plan.rows], ["BLS", "ALS"])

    def test_what_is_no_table(self):
        for data, reason in {
            b"": "empty",
            b"%PDF-1.7": "a PDF",
            b"<html><table>": "a document",
            b"Code,Send\n1A1,\0x": "line 2: U+0000 is not text",
            b"Code  Send\n1A1  BLS": "separate columns",
        }.items():
            self.assertIn(reason, refusal(data))

    def test_a_missing_file(self):
        self.assertEqual(refusal(Path("/no/plan.csv")), "/no/plan.csv: No such file or directory")


class LimitTests(SynchronousTestCase):
    def test_text(self):
        for rest, reason in {
            "x" * (8 << 20): "8 MiB",
            "\n" * 50_000 + "1A2,x": "50000 lines",
            "1A2" + ",x" * 200: "200 columns",
            "1A2," + "x" * 4001: "4000 characters",
            "1A0-99 suffix a-z,x\n" * 80: "200000 codes",
        }.items():
            self.assertIn(reason, refusal(f"Code,Send\n1A1,x\n{rest}"))

    @settings(seeded, max_examples=200)
    @given(st.sampled_from([PAGED, MATRIX, SPLIT]), st.data())
    def test_a_damaged_file_is_refused_or_has_its_rows_on_its_lines(self, plan, data):
        pieces = st.binary(max_size=3) | st.text('\t\n,"-( 019QEΩ*', max_size=4).map(str.encode)
        for at, piece in data.draw(st.lists(st.tuples(st.integers(0, len(plan)), pieces))):
            plan = plan[:at] + piece + plan[at + 1 :]
        with contextlib.suppress(PlanError):
            read = read_plan(plan)
            lines = {item.line for item in (*read.rows, *check(read))}
            self.assertLessEqual(lines, set(range(1, len(plan.splitlines()) + 1)))
