// The list of incidents.

import { byId, el, joined, show, sortedBy } from "./dom.js";
import { planLine } from "./plan.js";
import { steadyOrder } from "./pointer.js";
import { incidentLink, state } from "./state.js";
import { runningClock, timeOfDay } from "./times.js";
import * as words from "./words.js";

const LEVELS = { E: "Echo", D: "Delta", C: "Charlie", B: "Bravo", A: "Alpha", O: "Omega" };
const LATE = ["no-acknowledgment", "no-assignment"];
const MOST_SHOWN = 300;

/**
 * A level is shown only where it agrees with the urgency that was asked for.
 * @param {Incident} incident
 */
const level = ({ level, urgency }) =>
  level && (urgency === 3 ? "EDC" : "BAO").includes(level) ? level : undefined;

/** @param {Incident} incident */
function rank(incident) {
  // With no level it ranks as a Delta, since nothing says that it is less.
  const byLevel = Object.keys(LEVELS).indexOf(level(incident) ?? "D");
  const served = !words.needsUnit(incident);
  return [incident.test, -incident.urgency, byLevel, served, Date.parse(incident.opened)];
}

/** @returns {Incident[]} */
export const mostUrgentFirst = (incidents) => sortedBy(incidents, rank);

const steady = steadyOrder("#incidents", (incident) => incident.id);

export function drawIncidents() {
  const open = mostUrgentFirst([...state.open.values()]);
  show(byId("open-count"), open.length);
  show(
    byId("incidents"),
    steady(open.slice(0, MOST_SHOWN)).map(card),
    open.length === 0 && el("li.empty", "Nothing is open."),
    open.length > MOST_SHOWN && el("li.empty", `${open.length - MOST_SHOWN} less urgent follow.`),
  );
  show(
    byId("closed"),
    state.closed.size > 0 && [
      el("h2.label", "Lately closed"),
      el("ol.bare.box", [...state.closed.values()].map(closedRow)),
    ],
  );
}

/** @param {Incident} incident */
export function urgencyBadge(incident) {
  if (incident.test) return el("span.urgency.test", el("b", "TEST"), el("small", "not real"));
  return el(
    `span.urgency.code-${incident.urgency}`,
    el("b", `Code ${incident.urgency}`),
    el("small", LEVELS[level(incident) ?? ""]),
  );
}

/** @param {Incident} incident */
export function stateBadge(incident) {
  const text = words.stateWords(incident);
  if (incident.state === "closed") return el("span.state.over", text);
  if (state.alerts.some((alert) => alert.incident_id === incident.id && LATE.includes(alert.kind)))
    return el("span.state.bad", `▲ LATE: ${text}`);
  if (incident.state === "undelivered") return el("span.state.bad", `▲ ${text}`);
  const due = incident.test ? incident.state === "requested" : words.needsUnit(incident);
  return due ? el("span.state.due", `○ ${text}`) : el("span.state", `✓ ${text}`);
}

/**
 * What has changed since the call came, for a line of its own.
 * @param {Incident} incident
 */
export function news(incident) {
  const earlier = words.earlierPlace(incident);
  const remark = incident.remarks.at(-1);
  return [
    incident.unseen && [el("b.new", "NEW"), " "],
    earlier && el("b.caution", `▲ Moved: was ${earlier} `),
    remark && `✎ ${timeOfDay(remark.time)} ${remark.text}`,
  ].filter(Boolean);
}

/** @param {Incident} incident */
function card(incident) {
  const { id } = incident;
  const working = incident.units.filter((unit) => !words.FINISHED.includes(unit.status));
  const about = [...words.requested(incident), words.origin(incident), planLine(incident.plan)];
  const latest = news(incident);
  return el(
    "li",
    { "data-key": id },
    el(
      `a.card.${incident.test ? "test" : ""}`,
      { href: incidentLink(id), "data-key": id, "aria-current": state.page?.id === id && "true" },
      urgencyBadge(incident),
      el(
        "span.what",
        el(
          "span.line",
          el("b.place", words.place(incident)),
          " ",
          el("span.said", incident.request.text),
        ),
        el("span.line", words.complaint(incident)),
        latest.length > 0 && el("span.line", latest),
        el("span.line.quiet.detail", joined(about, " · ")),
      ),
      el(
        "span.progress",
        stateBadge(incident),
        incident.gaps && el("small.caution", "▲ Gap in monitoring"),
        working.map((unit) => unitLine(incident, unit)),
      ),
      el("span.age", runningClock(incident.opened), el("small.id", id)),
    ),
  );
}

/**
 * @param {Incident} incident
 * @param {Assignment} unit
 */
function unitLine(incident, unit) {
  const to = unit.destination && `→ ${words.spelled("destinations", unit.destination)}`;
  const status = words.hasLeft(incident, unit)
    ? "▲ has left"
    : joined([words.statusName(unit.status), to]);
  return el("small.line", el("b", words.unitName(unit)), ` ${status}`);
}

/** @param {Incident} incident */
function closedRow(incident) {
  return el(
    "li",
    { "data-key": incident.id },
    el(
      "a.row",
      { href: incidentLink(incident.id) },
      el("span.grow.line", incident.test && el("b", "TEST "), words.place(incident)),
      el("small.quiet", `${words.stateWords(incident)} ${timeOfDay(incident.closed)}`),
    ),
  );
}
