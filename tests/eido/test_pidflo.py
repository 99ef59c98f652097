from twisted.trial.unittest import SynchronousTestCase

from mtnd.eido.pidflo import MAX_LENGTH, Place, Shape, read_place, write_place
from mtnd.eido.vocabulary import Unreadable, from_html, to_html
from mtnd.geo import Point
from tests.eido.samples import CIVIC, POINT, pidf, shape

CENTRE = Point(37.978, -122.031)


def polygon(inner, system=4326):
    ring = f"<gml:exterior><gml:LinearRing>{inner}</gml:LinearRing></gml:exterior>"
    return f"<gml:Polygon srsName='urn:ogc:def:crs:EPSG::{system}'>{ring}</gml:Polygon>"


class ReadingTests(SynchronousTestCase):
    def test_a_location_is_found_under_a_tuple_device_or_person(self):
        for holder in ("tuple", "dm:device", "dm:person"):
            place = read_place("\n " + pidf(POINT, holder, **CIVIC))
            self.assertEqual(place, Place(CIVIC, Shape("point", CENTRE)))

    def test_a_shape_gives_its_centre_and_its_reach(self):
        for figure, kind, radius in (
            (shape("Circle", radius=" 50 "), "circle", 50),
            (shape("Sphere", "37.978 -122.031 26.3", radius=8.5), "sphere", 8.5),
            (shape("Ellipse", semiMinorAxis=20, semiMajorAxis=900), "ellipse", 900),
        ):
            self.assertEqual(read_place(pidf(figure)).shape, Shape(kind, CENTRE, radius))

    def test_a_polygons_centre_is_that_of_its_area(self):
        # The extra corner on one side would pull an average of the corners.
        corners = ["38 -122", "38 -121.995", "38 -121.99", "38.01 -121.99", "38.01 -122", "38 -122"]
        for figure in (
            polygon("".join(f"<gml:pos>{corner}</gml:pos>" for corner in corners)),
            polygon(f"<gml:posList>{' '.join(corners)}</gml:posList>"),
            polygon(f"<gml:posList>{' 9 '.join(corners)} 9</gml:posList>", 4979),
        ):
            found = read_place(pidf(figure)).shape
            self.assertEqual(found.centre.to_json(), {"lat": 38.005, "lon": -121.995})
            self.assertEqual(round(found.radius), 708)

    def test_a_doubtful_shape_gives_no_point_and_says_why(self):
        for figure, why in (
            (POINT.replace("37.978 -122.031", "-122.031 37.978"), "absurd"),
            (POINT.replace("37.978 -122.031", "0 0"), "absurd"),
            (POINT.replace("37.978", "nan"), "not a number"),
            (POINT.replace("4326", "27700"), "WGS 84"),
            (shape("Circle", radius=50).replace("9001", "9002"), "metres"),
            (shape("Circle", radius=-1), "absurd"),
            (shape("ArcBand", innerRadius=3000, outerRadius=4000), "outside"),
            (polygon("<gml:posList>38 -122 38 -122</gml:posList>"), "no plain centre"),
        ):
            place = read_place(pidf(figure))
            self.assertIsNone(place.shape)
            self.assertIn(why, place.unused[0])

    def test_the_suppliers_own_address_is_not_the_location(self):
        theirs = (
            "<gp:provided-by><ca:civicAddress><ca:RD>Oak</ca:RD></ca:civicAddress></gp:provided-by>"
        )
        self.assertEqual(read_place(pidf(POINT + theirs)).civic, {})

    def test_hostile_xml_is_refused_by_name(self):
        for text, why in (
            ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
            ('<!DOCTYPE a SYSTEM "none.dtd"><a/>', "DTD"),
            ("<a>" * 40 + "</a>" * 40, "nests more than 32"),
            ("<a>" + " " * MAX_LENGTH + "</a>", "longer than"),
            ("12 Elm Street", "not XML"),
            ("<a>\ud800</a>", "not XML"),
        ):
            self.assertIn(why, str(self.assertRaises(Unreadable, read_place, text)))


class WritingTests(SynchronousTestCase):
    def test_text_stays_text_in_the_order_of_rfc_5139(self):
        civic = {"UNIT": "4", "LMK": "</ca:LMK> & <b>\x01", "HNO": "12", "RD": "Elm", "A1": "CA"}
        read = read_place(
            write_place(Place(civic, Shape("ellipse", CENTRE, 90)), 'a"b', "a.example")
        )
        self.assertEqual(list(read.civic), ["A1", "RD", "HNO", "LMK", "UNIT"])
        self.assertEqual(read.civic["LMK"], "</ca:LMK> & <b>")
        self.assertEqual(read.shape, Shape("circle", CENTRE, 90))

    def test_notes_are_html(self):
        typed = "BP <90 & falling\n<script>alert(1)</script>"
        self.assertNotIn("<s", to_html(typed))
        self.assertEqual(from_html(to_html(typed)), typed)
        marked = '<p class="x">Dog <b>loose</b></p>BP <90, <unconscious>, a <b and c> d&nbsp;'
        self.assertEqual(from_html(marked), "Dog loose\nBP <90, <unconscious>, a <b and c> d")
