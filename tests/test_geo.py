import subprocess
import sys

from twisted.trial.unittest import SynchronousTestCase

from mtnd.geo import IRISH_GRID, NATIONAL_GRID, Point, incident_point
from tests.samples import ROOT

# Six of Ordnance Survey's published OSTN15 test points, to the edges of the grid.
SURVEYED = {
    (91492.146, 11318.804): Point(49.9222639, -6.2997775),
    (639821.835, 169565.858): Point(51.3744703, 1.4445473),
    (530624.974, 178388.464): Point(51.4893656, -0.1199256),
    (319188.434, 670947.534): Point(55.9247827, -3.2947922),
    (9587.906, 899449.000): Point(57.8135184, -8.5785446),
    (395999.668, 1138728.951): Point(60.1330809, -2.0738282),
}


class GridTests(SynchronousTestCase):
    def test_the_national_grid_is_within_six_metres(self):
        for reference, surveyed in SURVEYED.items():
            self.assertLess(NATIONAL_GRID.point(*reference).metres_to(surveyed), 6)

    def test_the_irish_grid_has_its_datum_shifted(self):
        # Its origin is 53.5, -8 on its own datum, which lies some tens of metres from WGS84.
        self.assertTrue(30 < IRISH_GRID.point(200_000, 250_000).metres_to(Point(53.5, -8)) < 90)

    def test_absurd_coordinates_give_no_point(self):
        for reference in ((0, 0), (-5, 9), (5e5, 2e6), (float("nan"), 9), (9, float("inf"))):
            self.assertIsNone(NATIONAL_GRID.point(*reference))


class IncidentPointTests(SynchronousTestCase):
    def test_the_position_comes_first(self):
        self.assertEqual(incident_point("37.5, -122.25", "G13 1543;546"), Point(37.5, -122.25))

    def test_the_county_map_stands_in_for_a_position_that_is_no_use(self):
        for position in (None, "0,0", "-122.086,37.989", "nan,1", "near the bridge"):
            for county_map in ("G13 1543;546", "G13 1543; 546", "1543;546"):
                point = incident_point(position, county_map)
                self.assertLess(point.metres_to(Point(37.989, -122.087)), 50)

    def test_a_county_map_that_is_no_use_gives_no_point(self):
        for county_map in (None, "G13", "G13 0;0", "G13 546;1543", "G13 11543;546"):
            self.assertIsNone(incident_point(None, county_map))

    def test_pyproj_is_not_loaded_until_a_grid_is_needed(self):
        script = (
            "import sys, mtnd.daemon.eisec, mtnd.geo; mtnd.geo.incident_point('1,2', None);"
            "print('pyproj' in sys.modules)"
        )
        self.assertEqual(
            subprocess.check_output([sys.executable, "-c", script], cwd=ROOT), b"False\n"
        )
