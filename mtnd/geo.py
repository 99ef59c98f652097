"""Grid and map references as WGS84 latitude and longitude. What is absurd gives no point."""

import re
from functools import cache, lru_cache
from math import cos, hypot, radians
from typing import Any, NamedTuple

from mtnd.formatting import Json

METRES_A_DEGREE = 111_200
_DECIMAL = r"\s*([-+]?[0-9]{1,3}(?:\.[0-9]+)?)\s*"
_POSITION = re.compile(f"{_DECIMAL},{_DECIMAL}")
_THOUSANDS = r"([0-9]{1,4}(?:\.[0-9]+)?)"
_COUNTY_MAP = re.compile(rf"(?:[A-Za-z0-9-]+[ ,]+)?{_THOUSANDS} *[;,] *{_THOUSANDS}")


class Point(NamedTuple):
    lat: float
    lon: float

    def to_json(self) -> Json:
        return {"lat": round(self.lat, 6), "lon": round(self.lon, 6)}

    def metres_to(self, other: "Point") -> float:
        """For points that are near each other."""
        east = (other.lon - self.lon) * cos(radians(self.lat))
        return hypot(east, other.lat - self.lat) * METRES_A_DEGREE


class Grid(NamedTuple):
    """EPSG codes, and the open ranges in which a co-ordinate is believed.

    The datum shift is named because PROJ, left to choose, makes none a little way out to sea,
    and is then wrong by 100 m.
    """

    projected: int
    geographic: int
    shift: int
    eastings: tuple[int, int]
    northings: tuple[int, int]

    def point(self, easting: float, northing: float) -> Point | None:
        (west, east), (south, north) = self.eastings, self.northings
        if not (west < easting < east and south < northing < north):
            return None
        unproject, shift = self._transformers()
        return Point(*shift.transform(*unproject.transform(easting, northing)))

    def prepare(self) -> None:
        """Load pyproj now, so that the first point does not wait for it."""
        self._transformers()

    @cache  # noqa: B019 (there are three grids, and they last as long as the process)
    def _transformers(self) -> tuple[Any, Any]:
        from pyproj import Transformer

        return (
            Transformer.from_crs(self.projected, self.geographic),
            Transformer.from_pipeline(f"EPSG:{self.shift}"),
        )


NATIONAL_GRID = Grid(27700, 4277, 1314, (0, 700_000), (0, 1_300_000))
IRISH_GRID = Grid(29902, 4299, 1641, (0, 400_000), (0, 500_000))
# In US survey feet.
CALIFORNIA_ZONE_III = Grid(26743, 4267, 1175, (1_200_000, 2_900_000), (0, 900_000))


def point_at(lat: float, lon: float) -> Point | None:
    """0,0 is what a system writes when it does not know."""
    return Point(lat, lon) if abs(lat) <= 90 and abs(lon) <= 180 and (lat or lon) else None


def incident_point(position: str | None, county_map: str | None) -> Point | None:
    """From an MTN request's position, or else from its county map reference."""
    if (match := _POSITION.fullmatch(position or "")) and (
        point := point_at(float(match[1]), float(match[2]))
    ):
        return point
    match = _COUNTY_MAP.fullmatch((county_map or "").strip())
    return _county_point(float(match[1]), float(match[2])) if match else None


@lru_cache(maxsize=20_000)
def _county_point(east: float, north: float) -> Point | None:
    return CALIFORNIA_ZONE_III.point(east * 1000, north * 1000)
