"""What a dispatcher records that no packet says: calls, notes, endings and corrections."""

from contextlib import suppress
from typing import NamedTuple

from attrs import evolve

from mtnd.dispatch.details import places_conflict
from mtnd.dispatch.events import MessageEvent, UnitStatusName
from mtnd.dispatch.history import StoredIncident
from mtnd.dispatch.incidents import Incident
from mtnd.dispatch.units import PROGRESS, Assignment, unit_key
from mtnd.formatting import rfc3339
from mtnd.mtn import OperationalMessage, Request
from mtnd.mtn.records import SENT
from mtnd.node.alerting import Alerting
from mtnd.node.incident_alerts import listed_differences
from mtnd.node.incident_store import IncidentStore
from mtnd.node.outbound import Outbound, SendRequest, Unsendable
from mtnd.node.unit_of_work import Conflict, UnitOfWork


class Done(NamedTuple):
    """`notice` is what else the person should know."""

    incident: StoredIncident
    notice: str | None = None


class Desk:
    """Each action is a step. `by` names the person's token."""

    # How far a corrected time may be before the call was entered, or past our clock.
    EARLIEST_SECONDS = 86400
    LATEST_SECONDS = 60

    def __init__(
        self, work: UnitOfWork, alerting: Alerting, incidents: IncidentStore, outbound: Outbound
    ) -> None:
        self._work = work
        self._alerting = alerting
        self._incidents = incidents
        self._outbound = outbound

    # Calls

    def take_call(self, call: SendRequest, requestor: str | None) -> tuple[Done, MessageEvent]:
        """Our own call, or with a `requestor` its request by telephone."""
        event = self._outbound.done_before(call.idempotency_key, call.digest)
        if not isinstance(event, MessageEvent):
            event = self._enter_call(call, requestor)
        assert isinstance(event.message, Request)
        incident = self._incidents.require(event.message.incident_id)
        notice = None
        if event.duplicate:
            notice = f"We already had {incident.id}, so this is the same call and no new one"
        elif requestor and not (incident.eido or self._outbound.reports_to_requestor(incident)):
            notice = f"{requestor} is sent no statuses: that needs its incident id and a circuit"
        return Done(incident, notice), event

    def _enter_call(self, call: SendRequest, requestor: str | None) -> MessageEvent:
        assert isinstance(call.message, Request)
        given = self._checked_id(call.message.incident_id.strip(), requestor)
        message, known = self._outbound.identify(evolve(call.message, incident_id=given))
        packet, warnings = self._outbound.encode(message, echo_id=bool(requestor and given))
        assert isinstance(message, Request)
        if known:
            self._check_same_call(known, message, requestor)
        fields = {
            "warnings": (*call.warnings, *warnings),
            "duplicate": bool(known and not known.undelivered),
            "idempotency_key": call.idempotency_key,
            "digest": call.digest,
        }
        return self._outbound.enter(packet, requestor, by=call.by, **fields)

    def _checked_id(self, given: str, requestor: str | None) -> str:
        context, prefix = self._work.context, given[:3].upper()
        if requestor == context.agency:
            raise Unsendable("requestor", "must be left out for our own call")
        if requestor and prefix == context.agency:
            raise Unsendable("incident_id", f"must be {requestor}'s id, or be left out")
        if not requestor and prefix != context.agency and prefix in context.config.peers:
            raise Unsendable("requestor", f"is required, since the id is one of {prefix}'s")
        # Its packet will have the code in capitals.
        return prefix + given[3:] if prefix == requestor else given

    def _check_same_call(self, known: Incident, call: Request, requestor: str | None) -> None:
        """A mistyped id must not lose one emergency in another."""
        if (known.requestor, known.provider) != (requestor, self._work.context.agency):
            why = f"is already a call from {known.requestor} to {known.provider}"
        elif known.closed is not None:
            why = "is closed"
        elif known.hand_off:
            why = "was handed over to us already"
        elif places_conflict(known.request, call):
            why = f"is for another place ({listed_differences(known.request, call, places=True)})"
        else:
            return
        advice = "Check the id; if this is another emergency, enter it with none"
        raise Conflict(f"{known.id} {why}. {advice}", known.id)

    def mark_telephoned(self, incident_id: str, by: str) -> Done:
        incident, agency = self._incidents.require(incident_id), self._work.context.agency
        if incident.requestor != agency or incident.provider == agency:
            raise Conflict(f"{incident_id} is not a request that we made", incident_id)
        waiting = [need for need in incident.needs if need.acknowledged is None]
        if incident.closed is not None or not waiting:
            raise Conflict(f"{incident_id} has no failed or unanswered request", incident_id)
        if all(need.telephoned is not None for need in waiting):
            return Done(incident)
        text = f"Passed to {incident.provider} by telephone"
        return Done(self._incidents.annotate(incident_id, "telephoned", text, by=by))

    # Notes and marks

    def add_note(self, incident_id: str, text: str, by: str, key: str | None, digest: str) -> Done:
        incident = self._incidents.require(incident_id)
        if not self._outbound.done_before(key, digest):
            once = {"idempotency_key": key, "digest": digest} if key else {}
            incident = self._incidents.annotate(incident_id, "noted", text, by=by, **once)
        return Done(incident)

    def mark_seen(self, incident_id: str, through: float | None, by: str) -> Done:
        """What came after `through` had not been shown to the person, and so stays unseen."""
        incident = self._incidents.require(incident_id)
        if incident.has_unseen(through):
            text = "Its changes were seen"
            incident = self._incidents.annotate(incident_id, "seen", text, by=by, through=through)
        if not incident.unseen:
            for key in self._work.alerts.about(incident_id):
                if key.kind == "incident-changed":
                    self._alerting.clear(key, by)
        return Done(incident)

    # Endings

    def close(self, incident_id: str, by: str, free_units: bool, reason: str | None = None) -> Done:
        """With a `reason` it is cancelled."""
        incident = self._incidents.require(incident_id)
        notices: list[str] = []
        if reason is None:
            incident = self._incidents.close(incident_id, "local", by)
        elif incident.closed is None:
            fields = {"closed_as": "local", "reason": reason, "by": by}
            text = f"Cancelled: {reason}"
            incident = self._incidents.annotate(incident_id, "cancelled", text, **fields)
            notices += filter(None, [self.notice_of_no_message(incident)])
        elif not incident.cancelled or incident.cancelled.reason != reason:
            raise Conflict(f"{incident_id} is closed already; a note can say why", incident_id)
        if names := ", ".join(unit.unit_id for unit in self._incidents.units_on(incident)):
            if free_units:
                self._incidents.free_units(incident)
                self._incidents.annotate(incident_id, "freed", f"Shown as free: {names}", by=by)
            else:
                notices.append(f"Still working on it, and so not shown as free: {names}")
        return Done(incident, ". ".join(notices) or None)

    def notice_of_no_message(self, incident: StoredIncident) -> str | None:
        """For an action that the other agency, if there is one, must hear of from a person."""
        if incident.via == "own":
            return None
        if incident.eido:
            peer = incident.counterpart(self._work.context.agency)
            return f"No message says this, and an EIDO may alert nobody at {peer}: telephone them"
        return "MTN has no message for this, so it holds here only: tell the other agency"

    # Corrections

    def correct_time(
        self, incident_id: str, which: UnitStatusName, time: float, reason: str | None, by: str
    ) -> Done:
        incident, unit = self._unit(incident_id, which)
        if which.status not in unit.times:
            raise Conflict(f"{unit.unit_id} has not reported {which.status}", incident_id)
        if time > self._work.context.now() + self.LATEST_SECONDS:
            raise Unsendable("time", "is in the future")
        if time < incident.opened - self.EARLIEST_SECONDS:
            raise Unsendable("time", "is more than a day before the incident")
        was, now = rfc3339(unit.times[which.status]), rfc3339(time)
        if was != now:
            text = f"The time of {unit.unit_id}'s {which.status} was corrected from {was} to {now}"
            incident = self._correct(incident, "corrected", text, which, time, reason, by)
        times = (unit.times | {which.status: time}).get
        working = [incident.opened, *filter(None, map(times, PROGRESS))]
        return Done(incident, None if working == sorted(working) else "Its times are out of order")

    def undo_status(
        self, incident_id: str, which: UnitStatusName, reason: str | None, by: str
    ) -> Done:
        incident, unit = self._unit(incident_id, which)
        if unit.status != which.status:
            raise Conflict(f"{unit.unit_id} is now {unit.status}, not {which.status}", incident_id)
        if unit.steps and not unit.earlier:
            raise Conflict(f"{unit.unit_id}'s earlier statuses are too far back", incident_id)
        state = f"it is {unit.earlier.status}" if unit.earlier else "it is not on this incident"
        text = f"{unit.unit_id}'s {unit.status} was a mistake: {state}"
        incident = self._correct(incident, "undone", text, which, None, reason, by)
        self._restore_unit(incident, unit)
        return Done(incident, self._tell_of_mistake(incident, unit, text, by))

    def _unit(self, incident_id: str, which: UnitStatusName) -> tuple[StoredIncident, Assignment]:
        incident = self._incidents.require(incident_id)
        unit = incident.units.get((which.agency, which.unit_id.upper()))
        if unit is None:
            raise Conflict(f"{which.agency}'s {which.unit_id} is not on {incident_id}", incident_id)
        return incident, unit

    def _correct(
        self,
        incident: StoredIncident,
        action: str,
        text: str,
        which: UnitStatusName,
        to: float | None,
        reason: str | None,
        by: str,
    ) -> StoredIncident:
        fields = {"unit_status": which, "to": to, "reason": reason, "by": by}
        text += f" ({reason})" if reason else ""
        return self._incidents.annotate(incident.id, action, text, **fields)

    def _restore_unit(self, incident: StoredIncident, mistaken: Assignment) -> None:
        """A status for the wrong incident had taken the unit off its real one."""
        name, units = (mistaken.agency, mistaken.unit_id.upper()), self._work.units
        unit = units.get(unit_key(*name))
        if unit is None or unit.incident_id not in (None, incident.id):
            return
        others = (each for each in self._work.incidents.values() if each.closed is None)
        working = [
            (each is incident, max(part.times.values()), each.id, part.status)
            for each in (incident, *others)
            if (part := each.units.get(name)) and not part.finished
        ]
        idle = None, mistaken.earlier.status if mistaken.earlier else None
        incident_id, status = max(working)[2:] if working else idle
        now = self._work.context.now()
        units.put(
            unit_key(*name), unit._replace(status=status, incident_id=incident_id, updated=now)
        )

    def _tell_of_mistake(
        self, incident: StoredIncident, unit: Assignment, text: str, by: str
    ) -> str | None:
        """MTN cannot take a status back, but a Type 10 reaches a person at the other end."""
        agency, outbound = self._work.context.agency, self._outbound
        peer = incident.counterpart(agency)
        if unit.agency != agency or incident.overheard or incident.eido:
            return self.notice_of_no_message(incident)
        never_told = incident.provider == agency and not outbound.reports_to_requestor(incident)
        if never_told or outbound.drop_held(incident, unit):
            return None
        with suppress(Unsendable):
            telling = SendRequest(OperationalMessage(text=f"{incident.id}: {text}"), peer, by)
            if outbound.send(telling, self._work.context.clock.seconds()).flag == SENT:
                return f"{peer} was told in a Type 10, since MTN cannot take a status back"
        return f"{peer} could not be told: telephone them"
