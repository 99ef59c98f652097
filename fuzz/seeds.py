"""Sound inputs for the fuzzer to start from."""

import io
import json

from openpyxl import Workbook

from tests.eido import samples as eido
from tests.eisec import wire as eisec
from tests.samples import request_packet, wire

_PACKETS = [
    *(request_packet("CFD4000000001", kind) for kind in ("01", "03", "06")),
    "MI02CFD4000000001|77¶",
    "MI04CFD4000000001|77^M61|AAM2^TR22070988|Stable¶",
    "MI05CFD4000000001^B|2||3^Two more¶",
    "MI10Bridge shut¶MI20M61|AAM2^U¶MI80Desk|All|Hello¶MI90¶MI91¶MI99No id^I04¶",
]
_ANSWERS = (eisec.HOUSE, eisec.SEARCHING, eisec.CELL, eisec.HANDSET, eisec.CAR, eisec.ECALL)
_TABLE = [
    ["Code", "Description", "Response"],
    ["4B01a,t", "Assault", "BLS"],
    ["9B01a-e or none", "Obvious death", "No Respon se"],
    ["10D01 all suffixes", "Chest pain", "ALS"],
    ["26A02-12", "Sick person", "BLS"],
    ["26Ω 2-28 (minor)", "Sick person", "No Response"],
    ["9.00E+01", "Arrest", "ALS"],
    ["8Q01", "Alarm", "None"],
]


def _workbook():
    book, saved = Workbook(), io.BytesIO()
    for row in _TABLE:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


_PLACES = [
    eido.pidf(eido.POINT, **eido.CIVIC, UNIT="4", FLR="2"),
    eido.pidf(eido.shape("Ellipse", semiMajorAxis=90), "dm:device"),
    eido.pidf("<gml:Polygon><gml:posList>38 -122 38 -121 39 -121</gml:posList></gml:Polygon>"),
]
_EIDO = eido.eido(
    1e9,
    dispatch=[eido.dispatch("d1", 1e9, notesReference=[{"$ref": "f"}]), eido.dispatch("d2", 1e9)],
    notes=[
        eido.note("f", "equipment: A<br>equipment count: 2"),
        eido.note("n", "a &amp; <b>b</b>"),
    ],
    emergencyResource=[eido.unit("Transporting", emergencyResourceName="Ambulance 101")],
)

SEEDS = {
    "eido": [json.dumps(each).encode() for each in (_EIDO, eido.eido(1e9))],
    "pidflo": [place.encode() for place in _PLACES],
    "mtn": [wire(packet) for packet in _PACKETS],
    "eisec": [
        *(eisec.found("01", "7700900005", *lines).encode() for lines in _ANSWERS),
        b"".join(map(eisec.frame, ("PO", "LA", "LG2", "LJ1", "QN0102"))),
    ],
    "log": [
        wire(
            "N4006854556Started¶\r\n" + "".join(f"R4006854560CFD{p}" for p in _PACKETS[:5]) + "\x1a"
        )
    ],
    "standard": [b'share = 90\nprovider = "AMR"\n[zones]\nx = ["MTZ"]\n[targets.x]\nD = "8:59"\n'],
    "exemptions": [
        b'id,reason,zone\r\nCFD4000000001,"Snow, ice",urban\r\nCFD4000000002,,rural\r\n',
        "CFD4000000001\tSnow\n".encode("utf-16"),
    ],
    "plan": [
        "\n".join("\t".join(row) for row in _TABLE).encode("utf-16"),
        "\n".join(",".join(f'"{cell}"' for cell in row) for row in _TABLE).encode(),
        "\n".join(f"| {' | '.join(row)} |" for row in _TABLE).encode(),
        b"Protocol;Level;Determinant;Suffix;Units\n10;D;1;;M1\n4;B;1;A;E1\n",
        _workbook(),
    ],
}
