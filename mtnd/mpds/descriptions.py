"""What a determinant meant in each of the lists that mtnd carries."""

import csv
from functools import cache
from importlib.resources import files

from mtnd.mpds.plan import code_and_suffix

# Newest first. A code's meaning changes between releases, so a text never goes without its table.
_TABLES = {"MTN rev 1.5 (MPDS v11.3)": "mtn-rev-1.5.tsv", "MTN rev 1.43": "mtn-rev-1.43.tsv"}


def descriptions(code: str) -> list[dict[str, str]]:
    base, _ = code_and_suffix(code)
    return [{"table": table, "text": text} for table, text in _listed().get(base, ())]


@cache
def _listed() -> dict[str, list[tuple[str, str]]]:
    listed: dict[str, list[tuple[str, str]]] = {}
    for table, name in _TABLES.items():
        lines = (files("mtnd.mpds") / "data" / name).read_text(encoding="utf-8").splitlines()
        entries = (line for line in lines if not line.startswith("#"))
        for code, protocol, text in csv.reader(entries, delimiter="\t"):
            listed.setdefault(code, []).append((table, f"{protocol}: {text}"))
    return listed
