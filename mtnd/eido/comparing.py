"""What is new in an EIDO, as the MTN messages that would have said it.

An EIDO is an incident's present state, with no history. So each message carries *marks* of what
it accounts for. They are journalled with it, and the next EIDO is compared with their sum.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import count
from typing import Any, NamedTuple
from urllib.parse import unquote

from attrs import evolve

from mtnd.config import Config
from mtnd.dispatch import details
from mtnd.dispatch.fold import LIMIT
from mtnd.dispatch.history import StoredIncident
from mtnd.dispatch.units import PROGRESS
from mtnd.eido import describing
from mtnd.eido import vocabulary as words
from mtnd.eido.describing import fitted
from mtnd.eido.reading import Dispatch, Eido, Resource
from mtnd.eido.vocabulary import Unreadable
from mtnd.mtn import Acknowledgment, AdditionalRequest, Message, Request, UnitStatus, Update
from mtnd.mtn.ascii import ascii_likeness
from mtnd.mtn.codes import urgency
from mtnd.mtn.packets import MAX_MESSAGE

MAX_MARKS = 10_000
MAX_NEW_REQUESTS = 50
# A message's text leaves this much room for its other fields.
_TEXT_LENGTH = MAX_MESSAGE - 1500
_UNIT_ID = re.compile("[!-~](?:[ -~]{0,7}[!-~])?")

Find = Callable[[str], StoredIncident | None]


class Remark(NamedTuple):
    """A provider's words, for which MTN has no message about an incident."""

    text: str


class News(NamedTuple):
    said: Message | Remark
    marks: dict[str, str]
    dispatch: Dispatch | None = None  # of a request
    need: int | None = None  # that an acceptance is for
    alerts: tuple[tuple[str, str], ...] = ()  # causes and texts


class Comparison(NamedTuple):
    """`passed_over` is whether it had news but is older than one that was already taken."""

    incident_id: str
    provided_here: bool
    news: list[News]
    passed_over: bool


def compare(eido: Eido, peer: str, config: Config, find: Find) -> Iterator[Comparison]:
    """One for our request of the peer, and one for theirs of us. Raises Unreadable."""
    for incident in filter(None, map(find, words.own_incident_ids(eido.id))):
        ours = (incident.requestor, incident.provider) == (config.agency, peer)
        if ours and incident.eido.get("id") == eido.id:
            yield _Comparer(eido, peer, config, incident.id, incident).as_requestor()
    for incident_id in words.foreign_incident_ids(eido.id, peer):
        known = find(incident_id)
        if known is None or (known.requestor, known.eido.get("id")) == (peer, eido.id):
            yield _Comparer(eido, peer, config, incident_id, known).as_provider()
            return
    raise Unreadable("every MTN id that it could be given is taken")


class _Comparer:
    def __init__(
        self, eido: Eido, peer: str, config: Config, incident_id: str, known: StoredIncident | None
    ) -> None:
        self._us, self._them = words.domain_of(config.agency, config), words.domain_of(peer, config)
        self._peer, self._config, self._id, self._known = peer, config, incident_id, known
        self._seen = dict(known.eido) if known else {}
        if len(self._seen) > MAX_MARKS:
            raise Unreadable(f"{incident_id} has had more than {MAX_MARKS} notes and units")
        # A partner that merges what we publish sends it back.
        self._eido = eido._replace(
            notes=[n for n in eido.notes if n.by != self._us and not self._made_here(n.id)],
            locations=[each for each in eido.locations if not self._made_here(each.id)],
            callers=[each for each in eido.callers if not self._made_here(each.id)],
        )
        self._news: list[News] = []
        # What waits for the next message that can carry it.
        self._remarks: list[str] = []
        self._marks: dict[str, str] = {}
        self._alerts: list[tuple[str, str]] = []

    def _made_here(self, component: str) -> bool:
        return words.is_component_of(component, self._id, self._us)

    def _changed(self, key: str, mark: str) -> bool:
        if self._seen.get(key, "") == mark:
            return False
        self._seen[key] = self._marks[key] = mark
        return True

    def _remark(self, topic: str, text: str, over: str = "") -> None:
        """`over` is said if there was a text on this topic, and now is none."""
        if self._changed(f"remark {topic}", text and words.digest(text)) and (text or over):
            self._remarks.append(text or over)

    def _say(self, said: Message | Remark, **more: Any) -> None:
        if isinstance(said, Message):
            said = fitted(said, self._config.codes)
        self._news.append(News(said, self._marks, alerts=tuple(self._alerts), **more))
        self._marks, self._alerts = {}, []

    def _take_text(self) -> str | None:
        """As many of the waiting remarks as fit one message."""
        text = ""
        while self._remarks and len(text) < _TEXT_LENGTH:
            remark = ascii_likeness(self._remarks.pop(0), keep_carriage_control=True)
            if text and len(text) + len(remark) >= _TEXT_LENGTH >= len(remark):
                self._remarks.insert(0, remark)
                break
            text += f"\n{remark}" if text else remark
        if rest := text[_TEXT_LENGTH:]:
            self._remarks.insert(0, rest)
        return text[:_TEXT_LENGTH].strip() or None

    def _result(self, provided_here: bool, follow: Callable[[], None]) -> Comparison:
        """Requests and acceptances count whenever they come, but an older state does not."""
        time, certain = self._eido.time, len(self._news)
        follow()
        if time is not None and time < float(self._seen.get("time", "-inf")):
            news = self._news[:certain]
            return Comparison(self._id, provided_here, news, len(self._news) > certain)
        if self._news:
            self._news[-1].marks.update(self._marks)
            self._news[0].marks.update({} if time is None else {"time": repr(time)})
        return Comparison(self._id, provided_here, self._news, False)

    # They ask us

    def as_provider(self) -> Comparison:
        eido, known = self._eido, self._known
        taken = [self._seen.get(f"dispatch {n}") for n in range(len(known.needs) if known else 0)]
        fresh = {d.id: d for d in eido.dispatches if d.id not in taken and self._asks_us(d)}
        requests = sorted(fresh.values(), key=lambda each: (not each.agency, each.time or 0))
        if len(requests) > min(MAX_NEW_REQUESTS, LIMIT - len(taken)):
            raise Unreadable(
                f"it makes over {MAX_NEW_REQUESTS} requests at once, or {LIMIT} in all"
            )
        if not (known or (requests and requests[0].agency)):
            return Comparison(self._id, True, [], False)
        first_id = taken[0] if taken else requests[0].id
        first = next((d for d in eido.dispatches if d.id == first_id), None)
        description = describing.describe_incident(eido, first, self._peer, self._config)
        if first is None:
            # Its note may have said TST, which the incident's type must not replace.
            description.values.pop("incident_code", None)
        for number, dispatch in enumerate(requests, len(taken)):
            self._changed(f"dispatch {number}", dispatch.id)
            if number:
                self._ask_for_more(dispatch, description.values)
            else:
                self._ask(dispatch, description, requests[1:])
        return self._result(True, lambda: self._follow_requestor(description, taken))

    def _asks_us(self, dispatch: Dispatch) -> bool:
        if self._eido.ending:
            return False
        # Another partner makes its own requests, so one that is passed on would be a second.
        partners = (peer.eido_domain for peer in self._config.peers.values() if peer.eido_url)
        by = dispatch.by or self._eido.by
        if by == self._us or (by != self._them and by in partners):
            return False
        urgency_only = not dispatch.agency and dispatch.fields.get("equipment_count") == "0"
        return dispatch.agency == self._us or urgency_only

    def _ask(
        self, dispatch: Dispatch, description: describing.Description, later: list[Dispatch]
    ) -> None:
        self._changed("id", self._eido.id)
        self._changed("priority", self._eido.priority)
        for path, value in description.values.items():
            self._changed(f"value {path}", value)
        others = {note for each in later for note in each.notes}
        self._note_all(lambda note: note not in others)
        notes, self._remarks = self._remarks, []
        self._describe(description)
        # Where to go must not be crowded out of the first message by a long history.
        crowded = sum(map(len, notes + self._remarks)) > _TEXT_LENGTH - 500
        self._remarks = self._remarks + notes if crowded else notes + self._remarks
        request = Request(incident_id=self._id, **_wanted(dispatch, 1))
        request = evolve(request, text=self._take_text())
        self._say(details.with_values(request, description.values), dispatch=dispatch)
        self._flush(self._update)

    def _ask_for_more(self, dispatch: Dispatch, values: Mapping[str, Any]) -> None:
        self._note_all(dispatch.notes.__contains__)
        more = AdditionalRequest(
            incident_id=self._id,
            response_code=dispatch.fields.get("response_code", values.get("response_code")),
            incident_code=dispatch.fields.get("incident_code"),
            text=self._take_text(),
            **_wanted(dispatch, 0),
        )
        if dispatch.fields:
            self._changed("priority", self._eido.priority)
        self._say(more, dispatch=dispatch)
        self._flush(self._update)

    def _describe(self, description: describing.Description) -> None:
        if self._seen.get("shape") and description.marks.get("shape") == "":
            self._remarks.append("The position no longer has a size")
        for key, mark in description.marks.items():
            self._changed(key, mark)
        for topic in dict.fromkeys(("type", "priority", "shape", "scene", *description.remarks)):
            self._remark(topic, description.remarks.get(topic, ""))

    def _follow_requestor(
        self, description: describing.Description, taken: list[str | None]
    ) -> None:
        eido = self._eido
        if describing.scene_of(eido) is None:
            # It says nothing of the place, which is not to say that there is none.
            description = description._replace(marks={})
        before = self._seen.get("remark scene", "")
        self._describe(description)
        if self._known and self._seen.get("remark scene", "") not in (before, ""):
            self._alert("location-changed", f"changed where to go: {description.remarks['scene']}")
        changed = self._changed_values(description.values)
        earlier = details.highest_level(self._seen.get("priority"))
        if self._changed("priority", eido.priority) and (known := self._known):
            self._reprioritise(known, earlier, details.level_of(changed.get("determinant")))
        self._note_all(lambda note: True)
        listed = {dispatch.id for dispatch in eido.dispatches}
        for number, own in enumerate(taken):
            gone = f"{self._peer}'s EIDO no longer lists request {number + 1}"
            back = f"{self._peer}'s EIDO lists request {number + 1} again"
            if self._known and self._known.needs[number].owed:
                self._remark(f"dispatch {number}", "" if own in listed else gone, back)
        if changed:
            update = Update(incident_id=self._id, text=self._take_text())
            self._say(details.with_values(update, changed))
        self._flush(self._update)
        ours = {unit for each in eido.dispatches if each.agency == self._us for unit in each.units}
        self._follow_units([u for u in eido.resources if self._is_theirs(u) and u.id not in ours])
        self._follow_ending()
        self._flush(self._update)

    def _changed_values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        kept = ("response_code", "requestor_incident_id")
        old = {key[6:]: v for key, v in self._seen.items() if key.startswith("value ") and v}
        changed = {p: v for p, v in values.items() if p not in kept and old.get(p) != v}
        for path, value in changed.items():
            self._changed(f"value {path}", value)
        placed = any(map(details.is_location, values))
        gone = [path for path in old if path not in values and details.is_location(path) and placed]
        for path in gone:
            self._changed(f"value {path}", "")
        if gone:
            # MTN cannot blank a field.
            text = "no longer gives " + ", ".join(f"{path} (was {old[path]})" for path in gone)
            self._remarks.append(f"{self._peer} {text}")
            self._alert("location-changed", text)
        if any(map(details.is_location, changed)):
            # What it still gives is confirmed for the new place.
            changed |= {path: value for path, value in values.items() if details.is_location(path)}
        return changed

    def _reprioritise(
        self, known: StoredIncident, earlier: str | None, by_determinant: str | None
    ) -> None:
        """A Type 03 has no response code, so this goes to a person."""
        level = details.highest_level(self._eido.priority)
        if level and level not in (earlier or known.level, by_determinant):
            self._remarks.append(f"Their priority is now {level}")
            higher = details.highest_level(level, known.level, earlier) == level
            if higher and urgency(level) >= known.urgency:
                self._alert("urgency-raised", f"raised its priority to {level}")
        elif not level and self._eido.priority:
            self._alert("urgency-raised", f"changed its priority to {self._eido.priority}")

    def _update(self, text: str) -> Update:
        return Update(incident_id=self._id, text=text)

    # We asked them

    def as_requestor(self) -> Comparison:
        known, eido = self._known, self._eido
        assert known is not None
        # One that they have turned to another agency is not one that they have taken.
        accepted = {d.id for d in eido.dispatches if d.by == self._them and d.agency in (d.by, "")}
        own_id = describing.incident_id_at(eido, self._them)
        for number, own in enumerate(words.dispatch_ids(known, self._config)):
            if own in accepted and known.needs[number].unanswered:
                answer = Acknowledgment(incident_id=self._id, provider_incident_id=own_id)
                self._say(answer, need=number)
        return self._result(False, self._follow_provider)

    def _follow_provider(self) -> None:
        eido, known = self._eido, self._known
        assert known is not None
        agencies = {unit: each.agency for each in eido.dispatches for unit in each.units}
        self._follow_units(
            [
                unit
                for unit in eido.resources
                if agencies.get(unit.id) == self._them
                or (self._is_theirs(unit) and agencies.get(unit.id) != self._us)
            ]
        )
        scene = describing.scene_of(eido)
        if scene and scene.by != self._us:
            theirs = describing.describe_incident(eido, None, self._peer, self._config).values
            ours = details.values_of(known.request)
            streets = (path for path in theirs if path.startswith("address."))
            if not all(details.alike(theirs[path], ours.get(path)) for path in streets):
                self._remark("scene", f"Their location: {describing.location_text(scene)}")
        self._note_all(lambda note: True)
        self._follow_ending()
        self._flush(Remark)

    # Either way

    def _alert(self, cause: str, what: str) -> None:
        self._alerts.append((cause, ascii_likeness(f"{self._id}: {self._peer} {what}")))

    def _note_all(self, wanted: Callable[[str], bool]) -> None:
        for note in (*self._eido.notes, *self._eido.merges):
            if wanted(note.id):
                self._remark(f"note {note.id}", note.text)

    def _flush(self, carrier: Callable[[str], Message | Remark]) -> None:
        while self._remarks:
            if text := self._take_text():
                self._say(carrier(text))

    def _follow_ending(self) -> None:
        known, ending = self._known, self._eido.ending
        if known is None or known.closed is not None:
            return
        # A provider's last unit and its closing come together, and that is no surprise.
        reports = [n.said for n in self._news if isinstance(n.said, UnitStatus)]
        statuses = {unit.unit_id: unit.status for unit in known.provider_units}
        statuses |= {report.unit_id or "": report.status or "" for report in reports}
        finished = reports and not (known.owed or PROGRESS.keys() & statuses.values())
        if ending == "Closed" and known.provider == self._peer and finished:
            return
        if self._changed("ending", ending):
            what = f"has {ending.lower() or 'reopened'} this incident"
            self._remarks.append(f"{self._peer} {what}")
            if ending:
                self._alert("ended-by-partner", f"{what}, but it is open here")

    def _is_theirs(self, unit: Resource) -> bool:
        _, at, domain = unit.id.lower().rpartition("@")
        return domain == self._them if at else unit.by == self._them

    def _follow_units(self, units: list[Resource]) -> None:
        known = {key[5:]: name for key, name in self._seen.items() if key.startswith("unit ")}
        assignments = self._known.units if self._known else {}
        for unit in units[:LIMIT]:
            name = known.get(unit.id) or self._name_unit(unit, known)
            known[unit.id] = name
            before = assignments.get((self._peer, name.upper()))
            status, complete = describing.unit_status(unit, bool(before and before.transported))
            equipment = describing.unit_equipment(unit, self._config.codes)
            report = UnitStatus(incident_id=self._id, unit_id=name, equipment=equipment)
            # One that left before we heard of its transport must still show where it went.
            unheard = status == "AD" and not (before and before.transported) and unit.fields
            transport = _transport(unit.fields) if status == "TR" or unheard else {}
            if unheard:
                self._say(evolve(report, status="TR", **transport))
                transport = {}
            mark = f"{status} {equipment} {transport}"
            if moved := status and self._changed(f"status {unit.id}", mark):
                self._say(evolve(report, status=status, **transport))
            said = ", ".join(filter(None, (unit.primary, *unit.secondary))) or "of unknown status"
            said = f"Unit {name} is {said}"
            self._remark(f"status {unit.id}", "" if complete else said, "" if moved else said)
            if unit.kind and unit.kind != words.resource_type(equipment):
                self._remark(f"kind {unit.id}", f"Unit {name} is of the kind {unit.kind}")
        listed = {unit.id for unit in units}
        for own, name in known.items():
            last = assignments.get((self._peer, name.upper()))
            if own not in listed and last and not last.finished:
                self._remark(f"status {own}", f"Unit {name} is no longer listed")

    def _name_unit(self, unit: Resource, known: Mapping[str, str]) -> str:
        """Of nine characters at most, and no other unit's."""
        own = ascii_likeness(unit.name or unquote(unit.id.partition("@")[0]))
        spellings = (own, unquote(unit.id.partition("@")[0]), own.replace(" ", ""))
        numbered = (f"{own.replace(' ', '')[:5]}-{number}" for number in count(1))
        taken = {name.upper() for name in known.values()}
        name = next(
            name
            for names in (spellings, numbered)
            for name in names
            if _UNIT_ID.fullmatch(name) and name.upper() not in taken
        )
        self._changed(f"unit {unit.id}", name)
        if name != own:
            self._remarks.append(f"Unit {name} is {own} ({unit.id})")
        return name


def _wanted(dispatch: Dispatch, least: int) -> dict[str, Any]:
    given = dispatch.fields.get("equipment_count", "")
    number = int(given) if re.fullmatch("[0-9]{1,6}", given) else 1
    equipment = dispatch.fields.get("equipment")
    return {"equipment": equipment and equipment[:20], "equipment_count": max(number, least)}


def _transport(fields: Mapping[str, str]) -> dict[str, Any]:
    patterns = {"response_code": "[!-~]", "passenger_count": "[0-9]", "destination": "[!-~]{6}"}
    given: dict[str, Any] = {
        name: fields[name]
        for name in patterns
        if re.fullmatch(patterns[name], fields.get(name, ""))
    }
    if "passenger_count" in given:
        given["passenger_count"] = int(given["passenger_count"])
    return given | (
        {"text": ascii_likeness(fields["text"])[:_TEXT_LENGTH]} if "text" in fields else {}
    )
