"""Emergency calls. The people, streets and numbers are invented."""

from collections.abc import Iterator
from random import Random

from mtnd.formatting import Json

_COMPLAINTS = (
    ("01A01", "Male, 34, stomach pain since last night"),
    ("02D01", "Female, 22, bee sting, throat swelling"),
    ("06C01", "Female, 71, short of breath, has COPD"),
    ("06D01", "Male, 9, asthma, cannot finish a sentence"),
    ("09E01", "Male, 66, not breathing, CPR under way"),
    ("10C01", "Male, 58, tight chest, breathing fast"),
    ("10D02", "Female, 77, chest pain, drowsy"),
    ("12D02", "Male, 19, second seizure in ten minutes"),
    ("13C01", "Female, 49, diabetic, confused"),
    ("17A01", "Female, 84, slipped in the kitchen, wrist hurts"),
    ("17B01", "Male, 52, fell from a ladder, hip pain"),
    ("26A01", "Male, 80, weak and feverish for two days"),
    ("28C01", "Female, 68, face drooping, slurred speech"),
    ("29B01", "Two cars, one driver with neck pain"),
    ("31D01", "Male, 45, collapsed at a bus stop, breathing"),
)
_STREETS = (
    ("Larkspur", "DR"),
    ("Quail Hollow", "RD"),
    ("Tamarack", "AV"),
    ("Old Cannery", "RD"),
    ("Juniper", "ST"),
    ("Heron", "CT"),
    ("Millrace", "DR"),
    ("Buckeye", "AV"),
    ("Foxglove", "ST"),
)
_COMMUNITIES = (
    ("CON", 37.978, -122.031),
    ("WAL", 37.906, -122.065),
    ("MTZ", 38.005, -122.120),
    ("PHL", 37.948, -122.061),
    ("LA", 37.886, -122.118),
)
_CALLERS = ("A. Fernhill", "J. Okonto", "M. Valdane", "R. Thistle", "S. Marrow", "T. Quillon")

REMARKS = (
    "Gate code is 4417",
    "Dog is now shut in the back room",
    "Patient is on the second floor, no elevator",
    "A neighbor will wave the crew down",
)
HOSPITALS = ("070924", "070988", "070990", "071018")


def invented_requests(chance: Random) -> Iterator[Json]:
    while True:
        for complaint in chance.sample(_COMPLAINTS, len(_COMPLAINTS)):
            yield _request(chance, *complaint)


def _request(chance: Random, determinant: str, text: str) -> Json:
    (name, kind), (cross_name, cross_kind) = chance.sample(_STREETS, 2)
    community, *centre = chance.choice(_COMMUNITIES)
    number = str(chance.randrange(10, 4000))
    return {
        "type": "01",
        "determinant": determinant,
        "text": text,
        "address": {"number": number, "name": name, "type": kind, "community": community},
        "cross_streets": [{"name": cross_name, "type": cross_kind}],
        "position": ",".join(f"{degrees + chance.uniform(-0.01, 0.01):.4f}" for degrees in centre),
        "reporting_party": {
            "name": chance.choice(_CALLERS),
            "phone": f"92555501{chance.randrange(100):02}",
            "available": "Y",
        },
    }
