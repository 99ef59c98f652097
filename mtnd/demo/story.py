"""The dispatchers and crews of the demo. They act through the public API, as a CAD would."""

import heapq
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from itertools import count
from random import Random
from urllib.parse import quote

from mtnd.cli.errors import Failed
from mtnd.demo.calls import HOSPITALS, REMARKS, invented_requests
from mtnd.demo.county import AMBULANCE, FIRE, NEIGHBOUR, County
from mtnd.formatting import Json

# One sequence of actions. It yields the seconds until its next step.
Activity = Generator[float, None, None]

ASSIGNMENT_SECONDS = 40

_FLEETS = {
    AMBULANCE: {
        **dict.fromkeys(("M21", "M22", "M23", "M24", "M25", "M26", "61"), "AAM2"),
        **dict.fromkeys(("B31", "B32", "B33"), "BAM2"),
    },
    FIRE: dict.fromkeys(("E1", "E6", "E10", "E14", "61"), "BEN1"),
}
_OTHER = {AMBULANCE: FIRE, FIRE: AMBULANCE, NEIGHBOUR: AMBULANCE}


class Story:
    def __init__(self, county: County, seed: int, tell: Callable[[str], None]) -> None:
        self._county = county
        self._tell = tell
        self._chance = Random(seed)
        self._free = {agency: list(fleet) for agency, fleet in _FLEETS.items()}
        self._served: set[tuple[str, int]] = set()
        self._assign_late = False
        self._now = 0.0
        self._order = count()
        self._due: list[tuple[float, int, Activity]] = []
        # Calls have their own generators, so a seed gives the same calls whatever a visitor does.
        calls = self._take_calls(Random(seed)), self._work_the_desk(Random(seed + 1))
        for activity in (
            *calls,
            self._ask_by_eido(Random(seed + 2)),
            self._dispatch(),
            self._cause_faults(),
        ):
            self._begin(activity)

    def steps(self) -> Iterator[float]:
        """Yields the story's time before each step, for the caller to wait until."""
        for agency, fleet in _FLEETS.items():
            for unit, equipment in fleet.items():
                self._send(
                    agency, {"type": "20", "unit_id": unit, "equipment": equipment, "status": "I"}
                )
        self._send(AMBULANCE, {"type": "20", "unit_id": "M27", "equipment": "AAM2", "status": "O"})
        while True:
            self._now, _, activity = heapq.heappop(self._due)
            yield self._now
            if (delay := next(activity, None)) is not None:
                self._begin(activity, delay)

    def _begin(self, activity: Activity, delay: float = 0) -> None:
        heapq.heappush(self._due, (self._now + delay, next(self._order), activity))

    def _post(self, agency: str, path: str, body: Json) -> Json | None:
        with suppress(Failed):
            return self._county.nodes[agency].post(path, body)
        return None

    def _send(self, agency: str, message: Json) -> Json | None:
        origin = message.get("incident_id", "")[:3]
        to = None if message["type"] == "20" or origin == AMBULANCE else _OTHER[agency]
        if (agency, origin) == (AMBULANCE, NEIGHBOUR):
            to = NEIGHBOUR
        return self._post(agency, "/v1/messages", {"to": to, "message": message})

    def _take_calls(self, chance: Random) -> Activity:
        for number, request in enumerate(invented_requests(chance), 1):
            if number % 9 == 4:
                request |= {"incident_code": "TST", "text": "Routine test of the circuit"}
            self._begin(self._follow_call(request, chance.choice((*REMARKS, None, None))))
            yield chance.uniform(2, 6) if number < 5 else chance.uniform(20, 45)

    def _follow_call(self, request: Json, remark: str | None) -> Activity:
        if (sent := self._send(FIRE, request)) is None:
            self._tell("A request was not delivered, so the dispatcher telephones it through")
            yield from self._telephone()
            return
        incident_id = sent["message"]["incident_id"]
        self._tell(f"{incident_id} {request['determinant']} {request['text']}")
        if "incident_code" in request:
            yield 90
            for agency in self._county.nodes:
                self._post(agency, f"/v1/incidents/{incident_id}/close", {})
            return
        if request["determinant"][2] in "BDE" and self._free[FIRE]:
            self._begin(self._run(FIRE, incident_id, self._free[FIRE].pop(0), ("RG", "OS", "CO")))
        yield 15
        if remark:
            self._send(FIRE, {"type": "03", "incident_id": incident_id, "text": remark})

    def _ask_by_eido(self, chance: Random) -> Activity:
        for request in invented_requests(chance):
            yield 12
            if sent := self._send(NEIGHBOUR, request):
                own = sent["message"]["incident_id"]
                self._tell(f"{own} {request['determinant']} The neighbour asks AMR by EIDO")
            yield 200

    def _telephone(self) -> Activity:
        with suppress(Failed):
            for incident in self._county.nodes[FIRE].get("/v1/incidents")["incidents"]:
                if incident["state"] == "undelivered":
                    self._post(
                        FIRE, f"/v1/incidents/{quote(incident['id'], safe='')}/telephoned", {}
                    )
                    call = {"requestor": FIRE, "request": incident["request"]}
                    # AMR's node may be the reason that it failed.
                    for _ in range(10):
                        if self._post(AMBULANCE, "/v1/incidents", call):
                            break
                        yield 5

    def _work_the_desk(self, chance: Random) -> Activity:
        """AMR's own calls. Each is rung in twice, and the second is cancelled."""
        for request in invented_requests(chance):
            yield 30
            if first := self._post(AMBULANCE, "/v1/incidents", {"request": request}):
                self._tell(f"{first['id']} {request['determinant']} AMR takes a call of its own")
                note = {"text": chance.choice(REMARKS)}
                self._post(AMBULANCE, f"/v1/incidents/{first['id']}/notes", note)
                yield 20
                again = request | {"text": "A neighbor is calling too"}
                if second := self._post(AMBULANCE, "/v1/incidents", {"request": again}):
                    self._served.add((second["id"], 1))
                    self._tell(f"{second['id']} is a second call from that address")
                    yield 25
                    reason = {"reason": f"The same patient as {first['id']}"}
                    self._post(AMBULANCE, f"/v1/incidents/{second['id']}/cancel", reason)
            yield 180

    def _dispatch(self) -> Activity:
        """The provider serves what its node shows, so a visitor's own request gets a unit too."""
        while True:
            with suppress(Failed):
                for incident in self._county.nodes[AMBULANCE].get("/v1/incidents")["incidents"]:
                    ask = (incident["id"], len(incident["requests"]))
                    if not incident["test"] and ask not in self._served:
                        self._served.add(ask)
                        self._begin(self._serve(incident))
            yield 2

    def _serve(self, incident: Json) -> Activity:
        late, self._assign_late = self._assign_late, False
        yield ASSIGNMENT_SECONDS + 20 if late else self._chance.uniform(3, 10)
        while not self._free[AMBULANCE]:
            yield 2
        with suppress(Failed):
            path = f"/v1/incidents/{quote(incident['id'], safe='')}"
            latest = self._county.nodes[AMBULANCE].get(path)
            sent = sum(unit["agency"] == AMBULANCE for unit in latest["units"])
            if latest["state"] == "closed" or sent >= len(latest["requests"]):
                return  # a visitor has dealt with it
        wanted = incident["request"].get("equipment", "A")
        unit = min(self._free[AMBULANCE], key=lambda u: _FLEETS[AMBULANCE][u][0] != wanted)
        self._free[AMBULANCE].remove(unit)
        transport = ("TR", "AD") if self._chance.random() < 0.8 else ()
        yield from self._run(AMBULANCE, incident["id"], unit, ("RG", "OS", *transport, "AA"))

    def _run(self, agency: str, incident_id: str, unit: str, later: tuple[str, ...]) -> Activity:
        own = {"type": "04", "incident_id": incident_id, "unit_id": unit}
        for status in ("DI", *later):
            message: Json = own | {"equipment": _FLEETS[agency][unit], "status": status}
            if status == "TR":
                hospital = self._chance.choice(HOSPITALS)
                message |= {"destination": hospital, "response_code": "2", "passenger_count": 1}
            while self._send(agency, message) is None:
                yield 5
            if status != later[-1]:
                yield self._chance.uniform(3, 8) if status == "DI" else self._chance.uniform(25, 45)
        self._free[agency].append(unit)

    def _cause_faults(self) -> Activity:
        while True:
            yield 20
            self._send(AMBULANCE, {"type": "80", "text": "M27 is in the workshop until 18:00"})
            yield 20
            self._tell("Fault: AMR will be late with the next unit")
            self._assign_late = True
            yield 130
            self._tell("Fault: AMR's node crashes, and is back in a moment")
            self._county.crash_node(AMBULANCE)
            yield 6
            self._begin(self._follow_call(next(invented_requests(self._chance)), None))
            yield 6
            self._county.start_node(AMBULANCE)
            # A fast story on a slow host would crash it again before it was back.
            while not self._county.is_connected(AMBULANCE):
                yield 10
            yield 90
            self._send(AMBULANCE, {"type": "10", "text": "John Muir is on diversion for an hour"})
            yield 120
