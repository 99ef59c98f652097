"""The response plan's part in a node: it answers, describes incidents and fills in equipment."""

from attrs import evolve
from twisted.logger import Logger

from mtnd.config.plan import PlanSettings
from mtnd.daemon.part import Part
from mtnd.dispatch.incidents import Incident
from mtnd.formatting import Json, visible, without_nulls
from mtnd.mpds.findings import quoted
from mtnd.mpds.plan import Answer
from mtnd.mtn import Notification, Request
from mtnd.node.outbound import SendRequest
from mtnd.web.plan import PLAN_SCHEMAS, answer_form, look_up, plan_routes
from mtnd.web.routing import Route

_log = Logger()


class PlanPart(Part):
    def start(self) -> None:
        settings = self._settings()
        if not (settings and settings.loaded):
            return
        rows = len(settings.loaded.rows)
        _log.info("The plan {file} has {rows} rows", file=str(settings.file), rows=rows)
        codes = self.node.context.config.codes
        unknown = [
            f"plan.equipment: {code} is not a requested equipment code"
            for code in sorted(set(settings.equipment.values()))
            if codes.describe("requested_equipment", code) is None
        ]
        for warning in (*settings.warnings, *unknown):
            _log.warn("{warning}", warning=visible(warning))

    def reload(self) -> None:
        self.start()

    def routes(self) -> list[Route]:
        return plan_routes(self._settings)

    def schemas(self) -> dict[str, Json]:
        return PLAN_SCHEMAS

    def describe(self, incident: Incident) -> Json:
        code = _determinant_of(incident.request)
        if not code:
            return {}
        settings = self._settings()
        form = answer_form(settings, look_up(settings, code))
        return without_nulls(plan=form if settings else None, descriptions=form.get("descriptions"))

    def amend(self, outgoing: SendRequest) -> SendRequest:
        message, settings = outgoing.message, self._settings()
        if not (isinstance(message, Request | Notification) and settings and settings.equipment):
            return outgoing
        code = _determinant_of(message)
        if not code or (message.equipment or "").strip():
            return outgoing
        answer = look_up(settings, code)
        equipment = settings.equipment_for(answer)
        if equipment is None:
            return _warned(outgoing, f"not filled in, since {_why_no_equipment(answer)}")
        filled = evolve(outgoing, message=evolve(message, equipment=equipment))
        return _warned(filled, f"{equipment} was filled in from {_source(answer)}")

    def _settings(self) -> PlanSettings | None:
        return self.node.context.config.plan


def _determinant_of(message: object) -> str:
    """A Type 05, with which an incident may begin, has none."""
    return (getattr(message, "determinant", None) or "").strip()


def _source(answer: Answer) -> str:
    if answer.row:
        return f"the plan's {answer.match} match for {answer.code}, on {answer.row.place}"
    first, *others = answer.covering
    return f"the plan's rows for {answer.code}, which agree: {first.place} and {len(others)} more"


def _why_no_equipment(answer: Answer) -> str:
    if answer.row:
        return f"{_source(answer)}, maps to no equipment"
    lack = "is ambiguous about" if answer.candidates else "has no row for"
    choice = f": the choice depends on {', '.join(answer.depends_on)}" if answer.depends_on else ""
    return f"the plan {lack} {quoted(answer.code)}{choice}"


def _warned(outgoing: SendRequest, text: str) -> SendRequest:
    return evolve(outgoing, warnings=(*outgoing.warnings, f"equipment: {text}"))
