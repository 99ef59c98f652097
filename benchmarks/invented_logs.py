"""Writes the day logs of an invented county. The same arguments give the same bytes.

One provider serves three requestors. Messages are written by mtnd's encoder. Some incidents are
tests, are cancelled, exchange a unit, repeat their request or lose a status, and circuits fail.
"""

import random
from bisect import bisect_left
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from mtnd.mtn import (
    Acknowledgment,
    AdditionalRequest,
    Address,
    ReportingParty,
    Request,
    UnitStatus,
    Update,
    encode,
    incident_id,
    to_mtn_time,
)
from mtnd.mtn.codes import standard_codes
from mtnd.mtn.records import Record, note
from mtnd.storage.log_files import day_of, log_name

ZONE = ZoneInfo("America/Los_Angeles")
START = int(datetime(2025, 1, 1, tzinfo=ZONE).timestamp())
PROVIDER, REQUESTORS = "AMR", ("CFD", "RPD", "SRM")
# How far each requestor's clock is from the provider's.
SKEW = {"CFD": -4, "RPD": 3, "SRM": 7}
TRAVEL = {"E": 280, "D": 320, "C": 380, "B": 500, "A": 640}
COMMUNITIES = list(standard_codes().tables["communities"])[1:34]
HOSPITALS = list(standard_codes().tables["destinations"])[13:21]
STREETS = ("Alder", "Birch Hollow", "Cannery", "Dry Creek", "Estuary", "Foundry", "Granite")


class Written(NamedTuple):
    """`incidents` and `on_scene_seconds` leave out tests, for checking a report against."""

    records: int
    incidents: int
    on_scene_seconds: int


class County:
    def __init__(self, folder, both_ends, varied):
        self.random = random.Random(1)
        self.folder = Path(folder)
        self.both_ends = both_ends
        self.varied = varied
        self.pending = defaultdict(list)
        self.records = self.incidents = self.on_scene_seconds = 0

    def log(self, time, sender, requestor, packet, delivered=True):
        ends = [(PROVIDER, "s", requestor, time)]
        if self.both_ends:
            ends.append((requestor, "c", PROVIDER, time + SKEW[requestor]))
        for author, letter, remote, own_time in ends:
            if delivered or author == sender:
                flag = "U" if not delivered else "S" if author == sender else "R"
                self.pending[author, letter].append((own_time, Record(flag, remote, packet)))

    def note(self, time, text):
        self.pending[PROVIDER, "s"].append((time, note(text)))

    def incident(self, time, number):
        pick = self.random
        requestor = pick.choices(REQUESTORS, (7, 2, 1))[0]
        level = pick.choices(list(TRAVEL), (2, 33, 27, 16, 22))[0]
        place = int(len(COMMUNITIES) * pick.random() ** 2)
        test = pick.random() < 0.005
        ident = incident_id(requestor, to_mtn_time(time))
        request = Request(
            incident_id=ident,
            requestor_incident_id=f"R{number}",
            equipment="A",
            incident_code="TST" if test else "MSK",
            response_code=level,
            address=Address(
                number=str(pick.randrange(1, 9000)),
                name=pick.choice(STREETS),
                type="RD",
                community=COMMUNITIES[place],
            ),
            position=f"{pick.uniform(37.8, 38):.4f},{pick.uniform(-122.3, -121.7):.4f}",
            text=f"Patient aged {pick.randrange(1, 99)}, conscious and breathing",
            reporting_party=ReportingParty(name="Pat Example", phone="9255550142", available="Y"),
            determinant=self.determinant(level),
        )
        packet = encode(request).packet
        self.log(time, requestor, requestor, packet)
        if pick.random() < 0.002:
            self.log(time + 30, requestor, requestor, packet)
        ids = {"incident_id": ident, "provider_incident_id": str(4_000_000 + number)}
        answer = encode(Acknowledgment(**ids)).packet
        self.log(time + pick.choice((0, 1, 1, 1, 2, 4)), PROVIDER, requestor, answer)
        travel = int(TRAVEL[level] * (0.85 + place / 60) * pick.lognormvariate(0, 0.35))
        for after, sender, fields in self.statuses(requestor, travel):
            status = encode(UnitStatus(**ids, **fields)).packet
            delivered = fields["status"] != "AA" or pick.random() > 0.002
            self.log(time + after, sender, requestor, status, delivered)
            if (sender, fields["status"], test) == (PROVIDER, "OS", False):
                self.on_scene_seconds += after
        self.incidents += not test
        if self.varied:
            for after, sender, message in self.complications(requestor, level, ids):
                self.log(time + after, sender, requestor, encode(message).packet)

    def determinant(self, level):
        if not self.varied:
            return f"26{level}01"
        return f"{self.random.randrange(1, 34):02}{level}{self.random.randrange(1, 5):02}"

    def complications(self, requestor, level, ids):
        """So that fewer incidents are alike. No further unit reaches the scene."""
        pick, own = self.random, {"incident_id": ids["incident_id"]}
        for _ in range(pick.choice((0, 0, 1, 1, 2))):
            news = {"text": f"Caller says door code {pick.randrange(10000)}"}
            if pick.random() < 0.2:
                news["determinant"] = self.determinant(level)
            yield pick.randrange(10, 400), requestor, Update(**own, **news)
        for _ in range(pick.choice((0, 0, 0, 0, 0, 0, 0, 1, 1, 2))):
            after, unit = pick.randrange(10, 900), f"S{pick.randrange(1, 40)}"
            equipment = pick.choice(("AAM2", "BAM1", "ASU", "AHM1"))
            yield after, requestor, AdditionalRequest(**own, equipment="A", response_code=level)
            yield after + 1, PROVIDER, Acknowledgment(**ids)
            for status in ("DI", "RG", pick.choice(("CO", "AA"))):
                after += pick.randrange(5, 400)
                fields = {"unit_id": unit, "equipment": equipment, "status": status}
                yield after, PROVIDER, UnitStatus(**ids, **fields)

    def statuses(self, requestor, travel):
        pick = self.random
        if pick.random() < 0.85:
            engine = {"unit_id": f"E{pick.randrange(1, 60)}", "equipment": "BEN1"}
            for after, status in ((5, "DI"), (50, "RG"), (270, "OS"), (1200, "A1")):
                yield after, requestor, {**engine, "status": status}
        after = 5 + int(pick.lognormvariate(3.2, 0.6))
        number = pick.randrange(1, 90)
        steps = [(0, "DI"), (25, "RG")]
        if pick.random() < 0.04:
            first = {"unit_id": f"M{number + 100}", "equipment": "AAM2"}
            yield after, PROVIDER, {**first, "status": "DI"}
            after += 60
            yield after, PROVIDER, {**first, "status": "CO"}
        if pick.random() < 0.05:
            steps += [(90, "CO")]
        else:
            steps += [(travel, "OS")]
            if pick.random() < 0.75:
                steps += [(pick.randrange(400, 1400), "TR"), (pick.randrange(300, 1300), "AD")]
            steps += [(pick.randrange(600, 1800), "A1"), (600, "AA")]
        for wait, status in steps:
            after += wait
            fields = {"unit_id": f"M{number}", "equipment": "AAM2", "status": status}
            if status == "TR":
                hospital = pick.choice(HOSPITALS)
                fields |= {"response_code": "2", "passenger_count": 1, "destination": hospital}
            yield after, PROVIDER, fields

    def upkeep(self, day):
        """A day's polls, and now and then an outage, a flood of polls or a bad packet."""
        pick = self.random
        for requestor in REQUESTORS:
            times = [int(day.start) + pick.randrange(86000) for _ in range(80)]
            if pick.random() < 0.005:
                times += range(times[0], times[0] + 1800, 20)
            for time in times:
                self.log(time, requestor, requestor, b"MI90\x04")
                self.log(time, PROVIDER, requestor, b"MI91\x04")
            time = int(day.start) + pick.randrange(80000)
            if pick.random() < 0.03:
                self.note(time, f"MTN circuit from {requestor} is down: closed by the other end")
                self.note(time + pick.randrange(9, 90), f"MTN circuit from {requestor} is up (::1)")
            if pick.random() < 0.01:
                self.log(time, requestor, requestor, b"MI04\x04")
                self.log(time, PROVIDER, requestor, b"MI99Type 04 has no incident id\x1eI04\x04")

    def write(self, day, everything):
        for (author, letter), records in self.pending.items():
            records.sort(key=lambda pair: pair[0])
            due = len(records) if everything else bisect_left(records, (day.end,))
            folder = self.folder / author.lower() / str(day.date.year)
            folder.mkdir(parents=True, exist_ok=True)
            data = b"".join(record.logged(time) for time, record in records[:due])
            (folder / log_name(letter, day.date)).write_bytes(data)
            self.records += due
            del records[:due]


def write_logs(folder, incidents, days, both_ends=False, varied=False):
    """The provider's logs, and with `both_ends` the requestors' too."""
    county, day, number = County(folder, both_ends, varied), day_of(START, ZONE), 0
    county.note(START, f"mtnd 1.0.0 started as {PROVIDER}")
    for done in range(1, days + 1):
        today = incidents * done // days - number
        for time in sorted(county.random.sample(range(int(day.start), int(day.end)), today)):
            number += 1
            county.incident(time, number)
        county.upkeep(day)
        county.write(day, everything=done == days)
        day = day_of(day.end, ZONE)
    return Written(county.records, county.incidents, county.on_scene_seconds)
