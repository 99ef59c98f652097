// What is broken and what is waiting for us: the band on every page, and the page of all alerts.

import { confirmed, once, receipt } from "./acting.js";
import { post } from "./api.js";
import { button, byId, el, show, sortedBy } from "./dom.js";
import { mostUrgentFirst } from "./incidents.js";
import { steadyOrder } from "./pointer.js";
import { incidentLink, mayAct, ours, state } from "./state.js";
import { announce, refresh } from "./sync.js";
import { runningClock } from "./times.js";
import { needsUnit, place, sentence } from "./words.js";

// Most pressing first. A kind that is not here comes before them all.
const TITLES = {
  storage: "Cannot store",
  undeliverable: "Not delivered",
  "no-acknowledgment": "No acknowledgment",
  "no-assignment": "No unit assigned",
  "incident-changed": "Incident changed",
  "incomplete-request": "No location",
  "late-request": "Late request",
  "possible-duplicate": "Possible duplicate",
  "hand-off": "Handed to us",
  unattended: "Nobody watching",
  "cad-down": "CAD down",
  "unknown-incident": "Unknown incident",
  "circuit-down": "Circuit down",
  "operational-message": "Operational message",
  "eisec-logon": "EISEC logon",
  "protocol-error": "Protocol error",
  "duplicate-request": "Duplicate request",
  "clock-skew": "Clock is wrong",
};
const MOST_SHOWN = 100;
// The alert that cannot be stored cannot be cleared either.
const UNSTORED = 0;

/** @param {Alert} alert */
const title = ({ kind }) => TITLES[kind] ?? sentence(kind.replaceAll("-", " "));

/** @returns {Alert[]} */
const mostPressing = () =>
  sortedBy(state.alerts, ({ kind, id }) => [Object.keys(TITLES).indexOf(kind), -id]).slice(
    0,
    MOST_SHOWN,
  );

const realCalls = () => [...state.open.values()].filter((i) => ours(i.provider) && !i.test);
export const waitingForUs = () => mostUrgentFirst(realCalls().filter(needsUnit));
/** A corrected address is no use unless someone tells the crew. */
export const unseenUpdates = () => mostUrgentFirst(realCalls().filter(({ unseen }) => unseen));

const steadyBand = steadyOrder("#alerts", (alert) => alert.id);

export function drawAttention() {
  const { length } = state.alerts;
  show(
    byId("alerts"),
    length > 0 && [
      el("a.tally", { href: "#alerts" }, el("b", length), length > 1 ? " alerts" : " alert"),
      el("div.rows", steadyBand(mostPressing()).map(bandRow)),
    ],
  );
  const [waiting, updates] = [waitingForUs(), unseenUpdates()];
  const both = waiting.length > 0 && updates.length > 0;
  const tally = waiting.length ? [waiting.length, " waiting"] : [updates.length, " updated"];
  show(
    byId("waiting"),
    waiting.length + updates.length > 0 && [
      el("p.tally", el("b", tally[0]), tally[1], both && el("small", `${updates.length} updated`)),
      el(
        "div.rows",
        waiting.slice(0, MOST_SHOWN).map((incident) => {
          const label = incident.request.type === "06" ? "Hand-off, code" : "Code";
          const asked = incident.requests.at(-1)?.time ?? incident.opened;
          return waitingRow(incident, `► ${label} ${incident.urgency}`, asked);
        }),
        updates.slice(0, MOST_SHOWN).map((i) => waitingRow(i, "✎ Updated", i.unseen?.from)),
      ),
    ],
  );
  // A band that was left scrolled would hide the most pressing rows.
  for (const rows of document.querySelectorAll(".rows:not(:hover, :has(:focus-visible))")) {
    rows.scrollTop = 0;
  }
}

/**
 * In full, since the band has only a line for each.
 * @param {Incident} incident
 */
export const alertsAbout = ({ id }) =>
  state.alerts
    .filter((alert) => alert.incident_id === id)
    .map((alert) => el("p.fault", `▲ ${title(alert)}: `, wording(alert)));

/** @param {Incident} incident */
function waitingRow(incident, label, since) {
  return el(
    "a",
    { href: incidentLink(incident.id), "data-key": `${label} ${incident.id}` },
    el("span.grow.line", el("b", label), ` · ${place(incident)}`),
    runningClock(since),
  );
}

/** @param {Alert} alert */
const wording = (alert) => [alert.text, alert.count > 1 && el("b", ` ×${alert.count}`)];

/** @param {Alert} alert */
function bandRow(alert) {
  const href = alert.incident_id ? incidentLink(alert.incident_id) : "#alerts";
  return el(
    "div.alert",
    { "data-key": alert.id },
    el("a.grow.line", { href, title: alert.text }, el("b", `▲ ${title(alert)} `), wording(alert)),
    runningClock(alert.time),
    mayAct() &&
      button("Clear", () => clear([alert]), {
        kind: "small",
        usable: alert.id !== UNSTORED,
        "aria-label": `Clear: ${title(alert)}`,
      }),
  );
}

/** @param {Alert[]} alerts */
function clear(alerts) {
  const ids = alerts.map(({ id }) => id);
  once(`clear ${ids}`, "Clearing alerts", async () => {
    const calls = alerts.filter(({ incident_id }) => state.open.has(incident_id ?? ""));
    const reasons = calls.map((alert) => `${title(alert)}: ${alert.text}`);
    const question = `Clear ${ids.length} alerts? These are about calls that are still open.`;
    const several = ids.length > 1;
    if (several && calls.length && !(await confirmed(question, reasons, "Clear them")))
      return false;
    const cleared = await post("alerts/clear", { ids });
    if (several) receipt(`Cleared ${cleared.alerts.length} alerts`);
    refresh("alerts");
    return true;
  });
}

// By id, so that an alert which comes after the choice is never cleared with it.
const chosen = new Set();
const steadyPage = steadyOrder("#all-alerts", (alert) => alert.id);

function choose(alerts, on) {
  for (const { id } of alerts) chosen[on ? "add" : "delete"](id);
  announce();
}

export function alertsPage() {
  const alerts = steadyPage(mostPressing());
  const clearable = alerts.filter(({ id }) => id !== UNSTORED);
  const picked = clearable.filter(({ id }) => chosen.has(id));
  const usable = picked.length > 0;
  return el(
    "div.stack",
    el("h2", "Alerts"),
    mayAct() &&
      el(
        "div.buttons",
        button("Choose all", () => choose(clearable, true)),
        button("Choose none", () => choose(clearable, false)),
        button("Clear the chosen", () => clear(picked), { kind: "primary", usable }),
        el("span.quiet", `${picked.length} of ${state.alerts.length} chosen`),
      ),
    el(
      "ol.bare.box",
      { id: "all-alerts" },
      alerts.map(pageRow),
      alerts.length === 0 && el("li.empty", "No alert stands."),
    ),
  );
}

/** @param {Alert} alert */
function pageRow(alert) {
  const tick = el("input", {
    type: "checkbox",
    checked: chosen.has(alert.id),
    disabled: alert.id === UNSTORED || !mayAct(),
    onchange: ({ target }) => choose([alert], target.checked),
  });
  return el(
    "li.row",
    { "data-key": alert.id },
    el("label.tick.grow", tick, el("span.prose", el("b", `▲ ${title(alert)} `), wording(alert))),
    alert.incident_id && el("a.link", { href: incidentLink(alert.incident_id) }, "Open"),
    runningClock(alert.time),
  );
}
