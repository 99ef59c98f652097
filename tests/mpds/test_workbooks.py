"""A spreadsheet's habits, in xlsx, xls and ods."""

import io
import time
import zipfile
from functools import partial

import xlwt
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font
from twisted.trial.unittest import SynchronousTestCase

from mtnd.mpds import PlanError, limits, read_plan
from mtnd.mpds.checking import check, pressing
from tests.mpds.plans import answer, findings, plan_of, refusal, workbook

TABLE = [["Code", "Send", "Units"], ["9D1", "ALS", 2], ["9D2", None, 1.5], ["10A1", "BLS", 0]]
CELLS = [["9D1", "ALS", "2"], ["9D2", "", "1.5"], ["10A1", "BLS", "0"]]
ODS = "application/vnd.oasis.opendocument.spreadsheet"


def cells_of(plan):
    return [list(row.cells.values()) for row in plan.rows]


def zipped(parts):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def with_sheet(change):
    """The workbook of TABLE, with its sheet's XML changed."""
    with zipfile.ZipFile(io.BytesIO(workbook(Plan=TABLE))) as source:
        parts = {name: source.read(name) for name in source.namelist()}
    return zipped({n: change(p) if n.endswith("sheet1.xml") else p for n, p in parts.items()})


def ods(rows, row_attributes="", cell_attributes=""):
    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        start = f"<table:table-cell office:value-type={kind} {cell_attributes}>"
        return f"{start}<text:p>{value}</text:p></table:table-cell>"

    body = "".join(
        f"<table:table-row {row_attributes}>{''.join(map(cell, row))}</table:table-row>"
        for row in rows
    )
    content = (
        '<office:document-content><office:body><office:spreadsheet><table:table table:name="Plan">'
        f"{body}</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    manifest = "<manifest:manifest></manifest:manifest>"
    return zipped({"mimetype": ODS, "META-INF/manifest.xml": manifest, "content.xml": content})


def xls(change=lambda sheet: None):
    book = xlwt.Workbook()
    book.add_sheet("Old").visibility = 1
    book.get_sheet(0).write(0, 0, "1A1")
    sheet = book.add_sheet("Plan", cell_overwrite_ok=True)
    for line, row in enumerate(TABLE, 2):
        for column, value in enumerate(row, 1):
            sheet.write(line, column, value)
    change(sheet)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


class ValueTests(SynchronousTestCase):
    def test_values_and_lines(self):
        plan = read_plan(workbook(Notes=[["Read me"]], Plan=[["Title"], [], *TABLE]))
        self.assertEqual((cells_of(plan), answer(plan, "9D1")), (CELLS, ("exact", 4)))

    def test_a_merged_cell_belongs_to_each_of_its_rows(self):
        plan = read_plan(workbook(lambda book: book["Plan"].merge_cells("B2:B3"), Plan=TABLE))
        self.assertEqual([row.cells["Send"] for row in plan.rows], ["ALS", "ALS", "BLS"])

    def test_a_header_in_two_tiers(self):
        def merge(book):
            book["Plan"].merge_cells("A1:A2")
            book["Plan"].merge_cells("B1:C1")

        plan = read_plan(
            workbook(merge, Plan=[["Code", "Send"], [None, "Kind", "Count"], TABLE[1]])
        )
        self.assertEqual(plan.rows[0].cells, {"Code": "9D1", "Send Kind": "ALS", "Send Count": "2"})

    def test_a_code_stored_as_a_number(self):
        def mangle(book):
            book["Plan"]["A3"] = 90
            book["Plan"]["A3"].number_format = "0.00E+00"

        plan = read_plan(workbook(mangle, Plan=TABLE))
        self.assertEqual(answer(plan, "9E1"), ("exact", 3))
        self.assertIn("9.00E+01", findings(plan, "assumed")[3])


class HabitTests(SynchronousTestCase):
    def with_cell(self, place, *runs, struck=False):
        """A run in a list is struck out."""

        def change(book):
            book["Plan"][place].font = Font(strike=struck)
            if runs:
                book["Plan"][place] = CellRichText(
                    [
                        TextBlock(InlineFont(strike=True), run[0]) if type(run) is list else run
                        for run in runs
                    ]
                )

        return read_plan(workbook(change, Plan=TABLE))

    def test_a_struck_out_code_gives_no_answer(self):
        for plan in (self.with_cell("A2", struck=True), self.with_cell("A2", ["9D1"])):
            self.assertEqual(answer(plan, "9D1"), ("none",))
            self.assertEqual(list(findings(plan, "unreadable")), [2])
            self.assertIn("is struck out", findings(plan, "unreadable")[2])

    def test_struck_out_words_are_left_out(self):
        plan = self.with_cell("B2", ["BLS "], "ALS")
        self.assertEqual(cells_of(plan), CELLS)
        self.assertIn('the struck-out "BLS" is left out', findings(plan, "repaired")[2])
        self.assertEqual(cells_of(self.with_cell("A2", "9D", ["7"], "1")), CELLS)
        self.assertEqual(cells_of(self.with_cell("B2", "E1", [" E2 "], "M1"))[0][1], "E1 M1")

    def test_a_first_run_is_struck_out_by_its_cell(self):
        plan = self.with_cell("B2", "BLS ", TextBlock(InlineFont(b=True), "ALS"), struck=True)
        self.assertEqual(cells_of(plan), CELLS)

    def test_hidden_rows_and_columns_are_read_and_reported(self):
        def hide(book):
            book["Plan"].row_dimensions[3].hidden = True
            book["Plan"].row_dimensions[9].hidden = True
            book["Plan"].column_dimensions["C"].hidden = True

        plan = read_plan(workbook(hide, Plan=TABLE))
        self.assertEqual(cells_of(plan), CELLS)
        self.assertEqual(
            pressing(plan), ["line 3: assumed: a hidden row is read as being in force"]
        )
        self.assertIn("hidden column C", findings(plan, "remark")[1])

    def test_hidden_rows_do_not_crowd_out_a_conflict(self):
        def hide(book):
            book["Plan"].row_dimensions.group(2, 31, hidden=True)

        rows = [TABLE[0], *([f"1A{n}", "BLS"] for n in range(30)), ["1A1", "ALS"]]
        self.assertIn("line 32: conflict", pressing(read_plan(workbook(hide, Plan=rows)))[-2])

    def test_stray_headings_are_dropped(self):
        for count in (30, 3000):
            rows = [[*TABLE[0], *(f"Column{n}" for n in range(count))], *TABLE[1:]]
            text = "\n".join(",".join(row) for row in [rows[0], *CELLS]).encode()
            for plan in map(read_plan, (workbook(Plan=rows), ods(rows), text)):
                self.assertEqual(cells_of(plan), CELLS)
                self.assertIn('the columns after "Units"', findings(plan, "skipped")[1])

    def test_a_value_past_the_last_column_is_never_dropped(self):
        for rest in (["x"] * 300, [None] * 300 + ["x"]):
            rows = [*TABLE, ["1A1", *rest]]
            for data in (workbook(Plan=rows), ods(rows)):
                self.assertIn("line 5: a plan may have 200 columns", refusal(data))


class SheetTests(SynchronousTestCase):
    def test_sheets_with_the_same_headings_are_one_plan(self):
        plan = read_plan(
            workbook(
                Medical=TABLE,
                Trauma=[["Trauma"], ["UNITS", "Code", "Send"], [3, "30D1", "ALS"]],
                Local=[TABLE[0], ["FERRY", "Boat", 1]],
                Blank=TABLE[:1],
            )
        )
        self.assertEqual(cells_of(plan), [*CELLS, ["30D1", "ALS", "3"], ["FERRY", "Boat", "1"]])
        self.assertIn('"Medical", "Trauma", "Local" are read as one plan', pressing(plan)[0])
        form = plan.lookup("30D1").to_json()
        self.assertEqual((form["match"], form["sheet"], form["line"]), ("exact", "Trauma", 3))

    def test_rows_on_the_same_line_of_two_sheets_are_not_confused(self):
        data = workbook(Day=TABLE, Night=[TABLE[0], ["9D1", "BLS", 2]])
        form = read_plan(data).lookup("9D1").to_json()
        self.assertEqual(form["candidate_lines"], [2, 2])
        self.assertEqual(form["candidate_sheets"], ["Day", "Night"])
        self.assertEqual(
            pressing(read_plan(data))[1:],
            ['line 2 of "Night": conflict: line 2 of "Day" also covers 09D01, and differs in Send'],
        )
        self.assertEqual(read_plan(data, sheet="night").lookup("9D1").row.cells["Send"], "BLS")
        self.assertIn('there are "Day", "Night"', refusal(data, sheet="Noon"))

    def test_sheets_with_other_headings_must_be_chosen_between(self):
        data = workbook(Day=TABLE, Changes=[["Code", "Was"], ["9D1", "BLS"]])
        self.assertIn('"Day", "Changes" all hold codes, under different headings', refusal(data))

    def test_an_error_names_its_sheet(self):
        data = workbook(Day=TABLE, Night=[TABLE[0], ["1A9-2", "BLS"]])
        self.assertIn('line 2: on the sheet "Night", the range', refusal(data))

    def test_sheets_that_are_left_out_are_named(self):
        def hide(book):
            book["Old"].sheet_state = "hidden"

        plan = read_plan(workbook(hide, Plan=TABLE, Old=TABLE, Notes=[["Read me"]]))
        self.assertEqual(
            [finding.text for finding in check(plan) if finding.kind == "skipped"],
            ['the sheet "Old" is hidden', 'the sheet "Notes" holds no codes'],
        )


class PrefixTests(SynchronousTestCase):
    def test_a_code_is_found_with_its_prefix_or_without(self):
        for prefix in ("EMS-", "M", "MED ", "R1_", "MPDS: "):
            plan = plan_of("Send;Code", f"ALS;{prefix}10D01", f"BLS;{prefix}1-A-1-3", "Car;NOEMD")
            codes = ("10D1", f"{prefix}10D01".lower(), "1A2G", "NOEMD", "FIRE-10D01")
            self.assertEqual(
                [answer(plan, code) for code in codes],
                [("exact", 2), ("exact", 2), ("base", 3), ("exact", 4), ("none",)],
            )
            self.assertEqual(plan.rows[0].cells["Code"], f"{prefix}10D01")
            self.assertEqual(list(findings(plan, "assumed")), [2])

    def test_two_prefixes_for_one_code(self):
        plan = plan_of("Code,Send", "E-10D01,Medic", "F-10D01,Engine")
        self.assertEqual(answer(plan, "10D1"), ("ambiguous", 2, 3))
        self.assertEqual(answer(plan, "F-10D01"), ("exact", 3))

    def test_among_plain_codes_it_is_a_local_code(self):
        plan = plan_of("Code,Send", "10D1,ALS", "10D2,ALS", "X10D1,Boat")
        self.assertEqual([answer(plan, c) for c in ("10D1", "X10D1")], [("exact", 2), ("exact", 4)])
        self.assertIn("not as 10D1", findings(plan, "doubtful")[4])

    def test_a_reference_to_a_code_is_no_code_column(self):
        plan = plan_of("Code,Note", "10D1,See 10D2", "10D2,See 10D1")
        self.assertEqual(plan.code_headings, ("Code",))


class OtherFormatTests(SynchronousTestCase):
    def test_xls(self):
        plan = read_plan(xls(lambda sheet: sheet.write_merge(3, 4, 2, 2, "ALS")))
        self.assertEqual(cells_of(plan), [CELLS[0], ["9D2", "ALS", "1.5"], CELLS[2]])
        self.assertEqual(answer(plan, "9D1"), ("exact", 4))
        self.assertIn("cannot see struck-out text or hidden rows in xls", pressing(plan)[0])

    def test_ods(self):
        plan = read_plan(ods(TABLE))
        self.assertEqual(cells_of(plan), CELLS)
        self.assertIn("cannot see struck-out text", pressing(plan)[0])

    def test_other_files_are_named(self):
        office = b"\xd0\xcf\x11\xe0"
        for data, kind in {
            zipped({"[Content_Types].xml": "", "word/document.xml": ""}): "a Word document",
            zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}): "an xlsb workbook",
            zipped({"mimetype": ODS.replace("spreadsheet", "text")}): "an OpenDocument text",
            zipped({"plan.csv": ""}): "a zip archive",
            office + "WordDocument".encode("utf-16-le"): "a Word document",
            office + "EncryptedPackage".encode("utf-16-le"): "a password-protected",
            b"\x89PNG\r\n": "a picture",
            xls()[:2000]: "not a readable xls",
            b"PK\x03\x04": "not a readable xlsx",
        }.items():
            self.assertIn(f"this is {kind}", refusal(data))


class LimitTests(SynchronousTestCase):
    def test_zip_bomb(self):
        self.assertIn("unpack to 32 MiB", refusal(with_sheet(lambda xml: xml + b" " * (32 << 20))))
        self.assertIn("unpack to 32 MiB", refusal(ods([[" " * (32 << 20)]])))

    def test_xml_entities(self):
        data = with_sheet(lambda xml: b'<!DOCTYPE w [<!ENTITY a "b">]>' + xml)
        self.assertIn("XML entities", refusal(data))

    def test_xlsx(self):
        for more, reason in {
            b'</sheetData><mergeCells><mergeCell ref="B2:XFD1048576"/></mergeCells>': "1000000 cel",
            b'<row r="50001"><c><v>1</v></c></row></sheetData>': "line 50001: a plan may have",
            b"<row>" + b"<c/>" * 200_001 + b"<c><v>1</v></c></row></sheetData>": "too intricate",
            b'<row><c r="XFD9"><v>1</v></c></row>' * 200 + b"</sheetData>": "200 columns",
            (b"<row>" + b"<v></v>" * 1000 + b"</row>") * 1001: "1000000 cells",
        }.items():
            data = with_sheet(lambda xml, more=more: xml.replace(b"</sheetData>", more))
            self.assertIn(reason, refusal(data))

    def test_styled_rows_after_the_table_count_for_nothing(self):
        more = b'<row ht="9"/>' * 300_000 + b"</sheetData>"
        data = with_sheet(lambda xml: xml.replace(b"</sheetData>", more))
        self.assertEqual(cells_of(read_plan(data)), CELLS)

    def test_a_few_bytes_that_stand_for_a_huge_sheet(self):
        repeated = ('table:number-rows-repeated="40000"', 'table:number-columns-repeated="2000"')
        self.assertRegex(refusal(ods([["x"]], *repeated)), "at most")
        self.assertIn("50000 lines", refusal(xls(lambda sheet: sheet.write(60_000, 0, "x"))))

    def test_a_child_is_held_to_its_memory_and_time(self):
        error = self.assertRaises(PlanError, limits.in_child_process, partial(bytearray, 1 << 30))
        self.assertIn("768 MiB of memory", str(error))
        self.patch(limits, "MAX_SECONDS", 0)
        error = self.assertRaises(PlanError, limits.in_child_process, partial(time.sleep, 60))
        self.assertIn("0 s to read", str(error))

    def test_a_child_of_another_release_is_not_trusted(self):
        self.patch(limits, "__version__", "0.0")
        self.assertIn("restart it", str(self.assertRaises(PlanError, limits.in_child_process, int)))
