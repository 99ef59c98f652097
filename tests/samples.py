"""Invented traffic for tests. In packets `|` stands for FS, `^` for RS and `¶` for EOT."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

_TO_WIRE = str.maketrans("|^¶", "\x1c\x1e\x04")
_FROM_WIRE = str.maketrans("\x1c\x1e\x04", "|^¶")


def wire(text):
    return text.translate(_TO_WIRE).encode()


def shown(data):
    return data.decode(errors="replace").translate(_FROM_WIRE)


def request_packet(incident_id, kind="01", text="Chest pain"):
    return (
        f"MI{kind}{incident_id}|R1^A|1||D^12||Elm|ST||CON^^|||37.978,-122.031^{text}"
        "^Pat Example||9255550142|Y^10D01¶"
    )


def request(**fields):
    return {
        "type": "01",
        "equipment": "A",
        "address": {"number": "12", "name": "Elm", "type": "ST", "community": "CON"},
        "position": "37.978,-122.031",
        "text": "Chest pain",
        "determinant": "10D01",
        **fields,
    }


def unit_status(incident_id, status, unit_id="M61", **fields):
    return {
        "type": "04",
        "incident_id": incident_id,
        "unit_id": unit_id,
        "equipment": "AAM2",
        "status": status,
        **fields,
    }
