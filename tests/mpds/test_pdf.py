"""`mtnd plan import` on PDFs that the tests print."""

import csv
import io

from PIL import Image
from reportlab import platypus
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfgen.canvas import Canvas

from mtnd.mpds import pdf
from tests.mpds.plans import refusal
from tests.mpds.test_command import PlanCommandTest

HEADER = ["Code", "What the caller says", "Send"]
LONG = "Fell from a height of more than ten metres, and is not fully awake or breathing well"
ROWS = [[f"17D{n}", LONG if n % 3 else "Fell", "ALS" if n % 2 else "BLS"] for n in range(1, 13)]
GRID = ("GRID", (0, 0), (-1, -1), 0.5, "black")
PAGE = (400, 330)


def table(rows, *style, widths=(60, 130, 50), **options):
    cells = [[platypus.Paragraph(cell, ParagraphStyle("cell")) for cell in row] for row in rows]
    return platypus.Table(cells, widths, style=style, **options)


def printed(*parts, **options):
    content = io.BytesIO()
    document = platypus.SimpleDocTemplate(content, pagesize=PAGE, **options)

    def footer(canvas, document):
        canvas.drawString(180, 20, f"Page {document.page}")

    document.build(list(parts), footer, footer)
    return content.getvalue()


def drawn(*pages):
    """Each page is a list of calls on a canvas."""
    content = io.BytesIO()
    canvas = Canvas(content, PAGE)
    for calls in pages:
        for name, *arguments in calls:
            getattr(canvas, name)(*arguments)
        canvas.showPage()
    canvas.save()
    return content.getvalue()


def picture():
    content = io.BytesIO()
    Image.new("L", (20, 20)).save(content, "PNG")
    return platypus.Image(io.BytesIO(content.getvalue()), 100, 100)


class PdfTests(PlanCommandTest):
    def run_import(self, data, *options):
        return self.run_plan("import", self.file("p", data), "-o", self.folder / "o.csv", *options)

    def imported(self, data):
        self.assertEqual(self.run_import(data), 0, self.err)
        rows, self.findings = (
            list(csv.reader(io.StringIO((self.folder / name).read_text("utf-8-sig"))))
            for name in ("o.csv", "o.findings.csv")
        )
        return rows

    def found(self, kind):
        return [(page, line, text) for page, line, it, text in self.findings if it == kind]

    def test_pages_with_repeated_headers_and_wrapped_cells(self):
        data = printed(table([HEADER, *ROWS], GRID, repeatRows=1))
        self.assertEqual(self.imported(data), [HEADER, *ROWS])
        self.assertIn(
            ("2", "5", f'the header again: "{" | ".join(HEADER)}"'), self.found("skipped")
        )
        self.assertIn("Check the rows against the PDF", self.out)

    def test_a_row_that_a_page_cuts(self):
        for repeated in (0, 1):
            whole = table([HEADER, *ROWS], GRID, repeatRows=repeated, splitInRow=1, splitByRow=0)
            self.assertEqual(self.imported(printed(whole)), [HEADER, *ROWS])
            self.assertIn("joined from pages 1 and 2", self.found("repaired")[0][2])

    def test_a_full_row_with_no_code_is_not_joined(self):
        more = table([HEADER, ["", "Child", "BLS"], ROWS[1]], GRID)
        data = printed(table([HEADER, ROWS[0]], GRID), platypus.PageBreak(), more)
        self.assertEqual(self.imported(data), [HEADER, *ROWS[:2]])
        self.assertIn("no usable code", self.found("unreadable")[0][2])

    def test_no_ruled_lines(self):
        for alignment in ("TOP", "MIDDLE", "BOTTOM"):
            style = ("VALIGN", (0, 0), (-1, -1), alignment)
            data = printed(table([HEADER, *ROWS], style, repeatRows=1))
            self.assertEqual(self.imported(data), [HEADER, *ROWS])
            self.assertIn("not ruled", self.found("assumed")[0][2])

    def test_wrapped_cells_drawn_last_as_by_a_spreadsheet(self):
        texts = [(20, 300, "Code"), (100, 300, "Problem"), (200, 300, "Send")]
        texts += [(20, 270, "1A1"), (200, 270, "BLS"), (20, 242, "1D1"), (200, 242, "ALS")]
        texts += [(100, 284, "Mild"), (100, 270, "pain"), (100, 256, "Not"), (100, 242, "alert")]
        rows = self.imported(drawn([("drawString", *text) for text in texts]))
        self.assertEqual(rows[1:], [["1A1", "Mild pain", "BLS"], ["1D1", "Not alert", "ALS"]])

    def test_struck_out_text_and_merged_cells(self):
        rows = [HEADER, ["1A1", "Pain", "<strike>BLS</strike> ALS"], ["1A2", "", "<u>BLS</u>"]]
        rows.append(["<strike>1A3</strike>", "Gone", "BLS"])
        read = self.imported(printed(table(rows, GRID, ("SPAN", (1, 1), (1, 2)))))
        self.assertEqual(read[1:3], [["1A1", "Pain", "ALS"], ["1A2", "Pain", "BLS"]])
        self.assertEqual(read[3][0], "<s>1A3</s>")

    def test_text_that_leaves_its_cell_is_reported(self):
        texts = [(22, 285, "Code"), (72, 285, "Problem"), (152, 285, "Send"), (22, 265, "1A1")]
        texts += [(72, 265, "Pain that will not stop"), (152, 265, "BLS"), (22, 245, "1A2")]
        texts += [(72, 245, "Over"), (72, 246, "Under"), (152, 245, "BLS"), (22, 100, "1A3 ALS")]
        grid = ("grid", [20, 70, 150, 250], [300, 280, 260, 240])
        rows = self.imported(drawn([grid, *(("drawString", *text) for text in texts)]))
        self.assertEqual((rows[1], len(rows)), (["1A1", "Pain that will not stop", "BLS"], 3))
        self.assertIn("runs over the edge", self.found("doubtful")[0][2])
        self.assertRegex(str(self.found("unreadable")), "over one another.*outside the table")

    def test_another_table_is_not_taken_for_rows(self):
        legend = table([["RLS", "Lights and siren"]] * 2, GRID, widths=(100, 200))
        data = printed(table([HEADER, ROWS[0]], GRID), platypus.PageBreak(), legend)
        self.assertEqual(self.imported(data), [HEADER, ROWS[0]])
        self.assertIn("is left out", self.found("assumed")[0][2])

    def test_findings_have_the_page_and_the_line_in_the_csv(self):
        rows = [HEADER, *ROWS[:5], ["17D1", "Fell", "BLS"]]
        self.run_import(printed(table(rows, GRID, repeatRows=1)), "--json")
        [conflict] = [it for it in self.objects()[0]["findings"] if it["kind"] == "conflict"]
        self.assertEqual((conflict["page"], conflict["line"]), (2, 7))
        self.assertIn("line 2 also covers 17D01", conflict["text"])

    def test_a_scanned_page_among_others(self):
        self.imported(printed(table([HEADER, ROWS[0]], GRID), platypus.PageBreak(), picture()))
        self.assertEqual(self.found("unreadable")[0][0], "2")

    def test_what_cannot_be_read_writes_nothing(self):
        for data, reason in {
            printed(picture()): "as a scan does",
            printed(table([HEADER, ROWS[0]]), encrypt="secret"): "needs a password",
            printed(table([HEADER, ["1A9-2", "Pain", "BLS"]], GRID)): "page 1: the range",
            drawn(*[[]] * 301): "300 pages at most",
            drawn([("addLiteral", "q Q " * 600_000)]): "may unpack to",
            b"%PDF-1.7 and no more": "not a readable PDF",
        }.items():
            self.assertEqual(self.run_import(data), 1)
            self.assertIn(reason, self.err)
            self.assertEqual(list(self.folder.glob("o.*")), [])

    def test_without_the_extra(self):
        self.patch(pdf, "find_spec", lambda name: None)
        self.assertEqual(self.run_import(b"%PDF-1.7"), 1)
        self.assertIn("pip install 'mtnd[pdf]'", self.err)

    def test_nothing_else_reads_a_pdf(self):
        self.assertIn("`mtnd plan import`", refusal(printed(table([HEADER, *ROWS], GRID))))
