// The list of incidents.

import { byId, el, joined, show } from "./dom.js";
import { planLine } from "./plan.js";
import { state } from "./state.js";
import { runningClock, timeOfDay } from "./times.js";
import * as words from "./words.js";

const LEVELS = { E: "Echo", D: "Delta", C: "Charlie", B: "Bravo", A: "Alpha", O: "Omega" };
const LATE = ["no-acknowledgment", "no-assignment"];
const MOST_SHOWN = 300;

export const incidentLink = (id) => `#incident=${encodeURIComponent(id)}`;

/** A level is shown only where it agrees with the urgency that was asked for. */
const level = ({ level, urgency }) =>
  (urgency === 3 ? "EDC" : "BAO").includes(level) ? level : undefined;

function rank(incident) {
  // With no level it ranks as a Delta, since nothing says that it is less.
  const byLevel = Object.keys(LEVELS).indexOf(level(incident) ?? "D");
  const served = !words.needsUnit(incident);
  return [incident.test, -incident.urgency, byLevel, served, Date.parse(incident.opened)];
}

export function mostUrgentFirst(incidents) {
  const ranked = incidents.map((incident) => [rank(incident), incident]);
  ranked.sort(([a], [b]) => a.map((value, place) => value - b[place]).find(Boolean) ?? 0);
  return ranked.map(([, incident]) => incident);
}

export function drawIncidents() {
  const open = mostUrgentFirst([...state.open.values()]);
  byId("open-count").textContent = open.length;
  show(
    byId("incidents"),
    open.slice(0, MOST_SHOWN).map(card),
    open.length === 0 && el("li.empty", "Nothing is open."),
    open.length > MOST_SHOWN && el("li.empty", `${open.length - MOST_SHOWN} less urgent follow.`),
  );
  show(
    byId("closed"),
    state.closed.size > 0 && [
      el("h2", "Lately closed"),
      el("ol.bare.box", [...state.closed.values()].map(closedRow)),
    ],
  );
}

export function urgencyBadge(incident) {
  if (incident.test) return el("span.urgency.test", el("b", "TEST"), el("small", "not real"));
  return el(
    `span.urgency.code-${incident.urgency}`,
    el("b", `Code ${incident.urgency}`),
    el("small", LEVELS[level(incident)]),
  );
}

export function stateBadge(incident) {
  const text = words.stateWords(incident);
  const alerts = state.alerts.filter((alert) => alert.incident_id === incident.id);
  if (incident.state === "closed") return el("span.state", text);
  if (alerts.some((alert) => LATE.includes(alert.kind)))
    return el("span.state.bad", `▲ LATE: ${text}`);
  if (incident.state === "undelivered") return el("span.state.bad", `▲ ${text}`);
  const due = incident.test ? incident.state === "requested" : words.needsUnit(incident);
  return due ? el("span.state.due", `○ ${text}`) : el("span.state", `✓ ${text}`);
}

export function earlierPlace(incident) {
  const earlier = words.earlierPlace(incident);
  return earlier && el("span.line.caution", `▲ Moved: was ${earlier}`);
}

function complaint({ request, test, descriptions: [description] = [] }) {
  const coded = !test && words.spelled("incident_codes", request.incident_code);
  return el(
    "span.complaint",
    joined([request.determinant, description?.text]),
    description && [" ", el("small.quiet", description.table)],
    coded && ` ${coded}`,
  );
}

function card(incident) {
  const { request } = incident;
  const remark = incident.remarks.at(-1);
  const working = incident.units.filter((unit) => !words.FINISHED.includes(unit.status));
  const route = `${words.agencyName(incident.requestor)} → ${words.agencyName(incident.provider)}`;
  return el(
    "li",
    el(
      `a.card.${incident.test ? "test" : ""}`,
      { href: incidentLink(incident.id), "data-key": incident.id },
      urgencyBadge(incident),
      el(
        "span.what",
        el("span.line", el("b.place", words.place(incident)), " ", request.text),
        earlierPlace(incident),
        complaint(incident),
        remark && el("span.line", `✎ ${timeOfDay(remark.time)} ${remark.text}`),
        el("span.line.quiet", joined([...words.requested(incident), route], " · ")),
        incident.plan && el("span.line.quiet", planLine(incident.plan)),
      ),
      el(
        "span.progress",
        stateBadge(incident),
        incident.gaps && el("span.caution", "▲ Gap in monitoring"),
        working.map(unitLine),
      ),
      el("span.age", runningClock(incident.opened), el("small.id", incident.id)),
    ),
  );
}

function unitLine(unit) {
  const to = unit.destination && `→ ${words.spelled("destinations", unit.destination)}`;
  const status = joined([words.spelled("unit_statuses", unit.status), to]);
  return el("small", el("b", `${unit.agency} ${unit.unit_id}`), ` ${status}`);
}

function closedRow(incident) {
  return el(
    "li",
    el(
      "a.row",
      { href: incidentLink(incident.id), "data-key": incident.id },
      el("span.grow", incident.test && el("b", "TEST "), words.place(incident)),
      el("span.quiet", `${words.stateWords(incident)} ${timeOfDay(incident.closed)}`),
    ),
  );
}
