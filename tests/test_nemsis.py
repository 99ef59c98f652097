from xml.etree import ElementTree

from tests.reports.samples import ID, LogTest, call, log_of, request, status
from tests.samples import request_packet
from tests.web.rig import WebTest

FULL = (
    f"MI01{ID}|R1^A|1|MCP|D^12|N|Elm|ST||MTZ^|Oak|AV||||Pine^4B|Elm House||38.0194,-122.1341"
    "^Fell^^10-D-2"
)


def records(document):
    """Each as its elements' numbers and text, in order."""
    root = ElementTree.fromstring(document)
    assert root.tag == "{http://www.nemsis.org}CADDataSet"
    return [
        {each.tag.rpartition(".")[2]: each.text for each in record.iter() if not len(each)}
        for record in root
    ]


class RecordTests(LogTest):
    def exported(self, story):
        self.write("mc0124.log", log_of("CFD", story))
        ran = self.log("incidents", "--nemsis")
        self.assertEqual(ran.status, 0, ran.err)
        return records(ran.out)

    def one(self, *statuses, packet=FULL, update=None):
        story = [(0, "CFD", packet), *([(5, "CFD", f"MI03{ID}^{update}")] if update else [])]
        story += [(60 * n, "AMR", status("M1", s)) for n, s in enumerate(statuses or ["DI"], 1)]
        [record] = self.exported(story)
        return record

    def test_a_whole_response(self):
        engine, ambulance = self.exported([(0, "CFD", FULL), *call()[1:]])
        expected = {
            "08": "American Medical Response, West",
            "09": ID,
            "10": f"{ID}-AMR-023",
            "20": "023",
            "29": "2223001",
            "31": "2301021",
            "33": "10D02",
            "114": f"{ID}-AMR-023",
            "37": "2025-01-24T12:00:00+00:00",
            "38": "2025-01-24T12:00:15+00:00",
            "40": "2025-01-24T12:00:30+00:00",
            "41": "2025-01-24T12:09:12+00:00",
            "44": "2025-01-24T12:14:41+00:00",
            "46": "2025-01-24T12:20:31+00:00",
            "48": "2025-01-24T12:22:41+00:00",
            "80": "38.019400,-122.134100",
            "82": "Elm House",
            "84": "12 N Elm Street",
            "85": "4B",
            "89": "Oak Avenue / Pine",
            "93": "John Muir Hospital",
            "94": "070988",
            "103": "2",
            "105": "4217005",
        }
        self.assertEqual(list(ambulance.items()), list(expected.items()))
        self.assertEqual(
            (engine["10"], engine["49"]), (f"{ID}-CFD-E31", "2025-01-24T12:10:15+00:00")
        )

    def test_what_was_given_for_an_earlier_address_is_left_out(self):
        record = self.one(update="^40||Broadway")
        self.assertEqual(record["84"], "40 Broadway")
        self.assertFalse({"80", "82", "85", "89"} & set(record))
        record = self.one(update="^40^|Ash^7")
        self.assertEqual([record[n] for n in ("84", "85", "89")], ["40 N Elm Street", "7", "Ash"])

    def test_what_is_unknown_is_left_out(self):
        record = self.one("DI", "TR?0000000", packet=f"MI01{ID}^A|1||X^12")
        self.assertEqual(list(record), ["08", "09", "10", "20", "114", "37", "38", "44"])

    def test_how_a_response_ends(self):
        for statuses, minutes in (
            ("DI CO AA", ["03", "02"]),
            ("DI OS TR21070988 CO A1", ["04", ""]),
            ("DI CO DI OS AA", ["05", ""]),
            ("DI AA RG", ["", ""]),
        ):
            record = self.one(*statuses.split())
            self.assertEqual([record.get(n, "")[14:16] for n in ("48", "49")], minutes, statuses)

    def test_text_stays_text_and_is_never_cut(self):
        name, long_id = "</eCad.82>&é\ufffe]]>", "X" * 60
        packet = f"MI01{long_id}^A^^|{'a' * 30}|||||{'b' * 30}^{'9' * 16}|{name}"
        [record] = self.exported([(0, "CFD", packet), (9, "AMR", status("M1", "DI", long_id))])
        self.assertEqual((record["82"], record["89"]), ("</eCad.82>&é ]]>", "a" * 30))
        self.assertEqual((len(record["10"]), {"09", "85"} & set(record)), (50, set()))

    def test_with_no_response_there_is_no_document(self):
        idle = [(0, "CFD", request("CFD1")), (9, "AMR", status("M1", "AA", "CFD1"))]
        self.write("mc0124.log", log_of("CFD", call(code="TST") + idle))
        ran = self.log("incidents", "--nemsis")
        self.assertEqual((ran.status, ran.out), (1, ""))
        self.assertIn("no unit responded", ran.err)


class RouteTests(WebTest):
    def test_it_has_a_record_once_a_unit_is_sent(self):
        path = f"/v1/incidents/{ID}/nemsis"
        self.assertEqual(self.request("GET", path).status, 404)
        self.from_cfd(request_packet(ID))
        self.assertEqual(self.request("GET", path).status, 409)
        self.from_cfd(status("E31", "DI") + "¶")
        answer = self.request("GET", path)
        [record] = records(answer.body)
        self.assertEqual((record["20"], record["38"]), ("E31", "2027-01-15T08:00:00+00:00"))
